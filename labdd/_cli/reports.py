"""Commands that read a run: report and export."""

from __future__ import annotations

import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from labdd._cli.common import Commands, add_command
from labdd._report.words import summary, verdict_in_words
from labdd._run.reader import RunReader


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "report", _report)
    parser.add_argument("directory", type=Path, metavar="DIR")
    parser.add_argument("--json", action="store_true")


def print_summary(directory: Path) -> None:
    with RunReader(directory) as run:
        print(verdict_in_words(run), end="\n\n")
        for heading, fact in ({"run": str(directory)} | summary(run)).items():
            print(f"{heading:<10}{fact}")


def _report(options: Namespace) -> None:
    """Summarise a run."""
    if not options.json:
        return print_summary(options.directory)
    with RunReader(options.directory) as run:
        totals = run.totals()
        facts = {"state": run.state(), "evaluations": totals.evaluations, "shots": totals.shots}
        print(json.dumps(facts | asdict(run.outcome())))
