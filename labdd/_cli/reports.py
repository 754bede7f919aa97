"""Commands that read a run: report, compare and export."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO, get_args

from labdd._base.errors import InputError
from labdd._cli.common import Commands, add_command, output_file, print_table, run_folder
from labdd._record.diagnosis import Diagnosis
from labdd._record.reader import RunReader
from labdd._record.result import Result
from labdd._results.export.cycle import Which, at_time, cycle_of
from labdd._results.export.formats import CYCLE_FORMATS
from labdd._results.export.table import write_csv
from labdd._results.report import coherence_words, diagnosis_words, summary
from labdd._results.report.files import replacing
from labdd._results.report.scores import each_time, storage_of
from labdd._results.report.words import finding, shell_word, simulated, verdict_in_words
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

    parser = add_command(commands, "compare", _compare)
    parser.add_argument("first", type=run_folder, metavar="A", help="a run, usually the earlier")
    parser.add_argument("second", type=run_folder, metavar="B", help="another run")
    parser.add_argument("--out", type=output_file, metavar="FILE", help="default: B/compare.html")
    parser.add_argument("--json", action="store_true", help="print the comparison as JSON")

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
    parser.add_argument(
        "--storage-time",
        type=partial(_time, what="storage time"),
        metavar="T",
        help="which of the run's storage times, by default the first",
    )


def _time(text: str, what: str = "slot") -> float:
    try:
        value: float = seconds(text)
    except ValueError as error:
        raise ArgumentTypeError(f"{text} is not valid. {error}") from None
    if not 1e-15 <= value <= 1e6:
        raise ArgumentTypeError(f"{text} cannot be a {what}. Use a positive time, such as 40 ns.")
    return value


def print_summary(directory: Path) -> None:
    with RunReader(directory) as run:
        _print_facts(run)
    print(f"Next: labdd report {shell_word(directory)}", file=sys.stderr)


def _print_facts(run: RunReader) -> None:
    views, totals = each_time(run), summary.totals(run) | {"run": str(run.directory)}
    if len(views) == 1:
        print(verdict_in_words(run), end="\n\n")
        if (found := run.findings()) and found.times:
            print_table(coherence_words.COLUMNS, coherence_words.table(found))
            print()
        totals = summary.recommendation(run) | totals
    else:
        for view in views:
            print(f"For {storage_of(view)} of storage:", finding(view), sep="\n")
            _print_headed(summary.recommendation(view))
            print()
        if note := simulated(run):
            print(note, end="\n\n")
    _print_headed(totals)
    if diagnosis := run.diagnosis():
        _print_diagnosis(diagnosis, run)
    sys.stdout.flush()


def _print_headed(facts: dict[str, str]) -> None:
    for heading, fact in facts.items():
        print(f"{heading:<10}{fact}".replace("\n", "\n" + " " * 10))


def _print_diagnosis(found: Diagnosis, run: RunReader) -> None:
    print(f"\nDiagnosis: {found.summary}")
    for sentence, advice in diagnosis_words.lines(found):
        print(f"- {sentence}", *filter(None, [advice]), sep="\n  ")
    if rows := diagnosis_words.table(found):
        print()
        print_table(diagnosis_words.COLUMNS, rows)
        print(diagnosis_words.cost_meaning(found, run))
    if floors := diagnosis_words.floors(run):
        print("", *floors, sep="\n")


def _report(options: Namespace) -> None:
    """Print what a run recommends, and write its report as one page of HTML."""
    if options.subsequences:
        _print_subsequences(Result(options.directory))
        return
    with RunReader(options.directory) as run:
        if options.json:
            print(json.dumps(summary.as_json(run)), flush=True)
        else:
            _print_facts(run)
        from labdd._results.report.page import render

        _write_page("report", lambda: render(run), options.out, options.directory / "report.html")


def _compare(options: Namespace) -> None:
    """Put two runs side by side: what each recommends, the families, and the faults that moved."""
    from labdd._results.compare import comparison, page, tables

    with RunReader(options.first) as first, RunReader(options.second) as second:
        compared = comparison.compare(first, second)
        if options.json:
            print(json.dumps(compared.to_json()))
        else:
            print(*tables.verdict(compared), sep="\n")
            for title, (header, *rows) in tables.tables(compared).items():
                print(f"\n{title}")
                print_table(header, rows)
        sys.stdout.flush()
        default = options.second / "compare.html"
        _write_page("comparison", lambda: page.render(compared), options.out, default)


def _write_page(name: str, render: Callable[[], str], chosen: Path | None, default: Path) -> None:
    try:
        with replacing(chosen or default) as draft:
            draft.write_text(render(), encoding="utf-8", errors="replace")
    except InputError as error:
        if chosen:
            raise
        print(error, file=sys.stderr)  # A read-only archive still gives its summary.
    else:
        print(f"The {name} is in {chosen or default}.", file=sys.stderr)


def _print_subsequences(result: Result) -> None:
    for length in (2, 3) if result.space.free > 2 else (2,):
        table = result.subsequences(length)
        rows = table.itertuples(index=False)
        print_table(table.columns.tolist(), [(text, f"{a:.4f}", f"{b:.4f}") for text, a, b in rows])
        print()


def _export(options: Namespace) -> None:
    """Export the cycle (qasm3, open-controls, phases, qudi) or all evaluations (csv, netcdf)."""
    with RunReader(options.directory) as run:
        if options.format in CYCLE_FORMATS:
            _export_cycle(run, options)
            return
        for flag in ("slot", "which", "storage_time"):
            if getattr(options, flag):
                unused = f"--{flag.replace('_', '-')} has no effect"
                print(f"{unused}: {options.format} holds no pulses.", file=sys.stderr)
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


def _export_cycle(run: RunReader, options: Namespace) -> None:
    view = at_time(run, options.storage_time)
    cycle = cycle_of(view, options.which or "recommended", options.slot)
    notes = list(cycle.notes)
    if options.storage_time is None and (others := each_time(run)[1:]):
        times = ", ".join(str(storage_of(other)) for other in others)
        notes.append(f"The run has other sequences for {times}. Choose with --storage-time.")
    lines = list(CYCLE_FORMATS[options.format](cycle))
    print(*notes, sep="\n", file=sys.stderr)
    with _text_output(options.out) as file:
        print(*lines, sep="\n", file=file)


@contextmanager
def _text_output(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
    else:
        with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
            yield file
