"""Measurements from many spaces, arranged so that the model can compute them together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Booleans, Floats, Integers
from labdd._proposers.qubit.rotations import Cases, half_angles, slots
from labdd._sequences.gates import Gate
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

_LONGEST = 128
WEARS = 5


class Rows(NamedTuple):
    space: SequenceSpace
    indices: Integers
    cycles: int


def covers(space: SequenceSpace) -> bool:
    """The model knows pulses of an I/Q line, and idles."""
    return space.length <= _LONGEST and not any(gate.axis[2] for gate in space.gates)


def spelt_out(space: SequenceSpace, indices: Integers) -> tuple[list[Gate], Integers]:
    """The distinct gates, and whole cycles as indices into them."""
    signed = space.signed_gates if space.mirror else space.gates
    gates = list(dict.fromkeys(signed))
    return gates, np.array([gates.index(gate) for gate in signed])[space.expand(indices)]


def closed(space: SequenceSpace, indices: Integers) -> Booleans:
    """Whether perfect pulses give the identity: an even number, whose phases cancel in turn."""
    if space.mirror:
        return np.ones(len(indices), bool)
    on = np.array([not gate.idle for gate in space.gates])[indices]
    phases = np.radians([gate.phase or 0.0 for gate in space.gates])[indices]
    turn = (phases * on * (-1) ** np.cumsum(on, axis=1)).sum(axis=1)
    return np.asarray((on.sum(axis=1) % 2 == 0) & (np.abs(np.sin(turn)) < 1e-6))


def wear(gates: Sequence[Gate], cycles: Integers, slot: float, repeats: int) -> Floats:
    """(n, 5): what incoherent loss may grow with.

    Those are a constant, the pulses, the time, and the time by the gap between pulses and by its
    square, as for 1/f noise and for a wandering detuning.
    """
    on = np.array([not gate.idle for gate in gates])[cycles]
    time, gap = np.full(len(on), cycles.shape[1] * slot * repeats), np.full(len(on), slot**2)
    if not on.all():  # The phase that a static detuning gathers tells an uneven train's gap.
        sign = (-1.0) ** np.cumsum(on, axis=1)
        gathered = np.cumsum(
            np.stack([np.where(on, -sign, sign), sign], axis=2).reshape(len(on), -1), 1
        )
        gap *= (gathered.var(axis=1) - 1 / 6) * 3
    pulses = on.sum(axis=1) * repeats
    return np.column_stack([np.ones(len(on)), pulses, time, time * gap**0.5, time * gap])


class Layout:
    """Each of `parts` must be covered and closed."""

    def __init__(self, timing: Timing, parts: Sequence[Rows]) -> None:
        self._timing = timing
        self.repeats = np.concatenate([np.full(len(p.indices), p.cycles) for p in parts])
        sizes: dict[SequenceSpace, int] = {}
        for part in parts:
            sizes[part.space] = sizes.get(part.space, 0) + len(part.indices)
        # A search has many sequences at one slot, and a survey one sequence at many.
        groups: dict[object, tuple[list[Gate], list[Integers], list[float], list[int]]] = {}
        wears, done = [], 0
        for space, indices, repeats in parts:
            gates, cycles = spelt_out(space, indices)
            slot = timing.slot_of(space) / timing.width
            key = (*gates, cycles.tobytes()) if len(indices) == 1 and sizes[space] < 8 else space
            group = groups.setdefault(key, (gates, [], [], []))
            group[1].append(cycles)
            group[2].extend([slot] * len(cycles))
            group[3].extend(range(done, done := done + len(cycles)))
            wears.append(wear(gates, cycles, slot, repeats))
        self.wear = np.concatenate(wears)
        self._groups = [
            (gates, _distinct(np.concatenate(cycles)), _distinct(np.array(times)), rows)
            for gates, cycles, times, rows in groups.values()
        ]

    def half_angles(self, cases: Cases) -> Floats:
        """(rows, cases)."""
        angles = np.empty((len(self.repeats), len(cases.detuning)), np.float32)
        for gates, (cycles, of_cycle), (times, of_time), rows in self._groups:
            table = slots(self._timing, gates, times, cases)
            found = half_angles(table, cycles).reshape(len(cycles), len(times), -1)
            angles[rows] = found[of_cycle, of_time]
        return angles


def _distinct(values: np.ndarray) -> tuple[np.ndarray, Integers]:
    distinct, inverse = np.unique(values, axis=0, return_inverse=True)
    return distinct, inverse.ravel()
