"""Where to put the pulses of one window, by least squares. Time runs from 0 to 1 across it.

Each row of `phases` is one source of error: the angle that it would have built up by each of
some evenly spaced times, with no pulses. A pulse turns the sign of what follows. The window's
error is the sum of the angles' squares at its end, and a `cost` for each pulse.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from labdd._base.arrays import Floats, Integers

# Even trains are the starting points: so many pulses, the first so far into its share of the time.
COUNTS = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48)
_SHIFTS = np.array([4, 2, 6, 3, 5, 1, 7, 0, 8]) / 8
_STARTS = 4  # Trains of as many different counts are refined, side by side.
_STEPS = 3  # The angles are piecewise linear in the times, so few steps are needed.
_REFINED = 0.2  # The share of an even train's error that refining is expected to leave.
_DAMPING = 0.02  # Of the mean curvature. It keeps a step within reach of the linear model.


def place(phases: Floats, cost: float, width: float, most: int) -> Floats:
    """The centres of an even number of pulses, each `width` long, and no more than `most`."""
    counts = [count for count in COUNTS if count <= most]
    times, weights = _even_trains(len(counts), phases.shape[1])
    errors = np.square(weights @ phases.T).sum(axis=-1)
    # The first pulse of some would begin before the window does.
    edge = np.minimum(_SHIFTS, 1 - _SHIFTS) / np.array(counts)[:, None]
    errors += np.square(np.maximum(width / 2 - edge, 0)) * _steepness(phases)
    shifts = (errors * (1 - 1e-9) + 1e-9 * cost * np.arange(len(_SHIFTS))).argmin(axis=1)
    left, pulses = errors[np.arange(len(counts)), shifts], cost * np.array(counts)
    best = int((left + pulses).argmin())
    hopeful = [k for k in np.argsort(_REFINED * left + pulses)[: _STARTS - 1] if k != best]
    chosen = [best, *(k for k in hopeful if pulses[k] < left[best] + pulses[best])]
    lengths = np.array(counts)[chosen]
    starts = times[chosen, shifts[chosen], : lengths.max()]
    return _refine(phases, starts, lengths, cost, width)


def error_of(phases: Floats, centres: Floats) -> float:
    """Without the pulses' own cost."""
    angles, _ = _angles(phases, centres[None], _turns(len(centres))[None])
    return float(np.square(angles).sum())


def _refine(phases: Floats, times: Floats, counts: Integers, cost: float, width: float) -> Floats:
    """Damped Gauss-Newton steps on several trains at once. Gives the best that any reached."""
    order = np.arange(times.shape[1])
    turns = _turns(len(order)) * (order < counts[:, None])
    packed, room = (order + 0.5) * width, 1 - counts[:, None] * width
    best, least = times[0], np.inf
    for step in range(_STEPS + 1):
        # In order, apart and inside the window.
        times = packed + np.maximum.accumulate(np.minimum(np.maximum(times - packed, 0), room), 1)
        angles, slopes = _angles(phases, times, turns)
        errors = np.square(angles).sum(axis=1) + cost * counts
        if errors[k := int(errors.argmin())] < least:
            best, least = times[k, : counts[k]], errors[k]
        if step == _STEPS or least < cost * (counts.min() + 0.1):
            break
        curvature = slopes @ slopes.transpose(0, 2, 1)
        damping = _DAMPING / 10**step * np.einsum("kii->k", curvature) / counts + 1e-12
        curvature[:, order, order] += damping[:, None]
        times = times - np.linalg.solve(curvature, slopes @ angles[:, :, None])[:, :, 0]
    return np.asarray(best)


def _angles(phases: Floats, times: Floats, turns: Floats) -> tuple[Floats, Floats]:
    """Each source's angle at the end, (trains, sources), and its slope in each pulse's time."""
    cells = phases.shape[1] - 1
    cell = np.minimum((times * cells).astype(int), cells - 1)
    below = phases.T[cell]
    rise = phases.T[cell + 1] - below
    reached = below + rise * (times * cells - cell)[:, :, None]
    angles = (turns[:, None] @ reached)[:, 0] + (phases[:, -1] - phases[:, 0])
    return angles, rise * (turns * cells)[:, :, None]


def _turns(count: int) -> Floats:
    """What a pulse adds of the angle so far: the sign before it, less the sign after."""
    return np.tile([2.0, -2.0], count // 2)


def _steepness(phases: Floats) -> float:
    """About how fast the error grows with the square of a pulse's displacement."""
    return 4 * float(np.square(phases[:, -1] - phases[:, 0]).sum())


@lru_cache(maxsize=128)
def _even_trains(kinds: int, samples: int) -> tuple[Floats, Floats]:
    """Their times, (counts, shifts, pulses), and the weights that give their angles."""
    times = np.ones((kinds, len(_SHIFTS), COUNTS[kinds - 1]))
    weights = np.empty((kinds, len(_SHIFTS), samples))
    for k, count in enumerate(COUNTS[:kinds]):
        times[k, :, :count] = (np.arange(count) + _SHIFTS[:, None]) / count
        turns = np.tile(_turns(count), (len(_SHIFTS), 1))
        weights[k], _ = _angles(np.eye(samples), times[k, :, :count], turns)
    return times, weights
