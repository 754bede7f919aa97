"""Commands that read a run: report and export."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO, get_args

from labdd._base.errors import InputError
from labdd._cli.common import Commands, add_command, output_file, print_table, run_folder
from labdd._record.reader import RunReader
from labdd._record.result import Result
from labdd._results.export.cycle import Which, cycle_of
from labdd._results.export.formats import CYCLE_FORMATS
from labdd._results.export.table import write_csv
from labdd._results.report import coherence_words
from labdd._results.report.files import replacing
from labdd._results.report.words import shell_word, summary, verdict_in_words
from labdd._study.values import seconds


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "report", _report)
    parser.add_argument("directory", type=run_folder, metavar="DIR")
    parser.add_argument("--out", type=output_file, metavar="FILE", help="default: DIR/report.html")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--json", action="store_true", help="print the summary as JSON")
    instead.add_argument(
        "--subsequences",
        action="store_true",
        help="only print the share of each pair and triple of gates, in training set and samples",
    )

    parser = add_command(commands, "export", _export)
    parser.add_argument("directory", type=run_folder, metavar="DIR")
    parser.add_argument(
        "--format", required=True, type=str.lower, choices=[*CYCLE_FORMATS, "csv", "netcdf"]
    )
    parser.add_argument(
        "--out",
        type=output_file,
        metavar="FILE",
        help="default: standard output, or DIR/evaluations.nc",
    )
    parser.add_argument(
        "--which",
        type=str.lower,
        choices=get_args(Which),
        help="the recommendation (the default), the search's best, or the best known family",
    )
    parser.add_argument(
        "--slot", type=_time, metavar="T", help='such as "40 ns", for a run with no time unit'
    )


def _time(text: str) -> float:
    try:
        value: float = seconds(text)
    except ValueError as error:
        raise ArgumentTypeError(f"{text} is not valid. {error}") from None
    if not 1e-15 <= value <= 1e6:
        raise ArgumentTypeError(f"{text} cannot be a slot. Use a positive time, such as 40 ns.")
    return value


def print_summary(directory: Path) -> None:
    with RunReader(directory) as run:
        _print_facts(run)
    print(f"Next: labdd report {shell_word(directory)}", file=sys.stderr)


def _print_facts(run: RunReader) -> None:
    print(verdict_in_words(run), end="\n\n")
    if (found := run.findings()) and found.times:
        print_table(coherence_words.COLUMNS, coherence_words.table(found))
        print()
    for heading, fact in (summary(run) | {"run": str(run.directory)}).items():
        print(f"{heading:<10}{fact}".replace("\n", "\n" + " " * 10))
    sys.stdout.flush()


def _report(options: Namespace) -> None:
    """Print what a run recommends, and write its report as one page of HTML."""
    if options.subsequences:
        _print_subsequences(Result(options.directory))
        return
    with RunReader(options.directory) as run:
        if options.json:
            spent = run.totals()
            facts = {"state": run.state(), "evaluations": spent.evaluations, "shots": spent.shots}
            facts |= found.summary() if (found := run.findings()) else _outcome(run)
            print(json.dumps(facts), flush=True)
        else:
            _print_facts(run)
        from labdd._results.report.page import render

        path = options.out or options.directory / "report.html"
        try:
            with replacing(path) as draft:
                draft.write_text(render(run), encoding="utf-8", errors="replace")
        except InputError as error:
            if options.out:
                raise
            print(error, file=sys.stderr)  # A read-only archive still gives its summary.
        else:
            print(f"The report is in {path}.", file=sys.stderr)


def _outcome(run: RunReader) -> dict[str, Any]:
    pick, earlier = run.recommended(), run.meta("earlier")
    facts = asdict(run.outcome()) | {"recommended": pick and asdict(pick)}
    return facts | ({"earlier": earlier} if earlier else {})


def _print_subsequences(result: Result) -> None:
    for length in (2, 3) if result.space.free > 2 else (2,):
        table = result.subsequences(length)
        rows = table.itertuples(index=False)
        print_table(table.columns.tolist(), [(text, f"{a:.4f}", f"{b:.4f}") for text, a, b in rows])
        print()


def _export(options: Namespace) -> None:
    """Export the cycle to play (qasm3, open-controls, phases) or all evaluations (csv, netcdf)."""
    with RunReader(options.directory) as run:
        if options.format in CYCLE_FORMATS:
            if run.findings():
                raise InputError(
                    f"{run.directory} measured coherence, and has no sequence to export. "
                    "`labdd report --json` prints its times and spectrum."
                )
            cycle = cycle_of(run, options.which or "recommended", options.slot)
            print(*cycle.notes, sep="\n", file=sys.stderr)
            with _text_output(options.out) as file:
                print(*CYCLE_FORMATS[options.format](cycle), sep="\n", file=file)
            return
        for flag in ("slot", "which"):
            if getattr(options, flag):
                print(f"--{flag} has no effect: {options.format} holds no pulses.", file=sys.stderr)
        if options.format == "csv":
            with _text_output(options.out) as file:
                write_csv(run, file)
            return
        if not run.totals().evaluations:
            raise InputError(f"{run.directory} has no evaluations yet, so there is no dataset.")
        from labdd._results.dataset import write_netcdf

        path = options.out or options.directory / "evaluations.nc"
        with replacing(path) as draft:
            write_netcdf(run, draft)
        print(path)


@contextmanager
def _text_output(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
    else:
        with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
            yield file
