"""Local moves, many at a time.

Changing one gate of a good sequence ruins it, since every later frame changes too. So most moves
cut where the sequence is back in a frame that it was in before, and keep first order cancelled.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from labdd._base.arrays import Booleans, Floats, Integers
from labdd._proposers.frames import Frames

# Irrational weights fold a 3 × 3 matrix into one number that tells matrices apart.
_FOLD = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23])
_WINDOWS = 120_000


def _fold(matrices: Floats) -> Floats:
    return matrices.reshape(*matrices.shape[:-2], 9) @ _FOLD


def _mark(frames: Floats, errors: Floats) -> Floats:
    """One number for a frame and its first-order error together."""
    return _fold(frames) + np.e * _fold(errors)


class Moves:
    def __init__(self, gates: int, free: int, frames: Frames, rng: np.random.Generator) -> None:
        self._gates, self._free = gates, free
        self._frames, self._rng = frames, rng
        self._relabellings = frames.relabellings()
        self._cuts = np.arange(free + 1, dtype=np.int16)
        self._positions = self._cuts[:-1]
        width = min(int(np.log(_WINDOWS) / np.log(max(self._gates, 2))), free)
        windows = np.indices((self._gates,) * width, np.uint8).reshape(width, -1).T
        frame, error = deque(frames.walk(windows), maxlen=1)[0]
        keys = _mark(frame, error)
        order = np.argsort(keys.round(10), kind="stable")
        self._windows, self._keys = windows[order], keys[order]

    def children(self, parents: Integers, donors: Integers) -> Integers:
        """(parents, moves, free). Pieces may be borrowed from `donors`."""
        frames, errors = self._path(parents)
        frame = _fold(frames)
        both, anywhere = _mark(frames, errors), np.zeros_like(frame)

        def times(count: int, *arrays: Floats | Integers) -> list[np.ndarray]:
            return [np.tile(array, (count, 1)) for array in arrays]

        made = [
            self._rewrite(parents, frames, errors, 16),
            self._exchange(*times(2, parents, frame)),
            self._exchange(parents, anywhere),
            self._rework(*times(3, parents, both)),
            self._rework(parents, frame),
            self._rework(parents, anywhere),
            self._borrow(parents, both, donors),
            self._mutate(*times(3, parents)),
        ]
        return np.concatenate(made).reshape(-1, *parents.shape).swapaxes(0, 1)

    def _path(self, indices: Integers) -> tuple[Floats, Floats]:
        """The frame and the first-order error at each cut, (n, cuts, 3, 3)."""
        frames, errors = zip(*self._frames.walk(indices), strict=True)
        return np.stack(frames, axis=1), np.stack(errors, axis=1)

    def _rewrite(self, parents: Integers, frames: Floats, errors: Floats, count: int) -> Integers:
        """Replace a window by one that ends in the same frame, and cancels first order overall."""
        width = self._windows.shape[1]
        rows = np.tile(np.arange(len(parents)), count)
        start = self._rng.integers(self._free - width + 1, size=len(rows))
        back = frames[rows, start].swapaxes(1, 2)
        wanted = errors[rows, start + width] - errors[rows, start] - errors[rows, -1]
        keys = _mark(frames[rows, start + width] @ back, wanted @ back)
        low, high = (np.searchsorted(self._keys, keys + margin) for margin in (-1e-9, 1e-9))
        found = np.flatnonzero(high > low)
        chosen = self._windows[self._rng.integers(low[found], high[found])]
        children = parents[rows]
        children[found[:, None], start[found, None] + np.arange(width)] = chosen
        return children

    def _any(self, allowed: Booleans, otherwise: Integers) -> Integers:
        """A random allowed cut in each row, as a column."""
        tickets = allowed * self._rng.integers(1, 2**15, allowed.shape, dtype=np.int16)
        chosen = tickets.argmax(axis=1)[:, None]
        return np.where(allowed.any(axis=1, keepdims=True), chosen, otherwise).astype(np.int16)

    def _like(self, marks: Floats, cut: Integers) -> Booleans:
        return np.asarray(np.abs(marks - np.take_along_axis(marks, cut, 1)) < 1e-9)

    def _random_cuts(self, count: int, high: int) -> Integers:
        return self._rng.integers(high, size=(count, 1), dtype=np.int16)

    def _loop(self, marks: Floats) -> tuple[Integers, Integers]:
        """Two cuts with the same mark, in order."""
        one = self._random_cuts(len(marks), self._free + 1)
        spare = self._random_cuts(len(marks), self._free + 1)
        other = self._any(self._like(marks, one) & (self._cuts != one), spare)
        return np.minimum(one, other), np.maximum(one, other)

    def _exchange(self, parents: Integers, marks: Floats) -> Integers:
        """Swap the pieces [i, j) and [k, m), which start alike and end alike."""
        i, k = self._loop(marks)
        j = self._any((self._cuts > i) & (self._cuts <= k), k)
        m = self._any(self._like(marks, j) & (self._cuts > k), k)
        p = self._positions
        source = np.where(
            p < i + m - k, p + k - i, np.where(p < i + m - j, p + j - i - m + k, p - m + j)
        )
        return np.take_along_axis(parents, np.where((p < i) | (p >= m), p, source), 1)

    def _rework(self, parents: Integers, marks: Floats) -> Integers:
        """Reverse, turn or relabel one loop."""
        i, k = self._loop(marks)
        p, count = self._positions, len(parents)
        way = self._random_cuts(count, 4)
        turned = i + (p - i + self._random_cuts(count, self._free)) % np.maximum(k - i, 1)
        source = np.where(way < 2, i + k - 1 - p, np.where(way == 2, turned, p))
        inside = (p >= i) & (p < k)
        moved = np.take_along_axis(parents, np.where(inside, source, p), 1)
        relabelling = self._random_cuts(count, len(self._relabellings)) * (way % 2)
        return np.where(inside, self._relabellings[relabelling, moved], moved)

    def _borrow(self, parents: Integers, marks: Floats, donors: Integers) -> Integers:
        """Take one loop's gates from another sequence."""
        i, k = self._loop(marks)
        inside = (self._positions >= i) & (self._positions < k)
        return np.where(inside, donors[self._rng.integers(len(donors), size=len(parents))], parents)

    def _mutate(self, parents: Integers) -> Integers:
        """Change one gate, and in two cases of three a second: its neighbour, or any."""
        count, rows = len(parents), np.arange(len(parents))
        first, far = self._rng.integers(self._free, size=(2, count))
        second = np.choose(
            self._rng.integers(3, size=count), [first, (first + 1) % self._free, far]
        )
        children = parents.copy()
        for position in (first, second):
            shift = self._rng.integers(1, max(self._gates, 2), size=count)
            children[rows, position] = (parents[rows, position] + shift) % self._gates
        return children
