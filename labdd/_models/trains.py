"""Sequences from any spaces as one flat list of pulses, which the model computes together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Booleans, Complexes, Floats, Integers
from labdd._models.terms import FADING_TIME, TAIL_TIMES
from labdd._sequences.gates import Gate
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

Rows = tuple[SequenceSpace, Integers, int]
"""A space, the indices of some of its sequences, and their cycles."""


class Observed(NamedTuple):
    """One measured batch. `shots` is None for exact scores."""

    space: SequenceSpace
    indices: Integers
    cycles: int
    shots: int | None
    scores: Floats
    errors: Floats


def covers(space: SequenceSpace, timing: Timing | None = None) -> bool:
    """The model knows the pulses of an I/Q line, idles, and a Z that is a change of frame."""
    return not np.isnan(_axes(space.gates, timing is not None and timing.z == "frame")).any()


def closed(space: SequenceSpace, indices: Integers, timing: Timing | None = None) -> Booleans:
    """Which sequences the model has a view of: perfect pulses of theirs would do nothing."""
    return Trains.of(timing or Timing(1.0, 1.0), [(space, indices, 1)]).known


@dataclass(frozen=True, eq=False)
class Trains:
    """The pulses of those rows that are `known` to the model. Times are in pulse widths."""

    phases: Complexes
    """Each pulse's I + iQ."""
    steps: Floats
    """The time from each pulse to the next."""
    adjacent: Booleans
    """Whether the next is in the very next slot."""
    counts: Integers
    """The pulses in each row's cycle."""
    leads: Floats
    """The time to each row's first pulse."""
    repeats: Floats
    known: Booleans

    @cached_property
    def starts(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.counts)])

    def __len__(self) -> int:
        return len(self.counts)

    @classmethod
    def of(cls, timing: Timing, parts: Sequence[Rows]) -> Trains:
        axes, lengths, slots, repeats = [np.zeros(0, complex)], [], [], []
        for space, indices, cycles in parts:
            whole = timing.slots(space, np.reshape(indices, (-1, space.free)))
            axes.append(_axes(space.gates, timing.z == "frame")[whole].ravel())
            lengths += [space.length] * len(whole)
            slots += [timing.slot_of(space) / timing.width] * len(whole)
            repeats += [cycles] * len(whole)
        flat, length = np.concatenate(axes), np.array(lengths, int)
        places = np.flatnonzero(flat)
        counts = np.diff(np.searchsorted(places, np.cumsum(length)), prepend=0)
        phases, apart = flat[places], np.diff(places, append=0)
        rows = np.flatnonzero(counts)
        last = np.cumsum(counts)[rows] - 1
        first = last + 1 - counts[rows]
        apart[last] = places[first] + length[rows] - places[last]
        # Two π pulses make a turn about z, by twice the angle between their axes.
        in_turn = phases.copy()
        in_turn[::2] = in_turn[::2].conj()
        known = np.zeros(len(counts), bool)
        if len(rows):
            known[rows] = np.abs(np.multiply.reduceat(in_turn, first).imag) < 1e-6
        known &= (counts % 2 == 0) & (np.array(repeats) > 0)
        steps = apart * np.repeat(slots, counts)
        leads = np.array(slots, float)
        leads[rows] *= places[first] - (np.cumsum(length) - length)[rows] + 0.5
        every = cls(phases, steps, apart == 1, counts, leads, np.array(repeats, float), known)
        return every if known.all() else every.only(known)

    def only(self, rows: Booleans) -> Trains:
        kept = np.repeat(rows, self.counts)
        pulses = self.phases[kept], self.steps[kept], self.adjacent[kept]
        return Trains(*pulses, self.counts[rows], self.leads[rows], self.repeats[rows], rows)

    def spread_out(self, values: Floats, others: float = np.nan) -> Floats:
        """One for each row that was asked about, from one for each that is known."""
        found = np.full(len(self.known), others)
        found[self.known] = values
        return found

    def total(self, of_pulses: Floats) -> Floats:
        """Each row's sum over all its cycles."""
        return np.asarray(np.add.reduceat(of_pulses, self.starts[:-1]) * self.repeats)

    @cached_property
    def durations(self) -> Floats:
        return self.total(self.steps)

    @cached_property
    def distinct_steps(self) -> tuple[Floats, Integers]:
        """The distinct steps, and which of them follows each pulse."""
        runs = np.flatnonzero(np.diff(self.steps, prepend=0))
        distinct, numbers = np.unique(self.steps[runs], return_inverse=True)
        return distinct, np.repeat(numbers, np.diff(runs, append=len(self.steps)))

    def decays(self, time: float) -> Floats:
        """What each step leaves of something that decays in that time."""
        distinct, step_of = self.distinct_steps
        # Anything smaller would slow single precision down, and change nothing.
        return np.asarray(np.exp(-np.minimum(distinct / time, 16))[step_of])

    @cached_property
    def patterns(self) -> tuple[Complexes, Complexes]:
        """What each drive term multiplies in the pulses, and what each tail does in the gaps."""
        from labdd._models import kernels

        fading = self.decays(FADING_TIME)
        pulses = [kernels.patterns(self.starts, self.phases, self.steps, self.adjacent, fading)]
        gaps = []
        for time in TAIL_TIMES:
            decays = self.decays(time)
            before = kernels.remembered(self.starts, self.phases, decays)
            pulses.append(before[None].astype(np.complex64))
            gaps.append((before + self.phases) * ((1 - decays) * time / self.steps))
        return np.concatenate(pulses), np.array(gaps, np.complex64)


@lru_cache(maxsize=256)
def _axes(gates: tuple[Gate, ...], framed: bool) -> Complexes:
    """I + iQ of the gates and of their negations. A gate that leaves the equator has nan."""
    axes = np.array([np.nan if gate.axis[2] else complex(*gate.axis[:2]) for gate in gates])
    axes[[framed and gate.along_z for gate in gates]] = 0
    return np.concatenate([axes, -axes]).astype(complex)
