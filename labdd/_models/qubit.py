"""The fitted qubit, as a run's record keeps it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labdd._base.arrays import Floats
from labdd._models.line import DETUNINGS, bell
from labdd._models.losses import LOSSES
from labdd._models.terms import PLACES, SIZES


@dataclass(frozen=True, eq=False)
class Qubit:
    """Before any fit, it is a typical qubit about which all is in doubt."""

    width: float
    """Of a pulse, in seconds: the unit of the model's times."""
    values: Floats = field(default_factory=lambda: np.zeros(len(SIZES)))
    """The pulses' faults, as `terms.PLACES` lays them out."""
    weights: Floats = field(default_factory=lambda: (bell(0.15) + bell(0.01)) / 2)
    """The share of the line at each of `line.DETUNINGS`."""
    rates: Floats = field(default_factory=lambda: np.zeros(len(LOSSES)))
    """Of each of `losses.LOSSES`."""
    doubt: Floats = field(
        default_factory=lambda: np.eye(len(SIZES) + len(LOSSES), len(SIZES)) * SIZES / 3
    )
    """Times its transpose, the covariance of `values` and `rates`."""
    misfit: float = 0.05
    """The share of a score by which the model misses it, shot noise apart."""
    noise: Floats = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    """The variance of a score from one shot a setting, as a parabola in the score."""

    def to_json(self) -> dict[str, Any]:
        cells = np.flatnonzero(self.weights)
        return {
            "pulse_width_s": self.width,
            "terms_as_shares_of_a_pulse": {n: self.values[at].tolist() for n, at in PLACES.items()},
            "line": {
                "detuning_hz": (DETUNINGS[cells] / (2 * self.width)).tolist(),
                "weight": self.weights[cells].tolist(),
            },
            "losses_in_pulse_widths": dict(zip(LOSSES, self.rates.tolist(), strict=True)),
            "doubt": self.doubt.tolist(),
            "misfit": self.misfit,
            "noise": self.noise.tolist(),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Qubit:
        width, line, weights = data["pulse_width_s"], data["line"], np.zeros(len(DETUNINGS))
        cells = np.abs(np.subtract.outer(DETUNINGS / (2 * width), line["detuning_hz"])).argmin(0)
        weights[cells] = line["weight"]
        return cls(
            width,
            np.concatenate([data["terms_as_shares_of_a_pulse"][name] for name in PLACES]),
            weights,
            np.array([data["losses_in_pulse_widths"][name] for name in LOSSES]),
            np.array(data["doubt"]),
            data["misfit"],
            np.array(data["noise"]),
        )
