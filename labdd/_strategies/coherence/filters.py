"""Filter functions of evenly spaced π pulses.

Gaussian noise in the detuning, with the one-sided spectrum S in Hz²/Hz, shrinks the transverse
Bloch vector by exp(−2π² ∫ S(f) |Y(f)|² df). Y is the Fourier transform of the sign that the pulses
give to the detuning: ±1 between them, and the cosine of the angle turned during one.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from labdd._base.arrays import Floats
from labdd._sequences.gates import phase_gate
from labdd._sequences.timing import Pulse, Timing

_CELLS = 256  # To each unit of frequency × spacing. The passbands lie at 1/2, 3/2, 5/2, …
_REACH = 32
_STEPS = 128


def filter_function(frequencies: Floats, pulses: int, spacing: float, timing: Timing) -> Floats:
    """|Y|² in s², for pulses in the middle of slots that are `spacing` long."""
    x = frequencies * spacing
    return spacing**2 * _envelope(x, spacing, timing) * _comb(x, pulses)


def weights(grid: Floats, pulses: int, spacing: float, timing: Timing) -> Floats:
    """The exponent is `weights @ S(grid)`, where `grid` is even in log f and covers the filter.

    The comb's teeth may be far narrower than the grid, so they are integrated first.
    """
    x = np.arange(1, _CELLS * _REACH + 1) / _CELLS
    areas = np.tile(np.roll(_teeth(pulses), -1), _REACH)
    parts = 2 * math.pi**2 * spacing * _envelope(x, spacing, timing) * areas
    place = np.interp(np.log(x / spacing), np.log(grid), np.arange(len(grid)))
    below = np.minimum(place.astype(int), len(grid) - 2)
    above = parts * (place - below)
    return np.asarray(
        np.bincount(below, parts - above, len(grid)) + np.bincount(below + 1, above, len(grid))
    )


def _comb(x: Floats, pulses: int) -> Floats:
    """How the pulses interfere: `pulses`² in each passband."""
    offset = x % 1 - 0.5
    return np.asarray((pulses * np.sinc(pulses * offset) / np.sinc(offset)) ** 2)


@lru_cache(maxsize=512)
def _teeth(pulses: int) -> Floats:
    """The comb's area in each cell of one period."""
    samples = 4 * math.ceil(pulses / _CELLS)
    x = ((np.arange(_CELLS * samples) + 0.5) / samples - 0.5) / _CELLS
    return np.asarray(_comb(x, pulses).reshape(_CELLS, samples).mean(axis=1) / _CELLS)


def _envelope(x: Floats, spacing: float, timing: Timing) -> Floats:
    """|Y|² of one slot, over the square of its length."""
    squares, turns = _turn(timing)
    turn = np.interp((x * timing.width / spacing) ** 2, squares, turns)
    return np.asarray(((turn - np.cos(math.pi * x)) / (math.pi * x)) ** 2)


@lru_cache(maxsize=4)
def _turn(timing: Timing) -> tuple[Floats, Floats]:
    """The spectrum of the sign's change in one pulse, against (frequency × width)²."""
    rates = timing.rates(Pulse(0, timing.width, phase_gate(0)), _STEPS)[:, 0]
    falls = -np.diff(np.cos(np.cumsum([0, *rates]) * timing.width / _STEPS)) / 2
    times = (np.arange(_STEPS) + 0.5) / _STEPS - 0.5
    products = np.linspace(0, _REACH, 2048)
    return products**2, np.cos(2 * math.pi * np.outer(products, times)) @ falls
