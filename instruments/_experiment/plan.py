"""The shots that measure batches, with calibration shots among them, and their decoding."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Complexes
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
        count, states = len(wanted), references(wanted[0].cycle)
        before = np.bincount(np.arange(group_count) * count // group_count, minlength=count)
        group = [states[state] for state in GROUP]
        self.shots: list[Shot] = []
        for shot, calibrations in zip(wanted, before.tolist(), strict=True):
            self.shots += [*group * calibrations, shot]
        self._wanted = np.arange(count) + len(GROUP) * np.cumsum(before)

    def split(self, readings: Complexes) -> tuple[Complexes, Complexes]:
        """Readings (repeats, shots), as the wanted shots' and the groups', (groups, 4)."""
        calibration = np.delete(readings, self._wanted, axis=1)
        return readings[:, self._wanted], calibration.reshape(-1, len(GROUP))


class Tomography(Plan):
    """The list for batches that share one calibration. It is played `repeats` times.

    The scores of a sequence that comes `again` get averaged, and an error that they shared would
    not average away. So each time has its own share of the calibration.
    """

    def __init__(
        self,
        batches: Sequence[Batch],
        timing: Timing,
        settings: Settings,
        least: int = UNKNOWN,
        again: Sequence[tuple[int, int]] = (),
    ) -> None:
        self.repeats = math.gcd(*map(require_shots, batches))
        self._sizes, self._settings = [len(batch) for batch in batches], len(settings)
        self._copies = [require_shots(batch) // self.repeats for batch in batches]
        wanted: list[Shot] = []
        for batch, count in zip(batches, self._copies, strict=True):
            wanted += tomography_shots(batch, timing, settings) * count
        listed, times = len(wanted) // len(settings), max((n for _, n in again), default=1)
        count = groups(listed, self.repeats, least, times) * len(settings) // len(SURVIVAL)
        most = max(count * self.repeats // least, 1)  # No share may be too small to calibrate.
        self._shares = [(k % most, min(n, most)) for k, n in again] or [(0, 1)] * sum(self._sizes)
        super().__init__(wanted, count)

    def decode(
        self, readings: Complexes, discriminator: Discriminator, in_order: bool = True
    ) -> list[Populations]:
        """Each batch's populations, from readings (repeats, shots). Raises a `Fault` if unsound."""
        data, calibration = self.split(readings)
        whole = Calibration.fit(calibration, discriminator, in_order)
        ends = np.cumsum(np.multiply(self._sizes, self._copies))[:-1] * self._settings
        sequences = [  # Each is (shots, settings).
            shots
            for block, size in zip(np.split(data, ends, axis=1), self._sizes, strict=True)
            for shots in block.reshape(-1, size, self._settings).swapaxes(0, 1)
        ]
        alike = defaultdict(list)  # They also share what they know of the shot noise.
        for place, (shots, share) in enumerate(zip(sequences, self._shares, strict=True)):
            alike[len(shots), *share].append(place)
        means, variances = np.empty((len(sequences), self._settings)), np.empty(len(sequences))
        for (_, first, shares), places in alike.items():
            fit = replace(whole, marks=whole.marks[first::shares])
            found = fit.populations(np.stack([sequences[place] for place in places], axis=1))
            means[places], variances[places] = found.mean(axis=0), fit.variance(found)
        ends = np.cumsum(self._sizes)[:-1]
        return list(map(Populations, np.split(means, ends), np.split(variances, ends)))
