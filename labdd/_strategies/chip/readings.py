"""From the shares of shots that read 1 to scores, with the readout's errors taken out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labdd._backend.chip import STATES, Experiment
from labdd._base.arrays import Floats

LEAST_CONTRAST = 0.3  # Below it a qubit would need over ten times the shots of a good one.
_TO_PROCESS = 1.5  # The process infidelity over the mean infidelity of the six states.


class Raw(NamedTuple):
    """`ones` is (circuits, qubits), from `shots` of each circuit."""

    experiment: Experiment
    shots: int
    ones: Floats

    def variance(self, ones: Floats, circuits: int = 1) -> Floats:
        """Of a share of the shots. Half a count either way keeps it from ever being zero."""
        shots = self.shots * circuits
        chance = (ones * shots + 0.5) / (shots + 1)
        return np.asarray(chance * (1 - chance) / shots)


class Readout:
    """Each qubit's chance of reading 1 from |0⟩, and how much more it is from |1⟩."""

    def __init__(self, raw: Raw) -> None:
        excited = letters(raw.experiment.prepare)[:, 0] == "1"
        self.floor, self.top = raw.ones[~excited].mean(axis=0), raw.ones[excited].mean(axis=0)
        self.floor_variance = raw.variance(self.floor, int((~excited).sum()))
        self.top_variance = raw.variance(self.top, int(excited.sum()))
        self.alive = self.top - self.floor >= LEAST_CONTRAST
        self.contrast = np.where(self.alive, self.top - self.floor, np.nan)
        self.dead = {
            qubit: f"it reads 1 in {floor:.0%} of shots from |0⟩, and in {top:.0%} after a π pulse"
            for qubit, floor, top, alive in zip(
                raw.experiment.qubits, self.floor, self.top, self.alive, strict=True
            )
            if not alive
        }


@dataclass(frozen=True)
class Corrected:
    """One experiment, by its round's readout. A dead qubit's column is NaN."""

    raw: Raw
    readout: Readout

    @property
    def experiment(self) -> Experiment:
        return self.raw.experiment

    @cached_property
    def chance(self) -> Floats:
        """That a qubit was not in the state expected: (circuits, qubits)."""
        return np.asarray((self.raw.ones - self.readout.floor) / self.readout.contrast)

    @cached_property
    def variance(self) -> Floats:
        """Of `chance`, from its own shots."""
        return np.asarray(self.raw.variance(self.raw.ones) / self.readout.contrast**2)


@dataclass(frozen=True)
class Memory:
    """Scores of `qubits`, or differences of them, from circuits in random `states`.

    `values` and `variance` are (circuits, qubits). `common` is the variance that the readout's
    calibration adds to a qubit's score.
    """

    qubits: Sequence[int]
    states: np.ndarray
    values: Floats
    variance: Floats
    common: Floats

    @classmethod
    def of(cls, found: Corrected, qubits: Sequence[int]) -> Memory:
        kept = [found.experiment.qubits.index(qubit) for qubit in qubits]
        readout, mean = found.readout, found.chance.mean(axis=0)
        common = (1 - mean) ** 2 * readout.floor_variance + mean**2 * readout.top_variance
        return cls(
            qubits,
            letters(found.experiment.prepare)[:, kept],
            _TO_PROCESS * found.chance[:, kept],
            _TO_PROCESS**2 * found.variance[:, kept],
            (_TO_PROCESS**2 * common / readout.contrast**2)[kept],
        )

    def __sub__(self, other: Memory) -> Memory:
        """For two of one round, which share their states and their calibration."""
        values, variance = self.values - other.values, self.variance + other.variance
        return Memory(self.qubits, self.states, values, variance, 0 * self.common)

    @property
    def scores(self) -> Floats:
        return np.asarray(self.values.mean(axis=0))

    @property
    def freedom(self) -> int:
        return len(self.values) - len(STATES)

    @property
    def errors(self) -> Floats:
        return np.asarray(np.sqrt(self.own_errors**2 + self.common))

    @property
    def own_errors(self) -> Floats:
        """Without the calibration's, which does not change how paddings rank."""
        return np.asarray(np.sqrt(self._of_mean(self._scatter, self.variance)))

    def mean(self) -> tuple[float, float]:
        """Over the qubits, with its error. Neighbours stray together, so circuits are summed."""
        own = self._of_mean(self._scatter.sum(axis=1), self.variance.sum(axis=1))
        return float(self.scores.mean()), float(np.sqrt(own + self.common.sum()) / len(self.qubits))

    @property
    def _scatter(self) -> Floats:
        """What is left beside a qubit's own state: shot noise, and its neighbours' states.

        Its own six states are all measured equally often, so they add nothing to the error.
        """
        scatter = self.values.copy()
        for state in STATES:
            here = self.states == state
            scatter -= here * (self.values * here).sum(axis=0) / here.sum(axis=0)
        return scatter

    def _of_mean(self, scatter: Floats, variance: Floats) -> Floats:
        seen = (scatter**2).sum(axis=0) / self.freedom
        return np.asarray(np.maximum(seen, variance.mean(axis=0)) / len(scatter))


def letters(circuits: Sequence[str]) -> np.ndarray:
    return np.array([list(circuit) for circuit in circuits])
