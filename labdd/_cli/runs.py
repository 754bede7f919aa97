"""Commands that start and control a run."""

from __future__ import annotations

import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count as counter
from pathlib import Path

from labdd._api import resume, run_study
from labdd._base.errors import InputError
from labdd._cli.common import Commands, add_command, add_study, count, run_folder
from labdd._cli.panel import PanelWindow
from labdd._cli.reports import print_summary
from labdd._record import control
from labdd._record.reader import RunReader, has_measurements
from labdd._record.result import Coherence, load
from labdd._results.report.words import shell_word
from labdd._study.study import load_study


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "run", _run)
    add_study(parser)
    parser.add_argument(
        "--out", type=run_folder, metavar="DIR", help="default: runs/STUDY-DATE-TIME"
    )
    parser.add_argument("--seed", type=count, metavar="N", help="replaces the study's seed")
    parser.add_argument("--evaluations", type=count, metavar="N", help="replaces stop.evaluations")
    parser.add_argument("--panel", action="store_true", help="watch it in the live panel")

    parser = add_command(commands, "resume", _resume)
    parser.add_argument("directory", type=run_folder, metavar="DIR")
    parser.add_argument("--evaluations", type=count, metavar="N", help="a larger total")
    parser.add_argument("--shots", type=count, metavar="N", help="a larger total")
    parser.add_argument("--rounds", type=count, metavar="N", help="a larger total")
    parser.add_argument("--qubit-time", metavar="T", help="a larger total, such as 12h")
    parser.add_argument("--time", metavar="T", help="a new total, such as 12h")
    parser.add_argument(
        "--finish", action="store_true", help="end the search now, and get a verdict"
    )

    for name, handler in (("pause", _pause), ("stop", _stop)):
        add_command(commands, name, handler).add_argument(
            "directory", type=run_folder, metavar="DIR"
        )


def _run(options: Namespace) -> None:
    """Search for the best sequence."""
    study = load_study(options.study)
    with new_directory(options) as directory, summarised(directory):
        run_study(
            study,
            directory,
            options.mode,
            options.seed,
            options.evaluations,
            progress=True,
            followers=[PanelWindow()] if options.panel else [],
        )


@contextmanager
def new_directory(options: Namespace) -> Iterator[Path]:
    """Runs that start in the same second, as from a loop over seeds, each get their own."""
    if options.out:
        yield options.out
        return
    name = f"{options.study.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in counter(1):
        directory = Path("runs", f"{name}-{number}" if number > 1 else name)
        try:
            directory.mkdir(parents=True)
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"{directory} cannot be made: {error.strerror}. Use --out.") from error
    try:
        yield directory
    finally:
        with suppress(OSError):
            directory.rmdir()  # Only if the run never began.


def _resume(options: Namespace) -> None:
    """Continue a paused, stopped, interrupted or failed run, or give a run a larger budget."""
    directory = options.directory
    limits = {
        key: getattr(options, key)
        for key in ("evaluations", "shots", "rounds", "qubit_time", "time")
    }
    limits = {key: value for key, value in limits.items() if value is not None}
    if not control.alive(directory):
        if not limits and (result := load(directory)).state == "finished":
            flag = "--shots" if isinstance(result, Coherence) else "--evaluations"
            more = f" {flag} N extends it." if result.qubits.empty else ""
            print(f"{directory} has finished.{more}", file=sys.stderr)
        with summarised(directory):
            resume(directory, stop=limits, finish=options.finish, progress=True)
    elif control.requested(directory, "stop"):
        raise InputError(f"{directory} is still stopping. Try again after its batch in flight.")
    elif limits or options.finish:
        raise InputError(f"{directory} is in use. First end it with `labdd stop {directory}`.")
    elif control.requested(directory, "pause"):
        control.withdraw(directory, "pause")
        print(f"{directory} goes on, in the terminal where it was started.", file=sys.stderr)
    else:
        raise InputError(f"{directory} is already running, so there is nothing to resume.")


def _pause(options: Namespace) -> None:
    """Ask a run to park its outputs and wait, after the batch in flight."""
    _request(options.directory, "pause")


def _stop(options: Namespace) -> None:
    """Ask a run to end after the batch in flight. It can be resumed."""
    _request(options.directory, "stop")


def _request(directory: Path, what: control.Request) -> None:
    with RunReader(directory) as run:
        state = run.state()
    if state not in ("running", "paused"):
        raise InputError(f"{directory} is {state}, so there is nothing to {what}.")
    control.request(directory, what)
    print(
        f"{directory} will {what} after the batch in flight. `labdd resume` continues it.",
        file=sys.stderr,
    )


@contextmanager
def summarised(directory: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        if has_measurements(directory) and "labdd resume" not in str(error):
            again = f"labdd resume {shell_word(directory)}"
            error.add_note(f"What was measured is kept. Continue with `{again}`.")
        raise
    print_summary(directory)
