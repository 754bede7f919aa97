"""A genetic search on a model's scores. It costs no evaluations."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._sequences.space import SequenceSpace

_PARENTS = 64
_CHILDREN = 512


def evolve(
    space: SequenceSpace,
    score: Callable[[Integers], Floats],
    starts: Sequence[Integers],
    steps: int,
    rng: np.random.Generator,
) -> Integers:
    """The best that it finds from these and from random sequences, best first."""
    rows = np.concatenate([*starts, space.sample(_CHILDREN, rng)]).astype(np.uint8)
    scores, turns = score(rows), _turns(space)
    for _ in range(steps):
        kept = _best(scores, _PARENTS)
        rows, scores = rows[kept], scores[kept]
        parents, mates = rows[rng.integers(len(rows), size=(2, _CHILDREN))]
        children = _children(space, parents, mates, turns, rng)
        rows, scores = np.concatenate([rows, children]), np.r_[scores, score(children)]
    return rows[_best(scores, 2 * _PARENTS)]


def _best(scores: Floats, count: int) -> Integers:
    """Sequences that score alike are as a rule one sequence, shifted. One of each is enough."""
    return np.unique(scores.round(7), return_index=True)[1][:count]


def _children(
    space: SequenceSpace,
    parents: Integers,
    mates: Integers,
    turns: Integers,
    rng: np.random.Generator,
) -> Integers:
    """Each is its parent, with one stretch of the gates changed in one of six ways."""
    count, free = parents.shape

    def each(high: int) -> Integers:
        return rng.integers(high, size=(count, 1))

    def taken_from(places: Integers) -> Integers:
        return np.take_along_axis(parents, places % free, 1)

    start, size = each(free), 1 + np.where(each(2), each(min(3, free)), each(free))
    along = (np.arange(free) - start) % free
    at_its_ends = (along == 0) | (along == size - 1)
    ways = {
        "reversed": taken_from(start + size - 1 - along),
        "rolled": taken_from(start + (along + each(free)) % size),
        "copied from elsewhere": taken_from(start + along + each(free)),
        "all phases turned": turns[each(len(turns)), parents],
        "a mate's": mates,
        "new at its ends": np.where(at_its_ends, space.sample(count, rng), parents),
    }
    return np.where(along < size, np.choose(each(len(ways)), list(ways.values())), parents)


def _turns(space: SequenceSpace) -> Integers:
    """Each gate's nearest gate, once all phases have been turned or reflected alike."""
    phases = np.array([complex(*gate.axis[:2]) for gate in space.gates])
    turns = np.exp(1j * np.angle(phases))[:, None]
    moved = np.concatenate([turns * phases, turns * phases.conj()])
    return np.asarray(np.abs(moved[:, :, None] - phases).argmin(axis=2), np.uint8)
