"""The pulses' faults that the model knows. Times are in pulse widths, and drives in π a width."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Complexes, Floats


class Term(NamedTuple):
    """A share of a pulse's amplitude. `size` is how large it may well be, before any score.

    A `rare` one is held near zero unless the scores ask for it. `fault` is what it is reported as.
    """

    name: str
    size: float
    fault: str
    parts: int = 2
    rare: bool = True


SHAPE_TERMS = (
    Term("amplitude", 0.05, "amplitude", parts=1, rare=False),
    Term("drive_spread", 0.04, "drive_spread", parts=1, rare=False),
    Term("stark_shift", 0.02, "pulse_shape", parts=1),
    Term("rising_edge", 0.02, "pulse_shape"),
    Term("falling_edge", 0.02, "pulse_shape"),
    Term("echo", 0.02, "pulse_shape"),
)
"""Alike in every pulse. Two parts are one in phase with the pulse, and one in quadrature."""

DRIVE_TERMS = (
    Term("carrier_leak", 0.003, "carrier_leak", rare=False),
    Term("q_line", 0.05, "iq", rare=False),
    Term("x_paths", 0.02, "opposite_paths"),
    Term("y_paths", 0.02, "opposite_paths"),
    Term("oblique_phases", 0.01, "oblique_phases"),
    Term("memory", 0.02, "pulse_memory"),
    Term("memory_over_idles", 0.02, "pulse_memory"),
    Term("fading_memory", 0.02, "pulse_memory"),
    Term("older_memory", 0.01, "pulse_memory"),
    Term("fast_droop", 0.02, "droop"),
    Term("slow_droop", 0.04, "droop"),
    Term("short_tail", 0.01, "tail"),
    Term("medium_tail", 0.002, "tail"),
    Term("long_tail", 0.0005, "tail"),
)
"""Each adds a complex multiple of something to a pulse's drive: see `kernels.patterns`."""

TAIL_TIMES = np.array([3.0, 15.0, 75.0])
FADING_TIME = 6.0  # Of the fading memory and of the fast droop.
ECHO_DELAY = 1.25  # After the pulse's end. With the falling edge, it stands for any short echo.

TERMS = SHAPE_TERMS + DRIVE_TERMS
_ENDS = np.cumsum([term.parts for term in TERMS])
PLACES = {t.name: slice(end - t.parts, end) for t, end in zip(TERMS, _ENDS.tolist(), strict=True)}
"""Where each term lies in a vector of real values."""
SIZES = np.array([term.size for term in TERMS for _ in range(term.parts)])
RARE = np.array([term.rare for term in TERMS for _ in range(term.parts)])
SPREAD = PLACES["drive_spread"].start
SHAPE_VALUES = sum(term.parts for term in SHAPE_TERMS)
RARE_GROUPS = [slice(SPREAD + 1, SHAPE_VALUES), *(PLACES[t.name] for t in DRIVE_TERMS if t.rare)]
"""The values that come and go together. Any distortion of a pulse needs several shape terms."""


def value_of(values: Floats, name: str) -> Complexes:
    """One term, from vectors (..., values)."""
    parts = values[..., PLACES[name]]
    return np.asarray(parts @ np.array([1, 1j])[: parts.shape[-1]])


def drive_values(values: Floats) -> Complexes:
    return np.asarray(values[..., SHAPE_VALUES::2] + 1j * values[..., SHAPE_VALUES + 1 :: 2])
