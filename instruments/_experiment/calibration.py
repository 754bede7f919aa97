"""Readout calibration from |0⟩ and |1⟩ shots that are spread through every program.

The same shots show whether readings still belong to the shots that they are credited to.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from labdd._arrays import Complexes, Floats

from .._faults import Fault

Discriminator = Literal["threshold", "average"]
GROUP = (0, 1, 0, 0)
"""One group of calibration shots: a |0⟩ before the |1⟩, one after it, and one clear of it."""
_BEFORE, _EXCITED, _AFTER, _CLEAR = range(4)
_GROUND = [_BEFORE, _AFTER, _CLEAR]
_SIGNIFICANT = 5
_MAX_LEAK = 0.03


def groups(sequences: int, shots: int) -> int:
    """The groups in each round, when a round has six shots of every sequence.

    They raise a score's standard error by a factor of at most √(1 + 1 / max(2, √sequences)).
    """
    return max(4, math.ceil(2 * math.sqrt(sequences)), math.ceil(100 / shots))


@dataclass(frozen=True, eq=False)
class Calibration:
    """Maps a reading to an unbiased estimate of the population of |1⟩."""

    levels: tuple[complex, complex]
    discriminator: Discriminator
    marks: Floats
    """What `_mark` makes of the calibration shots, (groups in the order played, 4)."""

    @classmethod
    def fit(
        cls, readings: Complexes, discriminator: Discriminator, in_order: bool = True
    ) -> Calibration:
        """Raises a `Fault` unless the readings, (groups, 4), are aligned and show contrast.

        Only shots that were played `in_order` can show a leak or a slip.
        """
        means = readings.mean(axis=0)
        # Taking each place's own scatter keeps the test sharp when the shots are shifted.
        error = math.sqrt(readings.var(axis=0).mean() / len(readings)) or 1e-300
        brightest = int(np.abs(means - np.median(means.real) - 1j * np.median(means.imag)).argmax())
        others = np.delete(means, brightest).mean()
        if abs(means[brightest] - others) < _SIGNIFICANT * error * math.sqrt(4 / 3):
            raise Fault(
                f"|0⟩ and |1⟩ read alike in {readings.size} calibration shots. The qubit has "
                "stopped responding, or its contrast is too low for so few shots."
            )
        levels = complex(means[_GROUND].mean()), complex(means[_EXCITED])
        if brightest != _EXCITED:
            raise Fault(
                "The |1⟩ calibration shots show up in their neighbours' places: the readings "
                "are shifted, or the readout lags by more than a shot."
            )
        calibration = cls(levels, discriminator, _mark(readings, levels, discriminator))
        if calibration.contrast <= 0:
            raise Fault("No threshold tells |0⟩ from |1⟩. Use discriminator: average.")
        leak, error = calibration.leak
        if in_order and abs(leak) > max(_MAX_LEAK, _SIGNIFICANT * error):
            raise Fault(
                f"{leak:.0%} of each shot leaks into the next. The reset_time is too short for "
                "the qubit, or the readout's filter is too slow."
            )
        if in_order and _slipped(_mark(readings, levels, "threshold")):
            raise Fault("A stretch of the readings is shifted by one shot.")
        return calibration

    @property
    def contrast(self) -> float:
        return float(self.marks[:, _EXCITED].mean() - self.marks[:, _GROUND].mean())

    @property
    def leak(self) -> tuple[float, float]:
        """How much of a |1⟩ is left in the next shot, and the standard error of that."""
        excess = (self.marks[:, _AFTER] - self.marks[:, _CLEAR]) / self.contrast
        return float(excess.mean()), float(excess.std() / math.sqrt(len(excess)))

    def populations(self, readings: Complexes) -> Floats:
        marks = _mark(readings, self.levels, self.discriminator)
        return np.asarray((marks - self.marks[:, _GROUND].mean()) / self.contrast)

    def variance(self, population: Floats) -> Floats:
        """What the calibration's own noise adds to the variance of a mean population."""
        ground, excited = (
            (marks.var(ddof=1) + self.doubt(marks.size)) / marks.size
            for marks in (self.marks[:, _GROUND], self.marks[:, _EXCITED])
        )
        variance = (1 - population) ** 2 * ground + population**2 * excited
        return np.asarray(variance / self.contrast**2)

    def doubt(self, shots: int) -> float:
        """The variance of one count in `shots`, so that a perfect record keeps an error bar."""
        return 1 / shots if self.discriminator == "threshold" else 0.0


def _mark(readings: Complexes, levels: tuple[complex, complex], how: Discriminator) -> Floats:
    """The position along the line from |0⟩ to |1⟩, or which half of it a reading is in."""
    along = ((readings - levels[0]) / (levels[1] - levels[0])).real
    return np.asarray(along > 0.5 if how == "threshold" else along, dtype=float)


def _slipped(bits: Floats) -> bool:
    """Whether some run of groups is far likelier one shot early or late than in its place.

    This finds a lost trigger that an added one hides from the count. It is a CUSUM test on the
    log-likelihood ratio, which cries wolf in fewer than one batch of 100,000.
    """
    dark, bright = ((b.sum() + 1) / (b.size + 2) for b in (bits[:, _CLEAR], bits[:, _EXCITED]))
    is_excited = np.where(bits, math.log(bright / dark), math.log((1 - bright) / (1 - dark)))
    evidence = np.cumsum(is_excited[:, [_BEFORE, _AFTER]] - is_excited[:, [_EXCITED]], axis=0)
    runs = evidence - np.minimum(np.minimum.accumulate(evidence), 0)
    return bool(runs.max() > math.log(2e5 * len(bits)))
