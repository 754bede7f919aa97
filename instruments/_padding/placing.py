"""Where to put the pulses of some windows, by least squares. Time runs from 0 to 1 across each.

`angles` is (windows, sources, times): the angle that each source of error would have built up
by each of some evenly spaced times, with no pulses. A pulse turns the sign of what follows. A
window's error is the sum of the angles' squares at its end, and a `cost` for each pulse.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Booleans, Floats, Integers

# Even trains are the starting points: so many pulses, the first so far into its share of the time.
COUNTS = np.array([2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48])
_SHIFTS = np.array([4, 2, 6, 3, 5, 1, 7, 0, 8]) / 8
_STARTS = 3  # The most that are refined for one window, each of another count.
_STEPS = 3  # The angles are piecewise linear in the times, so few steps are needed.
_REFINED = 0.05  # The share of an even train's crosstalk that refining is expected to leave.
_WORTH = 0.9  # A train is refined if that promises at most this share of the best one's error.
_DAMPING = 0.1  # Of the mean curvature. It keeps the first step within the linear model's reach.


class Pulses(NamedTuple):
    """Each window's `number`, which is even, and `centres`, in rows that are filled up with 1."""

    centres: Floats
    number: Integers


def place(
    angles: Floats, slow: int, cost: Floats, width: Floats, most: Integers, now: Pulses
) -> Pulses:
    """The best of some even trains, and of the pulses that there are `now`, each refined.

    The first `slow` sources are slow noise, against which even spacing is best already. Each pulse
    is `width` long, and a window takes `most` at most.
    """
    starts, refined = _promising(angles, slow, cost, width, most)
    for count in np.unique(now.number[now.number > 0]):
        rows: Integers = np.flatnonzero(now.number == count)
        starts.append((rows, now.centres[rows, :count]))
        refined[rows] = True
    best = Pulses(np.ones((len(cost), COUNTS[-1])), np.zeros(len(cost), int))
    least = np.full(len(cost), np.inf)
    for rows, times in starts:
        count = times.shape[1]
        for step in range(_STEPS + 1):
            times = _apart(times, width[rows, None])
            left, slopes = _left_by(angles, rows, times)
            error = np.square(left).sum(axis=1) + cost[rows] * count
            better = error < least[rows]
            won = rows[better]
            best.centres[won, :count], best.centres[won, count:] = times[better], 1
            best.number[won], least[won] = count, error[better]
            going = refined[rows] & (cost[rows] * count < _WORTH * least[rows])
            if step == _STEPS or not going.any():
                break
            change = _gauss_newton(left[going], slopes[going], _DAMPING / 10**step)
            rows, times = rows[going], times[going] + change
    return best


def _promising(
    angles: Floats, slow: int, cost: Floats, width: Floats, most: Integers
) -> tuple[list[tuple[Integers, Floats]], Booleans]:
    """Even trains, as windows and times for each count; and where refining them is worth it."""
    counts = COUNTS[most.max() >= COUNTS]
    even, weights = _even_trains(len(counts), angles.shape[2])
    squares = np.square(angles.reshape(-1, angles.shape[2]) @ weights)
    squares = squares.reshape(*angles.shape[:2], len(counts), len(_SHIFTS))
    crosstalk = squares[:, slow:].sum(axis=1)
    errors = crosstalk + squares[:, :slow].sum(axis=1) + np.outer(cost, counts)[:, :, None]
    # A pulse that would stick out of the window is pushed in, which leaves some of each angle.
    pushed = width[:, None, None] / 2 - np.minimum(_SHIFTS, 1 - _SHIFTS) / counts[:, None]
    unbalanced = np.square(2 * pushed.clip(0)) * bare_error(angles)[:, None, None]
    errors, crosstalk = errors + unbalanced, crosstalk + unbalanced
    errors[counts > most[:, None]] = np.inf
    # Of equal trains, the first is taken whatever the rounding.
    shifts = (errors * (1 + 1e-6 * np.arange(len(_SHIFTS)))).argmin(axis=2)[:, :, None]
    errors, crosstalk = (np.take_along_axis(x, shifts, 2)[:, :, 0] for x in (errors, crosstalk))
    promise = errors - (1 - _REFINED) * crosstalk
    hopeful = promise < _WORTH * errors.min(axis=1, keepdims=True)
    hopeful &= promise.argsort(axis=1).argsort(axis=1) < _STARTS
    refined = hopeful.any(axis=1)
    hopeful[np.arange(len(errors)), errors.argmin(axis=1)] = True
    kinds = ((k, np.flatnonzero(hopeful[:, k])) for k in np.flatnonzero(hopeful.any(axis=0)))
    return [(rows, even[k, shifts[rows, k, 0], : counts[k]]) for k, rows in kinds], refined


def bare_error(angles: Floats) -> Floats:
    return np.asarray(np.square(angles[:, :, -1]).sum(axis=1))


def error_of(angles: Floats, centres: Floats) -> Floats:
    """Without the pulses' own cost. Two pulses at 1 are as good as none."""
    left, _ = _left_by(angles, np.arange(len(angles)), centres)
    return np.asarray(np.square(left).sum(axis=1))


def _apart(times: Floats, width: Floats) -> Floats:
    """In order, with no overlap, and inside the window."""
    count = times.shape[1]
    packed = (np.arange(count) + 0.5) * width
    slack = np.minimum(np.maximum(times - packed, 0), 1 - count * width)
    return np.asarray(packed + np.maximum.accumulate(slack, axis=1))


def _left_by(angles: Floats, rows: Integers, times: Floats) -> tuple[Floats, Floats]:
    """Each source's angle at the end, and its slope in each pulse's time."""
    cells = angles.shape[2] - 1
    cell = np.minimum((times * cells).astype(int), cells - 1)
    below = angles[rows[:, None], :, cell]
    rise = angles[rows[:, None], :, cell + 1] - below
    # A pulse adds the angle so far, times the sign before it less the sign after.
    turns = np.tile([2.0, -2.0], times.shape[1] // 2)
    left = turns @ below + ((turns * (times * cells - cell))[:, None] @ rise)[:, 0]
    return left + angles[rows, :, -1], rise * (turns * cells)[:, None]


def _gauss_newton(left: Floats, slopes: Floats, damping: float) -> Floats:
    curvature, each = slopes @ slopes.transpose(0, 2, 1), np.arange(slopes.shape[1])
    curvature[:, each, each] += damping * curvature[:, each, each].mean(1, keepdims=True) + 1e-12
    return np.asarray(-np.linalg.solve(curvature, slopes @ left[:, :, None])[:, :, 0])


@lru_cache(maxsize=128)
def _even_trains(kinds: int, samples: int) -> tuple[Floats, Floats]:
    """Their times, (counts, shifts, pulses), and the samples' weights in each one's angle."""
    times = np.ones((kinds, len(_SHIFTS), COUNTS[kinds - 1]))
    for kind, count in enumerate(COUNTS[:kinds]):
        times[kind, :, :count] = (np.arange(count) + _SHIFTS[:, None]) / count
    flat = times.reshape(-1, times.shape[2])
    weights, _ = _left_by(np.eye(samples)[None], np.zeros(len(flat), int), flat)
    return times, np.ascontiguousarray(weights.T)
