"""A dry run: the setup's own times, limits and references, on a simulated centre's photons."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from labdd._backend.merit import Batch, FigureOfMerit
from labdd._base.arrays import Complexes, Floats, Integers
from labdd._sequences.gates import IDLE, PAULIS
from labdd._sequences.space import SequenceSpace

from .._experiment.diagnosis import Rotation
from .._experiment.rounds import Part
from .._experiment.shots import Cycle, Shot, Turn
from .._experiment.tomography import Populations, Settings
from .backend import StreamerSetup
from .keys import StreamerKeys


class Rehearsal(StreamerSetup):
    """`qubit` gives exact process matrices. Turns that prepare and analyse are perfect.

    `centre` is the study's simulation, which knows the photons in a window of a laser pulse.
    """

    def __init__(self, keys: StreamerKeys, qubit: FigureOfMerit, centre: Any) -> None:
        super().__init__(keys)
        self._qubit, self._centre, self.fingerprint = qubit, centre, qubit.fingerprint
        self._rng, self._shots_before = np.random.default_rng(centre.seed), 0
        self._last: tuple[Sequence[Shot], Floats] = (), np.empty(0)

    def require_playable(self, space: SequenceSpace) -> None:
        super().require_playable(space)
        self._qubit.open(space)

    def snapshot(self) -> dict[str, Any]:
        return self._qubit.snapshot()

    def count(self, shots: Sequence[Shot], repeats: int) -> tuple[Integers, Integers]:
        if shots is not self._last[0]:
            self._last = shots, self._excited(shots)
        keys, excited = self._keys, self._last[1]
        windows = (0.0, keys.signal_time), (keys.reference_start, keys.reference_time)
        means = [self._centre.photons_in(*window, excited) for window in windows]
        signal, reference = self._rng.poisson(repeats * np.array(means))
        return signal, reference

    def _angles(self, rotations: dict[str, Rotation]) -> list[str]:
        """The check's turns are perfect here, so their angles say nothing of the centre's."""
        return ["A dry run does not measure the π pulses' angles. --virtual does."]

    def _measure_part(self, part: Part, settings: Settings) -> list[Populations]:
        first = part.batches[0]  # Its noise and drift come from the batch, so that a run resumes.
        self._rng = np.random.default_rng([first.seed, *first.indices[0].tolist()])
        self._shots_before = first.shots_before
        return super()._measure_part(part, settings)

    def _excited(self, shots: Sequence[Shot]) -> Floats:
        alike: dict[tuple[SequenceSpace, int], dict[Cycle, None]] = defaultdict(dict)
        for shot in shots:
            if shot.cycles:
                alike[shot.cycle.space, shot.cycles][shot.cycle] = None
        channels = {}
        for (space, cycles), found in alike.items():
            batch = self._as_played(space, list(found), cycles)
            leftovers = self.timing.leftover(batch.space, batch.indices, cycles)
            matrices = self._qubit.process_matrix(batch)
            for cycle, chi, leftover in zip(found, matrices, leftovers, strict=True):
                channels[cycle, cycles] = chi, leftover @ PAULIS
        excited, nothing = np.empty(len(shots)), (np.ones((1, 1)), PAULIS[:1])
        for number, shot in enumerate(shots):
            chi, operators = channels.get((shot.cycle, shot.cycles), nothing)
            amplitudes = operators @ _turning(shot.before)[:, 0] @ _turning(shot.after)[1]
            excited[number] = (amplitudes @ chi @ amplitudes.conj()).real
        return excited

    def _as_played(self, space: SequenceSpace, cycles: list[Cycle], times: int) -> Batch:
        """Whole cycles, since their mirror and their frame changes are applied already."""
        played = [IDLE if gate.phase is None else gate for gate in space.signed_gates]
        gates = list(dict.fromkeys(played))
        places = np.array([gates.index(gate) for gate in played])
        whole = SequenceSpace(gates, space.length, False, stretch=space.stretch)
        rows = places[np.array([cycle.indices for cycle in cycles])]
        return Batch(whole, rows, times, shots_before=self._shots_before)


@lru_cache(maxsize=256)
def _turning(turns: tuple[Turn, ...]) -> Complexes:
    total = PAULIS[0]
    for turn in turns:
        half = np.radians(turn.angle) / 2
        total = (np.cos(half) * PAULIS[0] + np.sin(half) * turn.gate.unitary) @ total
    return np.asarray(total)
