"""The noise of a score, from what it is expected to be and not from what it was."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._sequences.space import SequenceSpace


class Measured(NamedTuple):
    """One batch. `shots` is 1 where none were taken."""

    space: SequenceSpace
    indices: Integers
    cycles: int
    shots: int
    scores: Floats
    errors: Floats


def variances(scores: Floats, errors: Floats, shots: Floats, expected: Floats) -> Floats:
    """With few shots, a score that is low by luck has a small error too, and would weigh too much.

    So a shot's variance is fitted as a parabola in the score, and read off at `expected`.
    """
    each = errors**2 * shots
    if not each.any() or len(each) < 10:
        return errors**2
    scale = np.abs(scores).max() or 1.0
    curve = np.linalg.lstsq(np.vander(scores / scale, 3), each, rcond=1e-6)[0]
    at = np.clip(expected, scores.min(), scores.max()) / scale
    return np.asarray(np.maximum(np.polyval(curve, at), each[each > 0].min()) / shots)
