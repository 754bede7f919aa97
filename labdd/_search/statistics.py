"""Error bars, the verdict and the test for drift."""

from __future__ import annotations

import math

import numpy as np

from labdd._arrays import Floats
from labdd._merit import Scores
from labdd._record.rows import Verdict

_FALSE_CLAIM = 0.01  # The chance of calling the winner better when it is only as good.


def differ(a: float, b: float) -> bool:
    """Whether two exact scores differ by more than rounding."""
    return not math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-14)


def exact_verdict(best: float, baseline: float) -> Verdict:
    if not differ(best, baseline):
        return "tie"
    return "better" if best < baseline else "worse"


def pooled(readings: Scores) -> tuple[float, float]:
    """The mean of repeated readings, and its standard error.

    That is the backend's own, unless the readings scatter more than it allows.
    """
    from scipy.special import chdtri

    count = len(readings.values)
    stated = math.sqrt(np.sum(readings.errors**2)) / count
    if count == 1:
        return float(readings.values[0]), stated
    scatter = float(np.std(readings.values, ddof=1)) / math.sqrt(count)
    trusted = (count - 1) * scatter**2 <= chdtri(count - 1, 0.05) * stated**2
    return float(np.mean(readings.values)), stated if trusted else scatter


def noisy_verdict(best: Scores, baseline: Scores) -> Verdict:
    """Compare readings in the pairs in which they were taken, so that drift cancels."""
    gains = Scores(baseline.values - best.values, np.hypot(best.errors, baseline.errors))
    gain, error = pooled(gains)
    count = len(gains.values)
    if count == 1 and not error:
        return "tie"
    if abs(gain) <= _threshold(_FALSE_CLAIM, count - 1) * error:
        return "tie"
    return "better" if gain > 0 else "worse"


def _threshold(chance: float, freedom: int) -> float:
    """What Student's t exceeds with this chance. With no degrees of freedom, a normal variable."""
    from scipy.special import ndtri, stdtrit

    return -float(stdtrit(freedom, chance) if freedom else ndtri(chance))


class DriftWatch:
    """Compares the reference's latest readings with those since the last warning."""

    WINDOW = 4

    def __init__(self) -> None:
        self.readings: Floats = np.zeros((0, 2))

    def add(self, score: float, error: float) -> str | None:
        """Returns a warning if the reference has moved."""
        readings = np.vstack([self.readings, [score, error]])
        # The first readings stay, so that a slow drift shows too.
        self.readings = readings if len(readings) <= 32 else np.delete(readings, 16, axis=0)
        if len(readings) < 2 * self.WINDOW:
            return None
        early, late = readings[: -self.WINDOW][:16], readings[-self.WINDOW :]
        # The test is made every generation, so only a very unlikely shift counts.
        spread, threshold = math.sqrt(np.mean(readings[:, 1] ** 2)), 4.0
        if not spread:
            steps = np.abs(np.diff(readings[:, 0]))
            spread = float(np.mean(np.sort(steps)[:-1])) * math.sqrt(math.pi) / 2
            threshold = _threshold(3e-5, len(steps) - 1)
        before, now = early[:, 0].mean(), late[:, 0].mean()
        shift = abs(now - before) / math.sqrt(1 / len(early) + 1 / len(late))
        if shift <= threshold * spread or not differ(before, now):
            return None
        self.readings = late[-1:]
        return (
            f"Drift: the reference sequence moved from {before:.3g} to {now:.3g}. Scores from "
            "before and after do not compare; the verdict uses interleaved shots, and holds."
        )
