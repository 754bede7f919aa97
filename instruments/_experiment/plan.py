"""The shots that measure a batch, with calibration shots among them, and their decoding."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import InputError
from labdd._sequences.timing import Timing
from labdd._study.settings import SettingError

from .calibration import GROUP, UNKNOWN, Calibration, Discriminator, groups
from .shots import Cycle, Shot, Turn, X, analysing, preparing
from .tomography import SURVIVAL, Settings, undoing

PART = 64
"""The most sequences that share one calibration."""


def shot_cost(sequences: int, shots: int, least: int = UNKNOWN) -> int:
    sizes = [min(PART, sequences - start) for start in range(0, sequences, PART)]
    calibration = len(GROUP) * sum(groups(size, shots, least) for size in sizes)
    return shots * (len(SURVIVAL) * sequences + calibration)


def require_shots(batch: Batch) -> int:
    if batch.shots is None:
        raise SettingError(
            "measure.shots", "is missing, but a rig has no exact score. Add measure: {shots: 100}."
        )
    if batch.shots < 1 or batch.cycles < 1:
        raise InputError(f"{batch.shots} shots of {batch.cycles} cycles: use 1 or more of each.")
    return batch.shots


def references(cycle: Cycle) -> tuple[Shot, Shot]:
    """The shots that read |0⟩ and |1⟩, in the same space as this cycle."""
    empty = Cycle(cycle.space, cycle.slot)
    return Shot((), empty), Shot((Turn(X, 180.0),), empty)


def tomography_shots(batch: Batch, timing: Timing, settings: Settings) -> list[Shot]:
    """Each sequence's shot for each setting."""
    space, shots = batch.space, []
    turns = [(preparing(first), analysing(last)) for first, last in settings]
    leftovers = timing.leftover(space, batch.indices, batch.cycles)
    for slots, leftover in zip(timing.slots(space, batch.indices), leftovers, strict=True):
        cycle = Cycle(space, timing.slot_of(space), tuple(slots.tolist()))
        if not space.mirror:
            turns = [(preparing(a), analysing(b)) for a, b in undoing(leftover, settings)]
        shots += [Shot(before, cycle, batch.cycles, after) for before, after in turns]
    return shots


class Plan:
    """One round: the `wanted` shots, with groups of calibration shots spread evenly among them."""

    def __init__(self, wanted: Sequence[Shot], group_count: int) -> None:
        count, states = len(wanted), references(wanted[0].cycle)
        before = np.bincount(np.arange(group_count) * count // group_count, minlength=count)
        group = [states[state] for state in GROUP]
        self.shots: list[Shot] = []
        for shot, calibrations in zip(wanted, before.tolist(), strict=True):
            self.shots += [*group * calibrations, shot]
        self._wanted = np.arange(count) + len(GROUP) * np.cumsum(before)

    def split(self, readings: Complexes) -> tuple[Complexes, Complexes]:
        """Readings (rounds, shots), as the wanted shots' and the groups', (groups, 4)."""
        calibration = np.delete(readings, self._wanted, axis=1)
        return readings[:, self._wanted], calibration.reshape(-1, len(GROUP))


class Tomography(Plan):
    """The plan for a batch whose sequences share one calibration."""

    def __init__(
        self, batch: Batch, timing: Timing, settings: Settings, least: int = UNKNOWN
    ) -> None:
        self.rounds, self._sequences = require_shots(batch), len(batch)
        group_count = groups(len(batch), self.rounds, least) * len(settings) // len(SURVIVAL)
        super().__init__(tomography_shots(batch, timing, settings), group_count)

    def decode(
        self, readings: Complexes, discriminator: Discriminator, in_order: bool = True
    ) -> tuple[Floats, Calibration]:
        """The populations of |1⟩, (rounds, sequences, settings). Raises a `Fault` if unsound."""
        data, calibration = self.split(readings)
        fit = Calibration.fit(calibration, discriminator, in_order)
        return fit.populations(data).reshape(self.rounds, self._sequences, -1), fit
