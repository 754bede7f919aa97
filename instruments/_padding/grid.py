"""Pulse times that a device can play."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .wires import Window


class Clock(NamedTuple):
    """`tick` is in seconds. Pulses start on the `grid`, and no delay is under `shortest` ticks."""

    tick: float
    grid: int
    shortest: int


def on_grid(wanted: Sequence[float], window: Window, width: int, clock: Clock) -> list[int]:
    """The nearest starts that the device can play, or none if a pulse finds no place."""
    starts: list[int] = []
    free, walls = window.start, [window.start, *window.barriers, window.end]

    def fits(start: int) -> bool:
        k = bisect_right(walls, start)
        if start < free or k == len(walls):
            return False
        before, after = start - max(free, walls[k - 1]), walls[k] - start - width
        return (not before or before >= clock.shortest) and (not after or after >= clock.shortest)

    for time in wanted:
        if not fits(start := round(time / clock.grid) * clock.grid):
            start = next(filter(fits, _others(time, free, walls, width, clock)), -1)
        if start < 0:
            return []
        starts.append(start)
        free = start + width
    return starts


def _others(time: float, free: int, walls: list[float], width: int, clock: Clock) -> Iterator[int]:
    """The starts that touch or just clear a wall or the pulse before, the nearest first."""
    k, grid, others = bisect_left(walls, time), clock.grid, set()
    for wall in (free, *walls[max(k - 2, 0) : k + 2]):
        for gap in (0, clock.shortest):
            others.add(math.ceil((wall + gap) / grid) * grid)
            others.add(math.floor((wall - gap - width) / grid) * grid)
    yield from sorted(others, key=lambda start: (abs(start - time), start))
