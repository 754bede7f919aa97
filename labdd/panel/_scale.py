"""Scores on a log axis, although noise can take an infidelity to zero or below."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from labdd._arrays import Booleans, Floats


@dataclass(frozen=True)
class Scale:
    """Logarithmic down to `floor`, where anything lower is drawn and marked. Or else linear."""

    floor: float | None = None

    @classmethod
    def logarithmic(cls, scores: Floats, errors: Floats) -> Scale:
        """Linear if there is no positive score at all."""
        if not (scores > 0).any():
            return cls()
        # A score far inside its error bar is zero to rounding, and must not stretch the axis.
        sizes = np.where(scores > errors / 10, scores, errors)
        return cls(float(sizes[sizes > 0].min()) / 2)

    def __call__(self, scores: ArrayLike) -> Floats:
        values = np.asarray(scores, dtype=float)
        return values if self.floor is None else np.log10(np.maximum(values, self.floor))

    def below(self, scores: ArrayLike) -> Booleans:
        return np.asarray(scores) < (-np.inf if self.floor is None else self.floor)
