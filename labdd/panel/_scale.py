"""Scores on a log axis, although noise can take an infidelity to zero or below."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from labdd._base.arrays import Floats


@dataclass(frozen=True)
class Scale:
    """It maps scores to heights. `signed` is linear within ±`core`, and logarithmic outside."""

    kind: Literal["linear", "log", "signed"] = "linear"
    core: float = 1.0

    @classmethod
    def logarithmic(cls, scores: Floats, errors: Floats) -> Scale:
        """A log scale with room for all of these scores and their error bars."""
        if (scores > errors).all():
            return cls("log")
        # Decades below the noise would only stretch the axis.
        sizes = np.maximum(np.abs(scores), errors)
        return cls(
            "signed", 10.0 ** round(math.log10(sizes[sizes > 0].min() if sizes.any() else 1))
        )

    def __call__(self, scores: ArrayLike) -> Floats:
        values = np.asarray(scores, dtype=float)
        if self.kind != "signed":
            return np.log10(values) if self.kind == "log" else values
        size = np.abs(values) / self.core
        return np.asarray(np.sign(values) * (np.minimum(size, 1) + np.log10(np.maximum(size, 1))))

    def scores(self, heights: ArrayLike) -> Floats:
        """The inverse."""
        values = np.asarray(heights, dtype=float)
        if self.kind == "linear":
            return values
        values = values.clip(-100, 100)  # However far the user zooms out.
        if self.kind == "log":
            return np.asarray(10.0**values)
        return (
            np.where(abs(values) < 1, values, np.sign(values) * 10 ** (abs(values) - 1)) * self.core
        )
