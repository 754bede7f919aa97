"""Uhrig's unevenly spaced pulses (UDD), and their nesting (QDD), on a grid of equal slots."""

from __future__ import annotations

import re
from functools import cache

import numpy as np

from labdd._base.arrays import Floats
from labdd._sequences.gates import IDLE, Gate, phase_gate
from labdd._sequences.space import MAX_LENGTH

_NAME = re.compile(r"UDD(2|4|6|8|10|12|14|16)|QDD([246])")
_SLACK = 0.05


@cache
def uneven(name: str) -> tuple[Gate, ...] | None:
    """One cycle of UDDn or QDDn, or None for another name.

    It has the fewest slots that cancel a static detuning exactly, and put each pulse within 5%
    of its shorter gap of where it belongs. All may come half a slot late, which repeats alike.
    """
    if not (match := _NAME.fullmatch(name)):
        return None
    shares = _uhrig(int(match[1] or match[2]))
    timed = dict.fromkeys(shares.tolist(), phase_gate(90 if match[1] else 0))
    if match[2]:
        edges = np.r_[0, shares, 1]
        inner = edges[:-1, None] + np.diff(edges)[:, None] * shares
        timed |= dict.fromkeys(inner.ravel().tolist(), phase_gate(90))
    times = np.array(sorted(timed))
    gaps = np.diff(np.r_[times[-1] - 1, times, times[0] + 1])
    slack = _SLACK * np.minimum(gaps[:-1], gaps[1:])
    for length in range(2 * len(times), MAX_LENGTH + 1, 2):
        for centre in (0.5, 0.0):
            places = np.round(times * length - centre).astype(int)
            balanced = 2 * (places[1::2] - places[::2]).sum() == length
            if balanced and (np.abs((places + centre) / length - times) <= slack).all():
                placed = dict(zip(places.tolist(), map(timed.get, times.tolist()), strict=True))
                return tuple(placed.get(slot) or IDLE for slot in range(length))
    return None


def _uhrig(pulses: int) -> Floats:
    return np.sin(np.pi * np.arange(1, pulses + 1) / (2 * pulses + 2)) ** 2
