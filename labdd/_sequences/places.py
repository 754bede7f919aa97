"""The spaces that labdd may choose for a storage time, and carrying sequences between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Integers
from labdd._sequences.gates import Gate, gate_set
from labdd._sequences.space import MAX_LENGTH, SequenceSpace
from labdd._sequences.spacing import TOLERANCE, Spacings

MAX_CYCLES = 2**20
QUADRATURES = gate_set([0, 90, 180, 270])
OCTANTS = gate_set(range(0, 360, 45))
WITH_IDLE, PAULI, UNSIGNED = gate_set("signed_xy"), gate_set("pauli"), gate_set([0, 90])
LENGTH = 32


class Place(NamedTuple):
    """A space, and the cycles of it that fill the storage time."""

    space: SequenceSpace
    cycles: int


class Places:
    """`storage` and each `stretch` are in the backend's slots."""

    def __init__(self, spacings: Spacings, storage: Fraction) -> None:
        self.spacings, self._storage = spacings, storage
        self.first = cache(self._first)  # It may ask the backend about thousands of slots.

    def near(
        self, stretch: float, gates: Sequence[Gate], length: int = LENGTH, mirror: bool = True
    ) -> Place | None:
        """With about that slot, or the shortest there is. A brief storage gets a shorter cycle."""
        stretch = max(stretch, float(self.spacings.least))
        while length > 4 and length * stretch > 1.2 * self._storage:
            length = length // 4 * 2
        wanted = min(float(self._storage) / length / stretch, MAX_CYCLES)
        counts = range(
            max(int(0.8 * wanted), int(wanted) - 8, 1), int(min(1.2 * wanted, wanted + 8)) + 2
        )
        for cycles in sorted(counts, key=lambda count: abs(count - wanted)):
            exact = self._storage / (length * cycles)
            if space := self.spacings.nearest(gates, length, mirror, exact):
                return Place(space, cycles)
        return None

    def plain(self, stretch: float, length: int = LENGTH) -> Place | None:
        """Mirrored ±X and ±Y, unless the setup cannot play that."""
        if self.spacings.fixed:
            return self.exactly(self.spacings.fixed, length)
        return self.near(stretch, QUADRATURES, length) or self.near(
            stretch, UNSIGNED, length, False
        )

    def exactly(self, stretch: Fraction, length: int = LENGTH) -> Place | None:
        """With that slot, and the cycle nearest that length that fills the storage time."""
        slots = self._storage / stretch
        lengths = {*range(4, 2 * LENGTH + 1), min(max(round(slots), 1), MAX_LENGTH)}
        # An odd cycle leaves a rotation, so it is the last resort.
        for size in sorted(lengths, key=lambda size: (size % 2, abs(math.log(size / length)))):
            cycles = round(slots / size)
            if 1 <= cycles <= MAX_CYCLES and abs(cycles * size / slots - 1) <= TOLERANCE:
                for gates, mirror in [(QUADRATURES, size % 2 == 0), (UNSIGNED, False)]:
                    space = SequenceSpace(gates, size, mirror, stretch=stretch)
                    if self.spacings.plays(space):
                        return Place(space, cycles)
        return None

    def _first(self, stretch: float = 1.0) -> Place | None:
        """The playable one that is nearest to that slot, or else one with the backend's own."""
        if self.spacings.fixed:
            return self.exactly(self.spacings.fixed)
        steps = sorted(range(-12, 37), key=abs)
        nearest = (self.plain(stretch * 2 ** (k / 3)) for k in steps)
        own = (self.exactly(Fraction(k)) for k in (1, 2, 4, 8))
        return next(filter(None, chain(nearest, own)), None)


def carried(indices: Integers, source: SequenceSpace, target: SequenceSpace) -> Integers:
    """The same pulses, repeated or cut to the other space's length, where it has their gates."""
    gates, rows = source.gates, np.asarray(indices)
    if not target.mirror:
        gates, rows = source.signed_gates, source.expand(rows)
    rows = np.array([target.gates.index(g) if g in target.gates else -1 for g in gates])[rows]
    rows = rows[:, np.arange(target.free) % rows.shape[1]]
    return np.asarray(rows[(rows >= 0).all(axis=1)], np.uint8)
