"""Histories that grow all day, and the bounded part of them that is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from labdd._base.arrays import Floats, Integers

MOST_POINTS = 200


class History:
    """Rows of numbers that are only appended to, read by column. A missing value is NaN."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = tuple(names)
        self._columns = np.empty((len(names), 64))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, name: str) -> Floats:
        return self._columns[self._names.index(name), : self._count]

    def last(self, name: str, default: int) -> int:
        return int(self[name][-1]) if self._count else default

    def extend(self, rows: Sequence[Sequence[Any]] | Floats) -> None:
        if not len(rows):
            return
        end = self._count + len(rows)
        if end > self._columns.shape[1]:
            self._columns = np.pad(self._columns, ((0, 0), (0, end)))
        self._columns[:, self._count : end] = np.array(rows, dtype=float).T
        self._count = end


def visible(x: Floats, window: tuple[float, float] | None) -> slice:
    """The rows within a zoomed view, and one beyond each edge."""
    if window is None:
        return slice(0, len(x))
    start, end = np.searchsorted(x, window)
    return slice(max(int(start) - 1, 0), min(int(end) + 1, len(x)))


def outline(y: Floats, rows: slice) -> Integers:
    """The rows to draw: both ends, and the extremes of each stretch, so that no spike is lost."""
    known: Integers = rows.start + np.flatnonzero(np.isfinite(y[rows]))
    if len(known) <= MOST_POINTS:
        return known
    size = -(-len(known) // (MOST_POINTS // 2 - 1))
    stretches = np.pad(known, (0, -len(known) % size), mode="edge").reshape(-1, size)
    values, each = y[stretches], np.arange(len(stretches))
    extremes = (stretches[each, values.argmin(axis=1)], stretches[each, values.argmax(axis=1)])
    return np.unique(np.concatenate([known[[0, -1]], *extremes]))


def spaced(count: int, most: int) -> Integers:
    """At most `most` of `count` positions, evenly spread, the last among them."""
    return np.asarray(np.linspace(count - 1, 0, min(count, most)).round()[::-1], dtype=np.int64)
