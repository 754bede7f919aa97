"""Commands that start and control a run."""

from __future__ import annotations

import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from labdd._api import resume, run_study
from labdd._cli.common import Commands, add_command, add_study, count
from labdd._cli.panel import PanelWindow
from labdd._cli.reports import print_summary
from labdd._errors import BackendError, InputError
from labdd._run import control
from labdd._run.reader import RunReader
from labdd._run.rows import RECORD
from labdd._study.study import load_study


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "run", _run)
    add_study(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: runs/STUDY-DATE-TIME")
    parser.add_argument("--seed", type=count, metavar="N", help="replaces the study's seed")
    parser.add_argument("--evaluations", type=count, metavar="N", help="replaces stop.evaluations")
    parser.add_argument("--panel", action="store_true", help="watch it in the live panel")

    parser = add_command(commands, "resume", _resume)
    parser.add_argument("directory", type=Path, metavar="DIR")
    parser.add_argument("--evaluations", type=count, metavar="N", help="a larger total")
    parser.add_argument("--shots", type=count, metavar="N", help="a larger total")
    parser.add_argument("--time", metavar="T", help="a new total, such as 12h")
    parser.add_argument(
        "--finish", action="store_true", help="end the search now, and confirm the winner"
    )

    for name, handler in (("pause", _pause), ("stop", _stop)):
        add_command(commands, name, handler).add_argument("directory", type=Path, metavar="DIR")


def _run(options: Namespace) -> None:
    """Search for the best sequence."""
    study = load_study(options.study)
    directory = options.out or Path(
        "runs", f"{options.study.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    )
    with _summarised(directory):
        run_study(
            study,
            directory,
            options.mode,
            options.seed,
            options.evaluations,
            progress=True,
            followers=[PanelWindow()] if options.panel else [],
        )


def _resume(options: Namespace) -> None:
    """Continue a paused, stopped, interrupted or failed run, or give a run a larger budget."""
    directory = options.directory
    limits = {key: getattr(options, key) for key in ("evaluations", "shots", "time")}
    limits = {key: value for key, value in limits.items() if value is not None}
    if not control.alive(directory):
        with _summarised(directory):
            resume(directory, stop=limits, finish=options.finish, progress=True)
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
def _summarised(directory: Path) -> Iterator[None]:
    try:
        yield
    except (BackendError, KeyboardInterrupt) as error:
        if (directory / RECORD).exists() and "labdd resume" not in str(error):
            error.add_note(f"What was measured is kept. Continue with `labdd resume {directory}`.")
        raise
    print_summary(directory)
