"""The shots that measure batches, with calibration shots among them, and their decoding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Complexes, Integers
from labdd._base.errors import InputError
from labdd._sequences.timing import Timing
from labdd._study.settings import SettingError

from .calibration import GROUP, UNKNOWN, Calibration, Discriminator, groups
from .shots import Cycle, Shot, Turn, X, analysing, preparing
from .tomography import SURVIVAL, Populations, Settings, undoing

PART = 64
"""The most sequences in a batch, and in a list for a controller that does not mix spaces."""


def shot_cost(sequences: int, repeats: int, least: int = UNKNOWN) -> int:
    """The shots of one list."""
    calibration = len(GROUP) * groups(sequences, repeats, least) if sequences else 0
    return repeats * (len(SURVIVAL) * sequences + calibration)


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
    """One list: the `wanted` shots, with groups of calibration shots spread evenly among them."""

    def __init__(self, wanted: Sequence[Shot], group_count: int) -> None:
        states = references(wanted[0].cycle)
        group = [states[state] for state in GROUP]
        self.shots: list[Shot] = []
        self._counts = len(wanted), group_count
        for shot, calibrations in zip(wanted, _spread(*self._counts).tolist(), strict=True):
            self.shots += [*group * calibrations, shot]

    def split(self, readings: Complexes) -> tuple[Complexes, Complexes]:
        """Readings (repeats, shots), as the wanted shots' and the groups', (groups, 4)."""
        return _split(readings, *self._counts)


class Tomography(Plan):
    """The list for batches that share one calibration. It is played `repeats` times."""

    def __init__(
        self, batches: Sequence[Batch], timing: Timing, settings: Settings, least: int = UNKNOWN
    ) -> None:
        self.repeats = math.gcd(*map(require_shots, batches))
        sizes = [len(batch) for batch in batches]
        copies = [require_shots(batch) // self.repeats for batch in batches]
        wanted: list[Shot] = []
        for batch, count in zip(batches, copies, strict=True):
            wanted += tomography_shots(batch, timing, settings) * count
        listed = len(wanted) // len(settings)
        group_count = groups(listed, self.repeats, least) * len(settings) // len(SURVIVAL)
        self.contents = Contents(sizes, copies, len(settings), group_count)
        super().__init__(wanted, group_count)


class Contents(NamedTuple):
    """All that it takes to decode a list's readings, as JSON types.

    Each batch has `sizes` sequences, and is listed `copies` times.
    """

    sizes: list[int]
    copies: list[int]
    settings: int
    groups: int

    def decode(
        self, readings: Complexes, discriminator: Discriminator, in_order: bool = True
    ) -> list[Populations]:
        """Each batch's populations, from readings (repeats, shots). Raises a `Fault` if unsound."""
        widths = np.multiply(self.sizes, self.copies) * self.settings
        data, calibration = _split(readings, int(widths.sum()), self.groups)
        fit = Calibration.fit(calibration, discriminator, in_order)
        blocks = np.split(fit.populations(data), np.cumsum(widths)[:-1], axis=1)
        found: dict[int, Populations] = {}
        # Sequences with equal shots share what they know of the shot noise.
        for count in set(self.copies):
            alike = [k for k, copies in enumerate(self.copies) if copies == count]
            shape = len(readings) * count, -1, self.settings
            shots = np.concatenate([blocks[k].reshape(shape) for k in alike], axis=1)
            means, variances, start = shots.mean(axis=0), fit.variance(shots), 0
            for k in alike:
                rows = slice(start, start + self.sizes[k])
                found[k], start = Populations(means[rows], variances[rows]), rows.stop
        return [found[k] for k in range(len(blocks))]


def _spread(wanted: int, group_count: int) -> Integers:
    """How many groups come before each wanted shot."""
    return np.bincount(np.arange(group_count) * wanted // group_count, minlength=wanted)


def _split(readings: Complexes, wanted: int, group_count: int) -> tuple[Complexes, Complexes]:
    places = np.arange(wanted) + len(GROUP) * np.cumsum(_spread(wanted, group_count))
    return readings[:, places], np.delete(readings, places, axis=1).reshape(-1, len(GROUP))
