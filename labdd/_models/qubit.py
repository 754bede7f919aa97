"""The fitted qubit, as a run's record keeps it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labdd._base.arrays import Floats
from labdd._models.line import DETUNINGS, Gaussians, Histogram, Line
from labdd._models.losses import LOSSES, Band
from labdd._models.terms import PLACES, SIZES


@dataclass(frozen=True, eq=False)
class Qubit:
    """Before any fit, it is a typical qubit about which all is in doubt."""

    width: float
    """Of a pulse, in seconds: the unit of the model's times."""
    values: Floats = field(default_factory=lambda: np.zeros(len(SIZES)))
    """The pulses' faults, as `terms.PLACES` lays them out."""
    rates: Floats = field(default_factory=lambda: np.zeros(len(LOSSES)))
    """Of each of `losses.LOSSES`, and then of each of the `bands`."""
    line: Line = field(default_factory=Histogram)
    bands: tuple[Band, ...] = ()
    doubt: Floats = field(default_factory=lambda: np.diag(np.r_[SIZES / 3, np.zeros(len(LOSSES))]))
    """Times its transpose, the covariance of `vector`, less a histogram's cells."""
    misfit: float = 0.05
    """The share of a score by which the model misses it, shot noise apart."""
    noise: Floats = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    """The variance of a score from one shot a setting, as a parabola in the score."""
    searched: float = 0.0
    """The shots a setting, over all scores, when other qubits were last sought."""

    @property
    def vector(self) -> Floats:
        """All that a fit moves."""
        return np.concatenate([self.values, self.rates, self.line.vector])

    def moved(self, step: Floats, least_rate: float = 0.0) -> Qubit:
        """With that added to `vector`, or to the start of it."""
        vector = self.vector
        vector[: len(step)] += step
        values, rates, line = np.split(vector, np.cumsum([len(self.values), len(self.rates)]))
        moved = replace(self.line, vector=line.clip(0) if self.line.positive else line)
        return replace(self, values=values, rates=rates.clip(least_rate), line=moved)

    def draws(self, count: int, rng: np.random.Generator) -> list[Qubit]:
        """Qubits that the scores allow as well, in opposite pairs.

        A rate may be negative: losses stand in for one another, and cutting each off at zero
        would raise their sum.
        """
        steps = rng.normal(size=(count // 2, self.doubt.shape[1])) @ self.doubt.T
        return [self.moved(step, least_rate=-np.inf) for step in (*steps, *-steps)]

    def to_json(self) -> dict[str, Any]:
        line, rabi = self.line, 1 / (2 * self.width)
        if isinstance(line, Gaussians):
            shape = dict(zip(("centre_hz", "splitting_hz", "sigma_hz"), line.shape, strict=True))
            described = {name: value * rabi for name, value in shape.items()}
            described |= {"count": line.count}
        else:
            described = {"detunings_hz": (DETUNINGS * rabi).round().tolist()}
        names = (*LOSSES, *(f"band_{k}" for k in range(len(self.bands))))
        return {
            "pulse_width_s": self.width,
            "shares_of_a_pulse": {name: self.values[at].tolist() for name, at in PLACES.items()},
            "line": described | {"vector": line.vector.tolist()},
            "losses_in_pulse_widths": dict(zip(names, self.rates.tolist(), strict=True)),
            "bands": [band._asdict() | {"hz": band.frequency / self.width} for band in self.bands],
            "doubt": self.doubt.tolist(),
            "misfit": self.misfit,
            "noise": self.noise.tolist(),
            "searched": self.searched,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Qubit:
        line, bands = data["line"], tuple(Band(b["frequency"], b["share"]) for b in data["bands"])
        names, vector = (*LOSSES, *(f"band_{k}" for k in range(len(bands)))), line["vector"]
        return cls(
            data["pulse_width_s"],
            np.concatenate([data["shares_of_a_pulse"][name] for name in PLACES]),
            np.array([data["losses_in_pulse_widths"][name] for name in names]),
            Gaussians(np.array(vector), line["count"])
            if "count" in line
            else Histogram(np.array(vector)),
            bands,
            np.array(data["doubt"]),
            data["misfit"],
            np.array(data["noise"]),
            data["searched"],
        )
