"""Commands that take a study and leave no run: init and virtual-rig."""

from __future__ import annotations

import sys
import time
from argparse import Namespace
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from labdd._backend.shutdown import signals_unwind
from labdd._base.errors import InputError
from labdd._cli.common import (
    Commands,
    add_command,
    input_file,
    output_file,
)
from labdd._results.report.words import shell_word
from labdd._study.study import load_study

_TEMPLATES = ("bath", "device", "rig", "qblox", "qiskit", "chip", "nv")
_STATIONS = {"rig": "station.yaml", "qblox": "cluster.yaml"}
_REHEARSALS = dict.fromkeys(("rig", "qblox", "qiskit", "chip", "nv"), " --dry-run")


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "init", _init)
    parser.add_argument("template", nargs="?", default="bath", type=str.lower, choices=_TEMPLATES)
    parser.add_argument("--out", type=output_file, default=Path("study.yaml"), metavar="FILE")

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


def _virtual_rig(options: Namespace) -> None:
    """Serve a study's virtual rig on loopback until Ctrl-C, and print its VISA addresses."""
    study = load_study(options.study)
    with suppress(KeyboardInterrupt), signals_unwind(), study.virtual_rig() as addresses:
        for role, address in addresses.items():
            print(f"{role}: {address}", flush=True)
        while True:
            time.sleep(1)
