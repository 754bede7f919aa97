"""A drive and a readout sequencer, beneath the gate-level seam."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import InputError
from labdd._base.typed import typed_path
from labdd._sequences.space import SequenceSpace
from labdd._study.settings import validated
from labdd._study.values import format_time

from .._experiment.controller import Controller
from .._experiment.diagnosis import Line
from .._experiment.plan import tomography_shots
from .._experiment.rounds import Part
from .._experiment.shots import Shot
from .._experiment.tomography import SURVIVAL
from .._faults import in_section, retrying, weakly
from .assembly import BINS, INSTRUCTIONS
from .compiler import Compiler, Port
from .keys import QbloxKeys
from .lab import outputs
from .sequencers import Sequencers
from .station import find


class QbloxBackend(Controller):
    """Scores sequences by their process infidelity, on a Qblox Cluster.

    `drive` and `readout` are sequencers that the lab has configured, or their names in `station`,
    a QCoDeS Station or its file. The other keywords are a study's `backend` keys.
    """

    mixes_spaces = True

    def __init__(self, drive: Any, readout: Any, *, station: Any = None, **keys: Any) -> None:
        self._keys = setup = validated(QbloxKeys, keys)
        self.timing, self.discriminator = setup.timing(), setup.discriminator
        self.overhead = setup.readout_delay + setup.window / 1e9 + setup.reset_time
        self.retries = setup.retries
        self._roles = {"drive": drive, "readout": readout}
        is_file = isinstance(station, str | os.PathLike)
        self._station = typed_path(station).resolve() if is_file else station
        self._cleanup = ExitStack()
        self._sequencers: Sequencers | None = None
        self._shares: dict[tuple[SequenceSpace, int], Floats] = {}
        if station is None:
            if isinstance(drive, str) or isinstance(readout, str):
                raise InputError("A sequencer's name needs station=, in which to look it up.")
            self._connected()

    def open(self, space: SequenceSpace) -> None:
        with in_section(self._section):
            self._ready(space)

    def require_playable(self, space: SequenceSpace) -> None:
        self._keys.require_playable(space)

    def take(self, shots: Sequence[Shot], rounds: int) -> Complexes:
        sequencers = self._connected()
        readings = np.empty((rounds, len(shots)), dtype=complex)
        for program in Compiler(self._keys, *sequencers.ports()).programs(shots, rounds):
            place = readings[program.repeats, program.shots]
            place[:] = sequencers.run(program, self.run_context.waiting).reshape(place.shape)
        return readings

    def recover(self) -> None:
        self.park()

    def park(self) -> None:
        if self._sequencers is not None:
            self._sequencers.park()

    def close(self) -> None:
        with self._cleanup:
            self.park()
            self._sequencers = None

    def snapshot(self) -> dict[str, Any]:
        """With the lab's settings as they were last read. Nothing is asked of the Cluster."""
        found = self._sequencers.settings if self._sequencers else {}
        return {"setup": self._keys.model_dump(), **found}

    def _connected(self) -> Sequencers:
        if self._sequencers is None:
            roles = self._roles
            if self._station is not None:
                roles = find(self._station, roles, self._cleanup, self.retries, self.note)
            self._sequencers = Sequencers(
                roles["drive"], roles["readout"], self._keys, weakly(self.note)
            )
        return self._sequencers

    def _ready(self, space: SequenceSpace) -> None:
        self.require_playable(space)
        retrying(self._connected().ports, self.retries, self.note, lambda: None)

    def _uploads(self, part: Part) -> int:
        """An estimate, which takes all sequences of a space to be as large as one of them."""
        shots = self._shots_of(part)
        filled = sum(self._share(b) * len(b) * (b.shots or 0) for b in part.batches) / part.repeats
        programs = math.ceil(np.max(filled) * shots / (len(SURVIVAL) * part.shots))
        return programs * math.ceil(shots / programs / BINS)

    def _share(self, batch: Batch) -> Floats:
        """What one sequence fills of the two sequencers. The drive is taken to be on a QCM."""
        if (key := (batch.space, batch.cycles)) not in self._shares:
            compiler = Compiler(
                self._keys, *(Port(INSTRUCTIONS[kind], 0) for kind in ("QCM", "QRM"))
            )
            first = replace(batch, indices=batch.indices[:1])
            self._shares[key] = compiler.shares(tomography_shots(first, self.timing, SURVIVAL))
        return self._shares[key]

    def _findings(self, batch: Batch) -> list[str]:
        return [
            *(
                f"The {role} is {values['name']}, at {values.get('nco_freq', 0) / 1e6:g} MHz on "
                f"{' and '.join(f'out{k}' for k in outputs(values))}."
                for role, values in self._connected().settings.items()
            ),
            f"A π/2 pulse lasts {format_time(self._keys.half / 1e9)}.",
        ]

    def _lines(self) -> list[Line]:
        source = f"the output of {self._connected().settings['drive']['name']}"
        return [Line(name, name, "amplitude", source, self._keys.amplitude) for name in "XY"]
