"""`labdd coherence`: T1, T2 against the number of pulses, and the noise spectrum."""

from __future__ import annotations

from argparse import Namespace

from labdd._api import coherence_study
from labdd._base.errors import InputError
from labdd._cli.common import Commands, add_command, add_study, count, run_folder
from labdd._cli.panel import PanelWindow
from labdd._cli.runs import new_directory, summarised
from labdd._study.coherence import CoherenceSettings
from labdd._study.study import load_study


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "coherence", _coherence)
    add_study(parser)
    add = parser.add_argument
    add("--out", type=run_folder, metavar="DIR", help="default: runs/STUDY-DATE-TIME")
    add("--shots", type=count, metavar="N", help="in all; default: stop.shots, or 2e7")
    add("--qubit-time", metavar="T", help='such as "2 h"; default: stop.qubit_time')
    add("--seed", type=count, metavar="N", help="replaces the study's seed")
    add("--families", type=_names, metavar="NAMES", help="such as XY8,CPMG; default: XY8")
    add("--run", type=run_folder, metavar="DIR", help="also time this search's recommendation")
    add("--max-pulses", type=count, metavar="N", help="the most pulses in one shot")
    add("--longest", metavar="T", help='the longest shot; default: "100 s"')
    add("--panel", action="store_true", help="watch it in the live panel")


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _coherence(options: Namespace) -> None:
    """Measure T1, T2 against the number of pulses, and the noise spectrum."""
    study = load_study(options.study)
    if not getattr(study.backend, "in_seconds", True):
        problem = (
            f"is {study.backend.kind}, whose times have no unit, so it has no T1 or T2 to measure. "
            "For a simulated qubit that has, start from `labdd init device`."
        )
        raise InputError(study.source.message("backend.kind", problem))
    given = {key: getattr(options, key, None) for key in CoherenceSettings.model_fields}
    followers = [PanelWindow()] if options.panel else []
    with new_directory(options) as directory, summarised(directory):
        coherence_study(study, directory, options.mode, given, options.run, followers)
