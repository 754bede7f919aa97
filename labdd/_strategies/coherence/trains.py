"""Trains of pulses that the backend plays, as near as it allows to those that are wanted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from labdd._sequences.families import Member, pauli_members, period
from labdd._sequences.gates import IDLE, Gate, named_gate, phase_gate
from labdd._sequences.names import FREE as FREE
from labdd._sequences.names import HAHN as HAHN
from labdd._sequences.places import MAX_CYCLES
from labdd._sequences.space import MAX_LENGTH, SequenceSpace
from labdd._sequences.spacing import Plays, Spacings
from labdd._sequences.timing import Timing

ROBUST = ("XY8", "XY16")


class Train(NamedTuple):
    """One cycle, repeated. `spacing` is from one of the family's gates to the next, in seconds."""

    name: str
    space: SequenceSpace
    indices: tuple[int, ...]
    cycles: int
    pulses: int
    spacing: float
    duration: float


class Trains:
    """No train lasts more than `longest` seconds, or has more than `pulses`.

    Each method gives None where none plays.
    """

    def __init__(self, plays: Plays, timing: Timing, longest: float, pulses: float) -> None:
        self._plays, self.timing, self.longest, self.pulses = plays, timing, longest, pulses
        self._spacings = Spacings(plays, timing)
        self.densest = cache(self._densest)
        self._near = cache(self._nearest)

    def cycle(self, name: str, spacing: float) -> Train | None:
        """One cycle of a family. Where its slots cannot be so long, idle ones pad them."""
        if (densest := self.densest(name)) is None or spacing <= densest.spacing:
            return densest
        slot = max(densest.spacing, self.timing.slot)
        most = (MAX_LENGTH // densest.space.length - 1) // 2
        for idles in (0, *(min(int(spacing / slot / 2**k), most) for k in (7, 5, 3, 1))):
            if found := self._near(_gates_of(densest), spacing / (2 * idles + 1), idles):
                return found._replace(name=name)
        return None

    def respelt(self, cycle: Train, name: str) -> Train | None:
        """Another family at the very same spacing."""
        stretch = cycle.space.stretch
        idles = round(cycle.spacing / self.timing.slot_of(cycle.space)) // 2
        gates = _padded(_members(name)[0], idles)
        if len(gates) > MAX_LENGTH:
            return None
        space = SequenceSpace(_used(gates), len(gates), False, stretch=stretch)
        return self._train(name, space, gates, idles) if self._plays(space) else None

    def of_run(self, member: Member, slot: float) -> Train | None:
        """`slot` is that of the run's own backend."""
        old = member.space
        stretch = old.stretch * self.timing.in_slots(slot)
        space = SequenceSpace(old.gates, old.length, old.mirror, stretch=stretch)
        return (
            self.recorded(member.family, space, member.indices, 1) if self._plays(space) else None
        )

    def recorded(self, name: str, space: SequenceSpace, row: Sequence[int], cycles: int) -> Train:
        """The train that a batch of the record played."""
        pulses = sum(not space.gates[k].idle for k in row) * (1 + space.mirror)
        densest = None if " " in name else self.densest(name)  # A run's sequence is named in words.
        slots = space.length // densest.space.length if densest else 1  # Idle ones may pad it.
        spacing, duration = (
            self.timing.slot * float(space.stretch * slots),
            self.timing.cycle(space),
        )
        return Train(name, space, tuple(row), cycles, pulses * cycles, spacing, duration * cycles)

    def repeated(self, cycle: Train | None, cycles: int) -> Train | None:
        if cycle is None or not 1 <= cycles <= MAX_CYCLES or cycle.duration * cycles > self.longest:
            return None
        duration = cycle.duration * cycles
        train = cycle._replace(cycles=cycles, pulses=cycle.pulses * cycles, duration=duration)
        return train if train.pulses <= self.pulses else None

    def stretched(self, name: str, cycles: int, duration: float) -> Train | None:
        if (densest := self.densest(name)) is None:
            return None
        spacing = self._within(duration) / cycles / densest.space.length
        while (cycle := self.cycle(name, spacing)) is None:
            spacing /= 1.5  # The backend plays no cycle so long, and the longest will have to do.
        return self.repeated(cycle, cycles)

    def filling(self, cycle: Train, duration: float) -> Train | None:
        most = min(self.longest / cycle.duration, self.pulses / (cycle.pulses or 1e-9), MAX_CYCLES)
        return self.repeated(cycle, max(min(round(duration / cycle.duration), int(most)), 1))

    def idle(self, duration: float) -> Train | None:
        """A long wait repeats a shorter one, which an AWG then need not hold in its memory."""
        if (densest := self.densest(FREE)) is None:
            return None
        slots = self._within(duration) / max(densest.duration, self.timing.slot)
        repeats = 2 ** min(max(int(math.log2(slots / 256 + 1)), 0), 10)
        return self.stretched(FREE, repeats, duration) or self.filling(densest, duration)

    def _within(self, duration: float) -> float:
        return min(duration, 0.99 * self.longest)  # The grid may round it up.

    def _densest(self, name: str) -> Train | None:
        for gates in _members(name):
            found, wanted = None, self.timing.width
            while found is None and wanted * len(gates) < self.longest:
                found = self._near(gates, wanted, 0)
                wanted *= 1.5
            while found and (closer := self._near(gates, 0.92 * found.spacing, 0)):
                if closer.spacing >= found.spacing:
                    break
                found = closer
            if found:
                return found._replace(name=name)
        return None

    def _nearest(self, gates: tuple[Gate, ...], slot: float, idles: int) -> Train | None:
        gates = _padded(gates, idles)
        for digits in (3, 2, 1):  # Round times read well, and suit more grids.
            stretch = self.timing.in_slots(float(f"{slot:.{digits}g}"))
            if space := self._spacings.nearest(_used(gates), len(gates), False, stretch, 0.34):
                return self._train("", space, gates, idles)
        return None

    def _train(self, name: str, space: SequenceSpace, gates: Sequence[Gate], idles: int) -> Train:
        indices = tuple(map(space.gates.index, gates))
        pulses = sum(not gate.idle for gate in gates)
        spacing = self.timing.slot * float(space.stretch * (2 * idles + 1))
        return Train(name, space, indices, 1, pulses, spacing, self.timing.cycle(space))


def _members(name: str) -> list[tuple[Gate, ...]]:
    """The ways to play one period, in order of preference."""
    if name == FREE:
        return [(IDLE,) * length for length in (1, 2, 8)]
    if name == HAHN:
        return [(phase_gate(0),), (phase_gate(90),)]
    if gates := period(name):
        return [gates]
    return [tuple(map(named_gate, text)) for text in pauli_members(name)[:6]]


def _gates_of(cycle: Train) -> tuple[Gate, ...]:
    return tuple(cycle.space.gates[index] for index in cycle.indices)


def _padded(gates: Sequence[Gate], idles: int) -> tuple[Gate, ...]:
    return tuple(slot for gate in gates for slot in (*[IDLE] * idles, gate, *[IDLE] * idles))


def _used(gates: Sequence[Gate]) -> list[Gate]:
    return sorted(set(gates), key=lambda gate: gate.name)
