"""Readout calibration from |0⟩ and |1⟩ shots that are spread through every program.

The same shots show whether readings still belong to the shots that they are credited to.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from labdd._base.arrays import Complexes, Floats
from labdd._base.counts import shot_variance

from .._faults import Fault

Discriminator = Literal["threshold", "average"]
GROUP = (0, 1, 0, 0)
"""One group of calibration shots: a |0⟩ before the |1⟩, one after it, and one clear of it."""
_BEFORE, _EXCITED, _AFTER, _CLEAR = range(4)
_GROUND = [_BEFORE, _AFTER, _CLEAR]
UNKNOWN, FEWEST = 100, 16
"""The least groups in one calibration, before and after `check` has measured the contrast."""
_APART = 8  # The most sequences between two groups, so that a short slip still meets some.
_SIGNIFICANT = 5
_MAX_LEAK = 0.03


def groups(sequences: int, repeats: int, least: int = UNKNOWN, times: int = 1) -> int:
    """The groups in a list that has six shots of every sequence, and is played `repeats` times.

    They raise a score's variance by at most 2 / √sequences of itself. Twice as many would buy
    under a tenth more precision for the qubit's time. A sequence that is listed several `times`
    gets a group for each, up to a third more shots.
    """
    again = min(times, sequences / 2)
    return math.ceil(max(math.sqrt(sequences), sequences / _APART, least / repeats, again))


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

    def variance(self, populations: Floats) -> Floats:
        """That of each sequence's mean population, from its shots, (shots, sequences, settings)."""
        shots, _, settings = populations.shape
        states = self.marks[:, _GROUND], self.marks[:, _EXCITED]
        ground, excited = (float(marks.mean()) for marks in states)
        marks = ground + self.contrast * populations
        counted = self.discriminator == "threshold"
        if counted:
            scatter = shot_variance(marks.round().sum(axis=0), shots, (ground, excited))
        else:
            scatter = _averaged_scatter(marks, min(float(state.var(ddof=1)) for state in states))
        # One more count, so that a perfect calibration keeps an error bar.
        low, high = ((state.var(ddof=1) + counted / state.size) / state.size for state in states)
        mean = populations.mean(axis=(0, 2))
        variance = scatter / (shots * settings) + (1 - mean) ** 2 * low + mean**2 * high
        return np.asarray(variance / self.contrast**2)


def _averaged_scatter(marks: Floats, noise: float) -> Floats:
    """The variance of one reading of each sequence: at least the readout's own `noise`."""
    if len(marks) == 1:  # One shot has no scatter; that between the settings is at least as large.
        marks = marks.T
    shots, scatter = len(marks), marks.var(axis=0, ddof=1).mean(axis=1)
    jumps = np.abs(marks - np.sort(marks, axis=0)[(shots - 1) // 2]) > 0.5
    if jumps.any():  # Readings that jump between the levels are counts, as an ensemble's are not.
        scatter = np.maximum(scatter, shot_variance(jumps.sum(axis=0), shots))
    return np.asarray(np.maximum(scatter, noise))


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
