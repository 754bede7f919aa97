"""Commands that take a study and leave no run: init, baselines and virtual-rig."""

from __future__ import annotations

import json
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from importlib.resources import files
from pathlib import Path

from labdd._api import study_plan
from labdd._cli.common import (
    Commands,
    add_command,
    add_study,
    input_file,
    output_file,
    print_table,
    with_error,
)
from labdd._errors import InputError
from labdd._report.words import shell_word
from labdd._search.members import Tally, distinct, measure_members, summarise
from labdd._search.meter import unrecorded
from labdd._search.survey import catalogue_of
from labdd._sequences.families import family_name, members
from labdd._shutdown import signals_unwind
from labdd._study.study import load_study
from labdd._study.values import format_time

_TEMPLATES = ("bath", "device", "rig", "qblox", "qiskit")
_STATIONS = {"rig": "station.yaml", "qblox": "cluster.yaml"}
_REHEARSALS = {"rig": " --virtual", "qblox": " --dry-run", "qiskit": " --dry-run"}


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "init", _init)
    parser.add_argument("template", nargs="?", default="bath", type=str.lower, choices=_TEMPLATES)
    parser.add_argument("--out", type=output_file, default=Path("study.yaml"), metavar="FILE")

    parser = add_command(commands, "baselines", _baselines)
    add_study(parser)
    parser.add_argument(
        "--family", action="append", metavar="NAME", help="only this one, such as UR8 or DD4[EDD8]"
    )
    parser.add_argument(
        "--sweep", action="store_true", help="also with longer slots and fewer pulses in a cycle"
    )
    parser.add_argument("--json", action="store_true")

    parser = add_command(commands, "virtual-rig", _virtual_rig)
    parser.add_argument("study", type=input_file, metavar="STUDY")


def _init(options: Namespace) -> None:
    """Write a commented study to start from."""
    targets = {f"{options.template}.yaml": options.out}
    if station := _STATIONS.get(options.template):
        targets[station] = options.out.parent / station
    if len(set(targets.values())) < len(targets):
        raise InputError(f"--out is {station}, the name of the study's other file. Use another.")
    for path in targets.values():
        if path.exists():
            raise InputError(f"{path} exists already. Move it, or use --out new/study.yaml.")
    for name, path in targets.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files("labdd._study.templates").joinpath(name).read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}.") from error
        print(path)
    rehearsal = _REHEARSALS.get(options.template, "")
    print(f"Next: labdd run {shell_word(options.out)}{rehearsal}", file=sys.stderr)


def _baselines(options: Namespace) -> None:
    """Score the known families, at the same total duration as the study's sequences."""
    study = load_study(options.study)
    names = [family_name(name) for name in options.family] if options.family else study.baselines
    with study.open_backend(options.mode) as merit:
        plan = replace(study_plan(study, merit), baselines=None if names is None else tuple(names))
        if plan.storage_time:
            every = catalogue_of(plan, merit).spread(600 if options.sweep else 60)
            why = "the backend must play its gates, at a slot that fills the storage time"
        else:
            every = members(plan.space, merit.plays, names, sweep=options.sweep, cycles=plan.cycles)
            why = (
                f"a family's length must divide the {plan.space.free} free gates, and the backend "
                "must play its gates"
            )
        if missing := sorted(set(names or ()) - {member.family for member in every}):
            raise InputError(f"{', '.join(missing)} cannot be played: {why}.")
        if not every:
            print("No known family fits this study's space and backend.", file=sys.stderr)
        chosen, tally, timing = distinct(every), Tally(), merit.timing
        measure = partial(unrecorded, merit, plan.seed)
        tally.add(chosen, measure_members(chosen, plan.shots, measure), plan.shots)
    rows = summarise(every, tally, timing)
    if plan.storage_time:
        rows.sort(key=lambda row: row.score)
    if options.json:
        listed = [asdict(row) for row in rows]
        print(json.dumps([{"best": row.pop("score"), **row} for row in listed]))
        return
    unit: Callable[[float], str] = format_time if timing and timing.in_seconds else "{:.4g}".format
    print_table(
        ("family", "slots", "mean", "best", "sequence"),
        [
            (
                row.family,
                f"{row.slots} × {unit(row.slot)}" if row.slot else str(row.slots),
                f"{row.mean:.4g}",
                with_error(row.score, row.error),
                row.sequence if len(row.sequence) <= 64 else f"{row.sequence[:61]}...",
            )
            for row in rows
        ],
    )


def _virtual_rig(options: Namespace) -> None:
    """Serve a study's virtual rig on loopback until Ctrl-C, and print its VISA addresses."""
    study = load_study(options.study)
    with suppress(KeyboardInterrupt), signals_unwind(), study.virtual_rig() as addresses:
        for role, address in addresses.items():
            print(f"{role}: {address}", flush=True)
        while True:
            time.sleep(1)
