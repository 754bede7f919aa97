"""Error bars and the verdict."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import Scores
from labdd._record.rows import Verdict

_FALSE_CLAIM = 0.01  # The chance of calling the winner better when it is only as good.


class Estimate(NamedTuple):
    """A score, and its standard error."""

    score: float
    error: float

    @property
    def at_worst(self) -> float:
        """To rank by, so that one brief lucky reading does not outrank many good ones."""
        return self.score + self.error

    @property
    def at_best(self) -> float:
        return self.score - self.error


def blend(measured: Estimate, expected: Estimate | None) -> Estimate:
    """Each weighs by its precision. Where they disagree outright, the model gives way."""
    if expected is None or not measured.error:
        return measured
    noise, doubt, gap = measured.error**2, expected.error**2, measured.score - expected.score
    # Among hundreds of brief readings some are lucky, so a low one must be further off to count.
    doubt += max(gap**2 - (2.5 if gap > 0 else 4.5) ** 2 * (noise + doubt), 0.0)
    weight = doubt / (doubt + noise)
    return Estimate(expected.score + weight * gap, math.sqrt(weight * noise))


def differ(a: float, b: float) -> bool:
    """Whether two exact scores differ by more than rounding."""
    return not math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-14)


def exact_verdict(best: float, baseline: float, margin: float = 0.0) -> Verdict:
    """`margin` is the share of the baseline that an unequal storage time could explain."""
    if not differ(best, baseline) or abs(best - baseline) <= margin * abs(baseline):
        return "tie"
    return "better" if best < baseline else "worse"


def pooled(readings: Scores) -> Estimate:
    """The mean of repeated readings, and its standard error.

    That is the backend's own, unless the readings scatter more than it allows.
    """
    from scipy.special import chdtri

    count = len(readings.values)
    stated = math.sqrt(np.sum(readings.errors**2)) / count
    if count == 1:
        return Estimate(float(readings.values[0]), stated)
    scatter = float(np.std(readings.values, ddof=1)) / math.sqrt(count)
    trusted = (count - 1) * scatter**2 <= chdtri(count - 1, 0.05) * stated**2
    return Estimate(float(np.mean(readings.values)), stated if trusted else scatter)


def noisy_verdict(best: Scores, baseline: Scores, margin: float = 0.0) -> Verdict:
    """Compare readings in the pairs in which they were taken, so that drift cancels."""
    gains = Scores(baseline.values - best.values, np.hypot(best.errors, baseline.errors))
    gain, error = pooled(gains)
    count = len(gains.values)
    if count == 1 and not error:
        return "tie"
    # Error bars that the backend states rest on all the shots. Those from scatter are less sure.
    stated = math.isclose(error, math.sqrt(np.sum(gains.errors**2)) / count)
    needed = threshold(_FALSE_CLAIM, 0 if stated else count - 1) * error
    if abs(gain) <= needed + margin * abs(baseline.values.mean()):
        return "tie"
    return "better" if gain > 0 else "worse"


def threshold(chance: float, freedom: int) -> float:
    """What Student's t exceeds with this chance. With no degrees of freedom, a normal variable."""
    from scipy.special import ndtri, stdtrit

    return -float(stdtrit(freedom, chance) if freedom else ndtri(chance))
