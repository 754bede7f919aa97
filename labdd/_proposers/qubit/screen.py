"""The fitted qubit as a screen for one space, and the evolution of sequences on it."""

from __future__ import annotations

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._proposers.base import Advice
from labdd._proposers.qubit.layout import Layout, Rows, closed, spelt_out, wear
from labdd._proposers.qubit.model import Qubit
from labdd._proposers.qubit.rotations import half_angles, slots
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

_CASES = 32
_PARENTS = 80
_CHILDREN = 700


class QubitScreen(Advice):
    """Its scores are averaged over what the fit leaves in doubt, so it favours safe sequences."""

    def __init__(
        self, qubit: Qubit, timing: Timing, space: SequenceSpace, cycles: int, seed: int
    ) -> None:
        self._qubit, self._timing, self._space, self._cycles = qubit, timing, space, cycles
        self._seed, self._rng = seed, np.random.default_rng(seed)
        self._slot = timing.slot_of(space) / timing.width
        self._turns = _turns(space)

    def predict(self, indices: Integers, cutoff: Floats | None = None) -> Floats:
        if not len(indices):
            return np.zeros(0)
        layout = Layout(self._timing, [Rows(self._space, indices, self._cycles)])
        expected = self._qubit.expect(layout, np.random.default_rng(self._seed))
        return np.where(closed(self._space, indices), expected, 1.0)

    def evolve(self, starts: Integers, rounds: int) -> Integers:
        """The best that a genetic search finds, best first. It costs no evaluations."""
        rng, space = self._rng, self._space
        rows = np.concatenate([starts, space.sample(_CHILDREN, rng)]).astype(np.uint8)
        gates = spelt_out(space, rows[:1])[0]
        table = slots(self._timing, gates, np.array([self._slot]), self._qubit.cases(_CASES, rng))

        def quickly(indices: Integers) -> Floats:
            cycles = spelt_out(space, indices)[1]
            # Unlike the sine of many turns, this keeps rising, and so shows the way down.
            turned = (self._cycles * half_angles(table, cycles)) ** 2
            lost = (turned / (1 + 2 * turned)).mean(axis=1, dtype=float)
            scores = self._qubit.score(lost, wear(gates, cycles, self._slot, self._cycles))
            return np.where(closed(space, indices), scores, 1.0)

        scores = quickly(rows)
        for _ in range(rounds):
            kept = np.unique(scores.round(7), return_index=True)[1][:_PARENTS]
            rows, scores = rows[kept], scores[kept]
            children = self._children(*rows[rng.integers(len(rows), size=(2, _CHILDREN))])
            rows, scores = np.concatenate([rows, children]), np.r_[scores, quickly(children)]
        rows = rows[np.unique(scores.round(7), return_index=True)[1][: 2 * _PARENTS]]
        return rows[np.argsort(self.predict(rows), kind="stable")]

    def _children(self, parents: Integers, mates: Integers) -> Integers:
        """One stretch of each is reversed, rolled, moved, turned, taken from a mate or changed."""
        rng, (count, free) = self._rng, parents.shape

        def each(high: int) -> Integers:
            return rng.integers(high, size=(count, 1))

        places, start, way = np.arange(free), each(free), each(7)
        size = 1 + np.where(each(2), each(min(3, free)), each(free))
        along = (places - start) % free
        source = np.select(
            [way == 0, way == 1, way == 2],
            [start + size - 1 - along, start + (along + each(free)) % size, places + each(free)],
            places,
        )
        moved = np.take_along_axis(parents, source % free, 1)
        turned = self._turns[each(len(self._turns)), parents]
        changed = np.where(
            (along == 0) | (along == size - 1), self._space.sample(count, rng), moved
        )
        children = np.select([way < 3, way < 5, way == 5], [moved, turned, mates], changed)
        return np.where(along < size, children, parents)


def _turns(space: SequenceSpace) -> Integers:
    """Each gate's nearest gate, once all phases have been turned or reflected alike."""
    phases = np.array([complex(*gate.axis[:2]) for gate in space.gates])
    turns = np.exp(1j * np.angle(phases))[:, None]
    moved = np.concatenate([turns * phases, turns * phases.conj()])
    return np.asarray(np.abs(moved[:, :, None] - phases).argmin(axis=2), np.uint8)
