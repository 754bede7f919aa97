"""What each slot of a sequence delivers to the qubit, the echoes of earlier slots included."""

from __future__ import annotations

import math

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._sequences.gates import IDLE
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .line import Line


class Slots:
    """The slots of one space. A slot's *kind* numbers its gate and the two whose echo it meets."""

    def __init__(self, timing: Timing, space: SequenceSpace, line: Line) -> None:
        self._line, self._slot = line, timing.slot_of(space)
        numbers = {gate: k for k, gate in enumerate(dict.fromkeys((IDLE, *space.signed_gates)))}
        self._gates = np.array([numbers[gate] for gate in space.signed_gates])
        self._shape = (len(numbers),) * 3
        self.count = len(numbers) ** 3
        """Every kind is under this."""
        segments = [timing.segments(gate, self._slot) for gate in numbers]
        ends = [np.cumsum([duration for duration, _ in each]) for each in segments]
        self._edges = self._merged(np.concatenate(ends))
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        self._rates = np.array(
            [
                np.array([rate for _, rate in each])[np.searchsorted(end[:-1], middles)]
                for each, end in zip(segments, ends, strict=True)
            ]
        )
        self._angles = np.linalg.norm(self._rates, axis=2) @ np.diff(self._edges)

        lag, self._shift = divmod(line.delay, self._slot)
        self._lag = int(lag)
        driven_until = self._edges[1:][self._rates.any(axis=(0, 2))].max(initial=0)
        self._spills = bool(driven_until + self._shift > self._slot * (1 + 1e-12))
        self.opening = math.ceil((self._lag + self._spills) / space.length)
        """The cycles that differ from the rest, since nothing was played before the first."""

    def angle(self, slots: Integers) -> Floats:
        """How far the pulses of a cycle are meant to turn the qubit, in all."""
        return np.asarray(self._angles[self._gates[slots]].sum(axis=-1))

    def kinds(self, slots: Integers, cycles: int) -> Integers:
        """The kind of each slot, (n, cycles, length), from `Timing.slots`."""
        silence = np.zeros((len(slots), self._lag + 1), int)
        earlier = np.concatenate([silence, *[self._gates[slots]] * cycles], axis=1)
        own = earlier[:, self._lag + 1 :]
        near, far = earlier[:, 1 : own.shape[1] + 1], earlier[:, : own.shape[1]] * self._spills
        kinds = np.ravel_multi_index((own, near, far), self._shape)
        return np.asarray(kinds).reshape(len(slots), cycles, -1)

    def drive(self, kinds: Integers) -> Floats:
        """Each kind as (segments, 4): a constant rotation vector, and its duration."""
        own, near, far = np.unravel_index(kinds, self._shape)
        edges = self._merged(np.append(self._edges, (self._edges[:-1] + self._shift) % self._slot))
        middles = (edges[1:] + edges[:-1]) / 2
        echoed = np.where(middles < self._shift, far[:, None], near[:, None])
        now, before = (
            self._rates[gates, np.searchsorted(self._edges[1:-1], times)]
            for gates, times in (
                (own[:, None], middles),
                (echoed, (middles - self._shift) % self._slot),
            )
        )
        drive = np.empty((len(kinds), len(middles), 4))
        drive[..., :3], drive[..., 3] = self._line.delivered(now, before), np.diff(edges)
        return drive

    def _merged(self, times: Floats) -> Floats:
        """Edges from 0 to the slot's end, less those that differ only by rounding."""
        edges = np.sort(np.append(times, (0, self._slot)))
        return np.asarray(edges[np.append(True, np.diff(edges) > 1e-12 * self._slot)])
