"""The time at which a measured curve falls to 1/e, or why it has none."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import chi2

from labdd._base.arrays import Booleans, Floats
from labdd._study.values import format_time

LEVEL = math.exp(-1)
_REVIVAL = 0.25  # A rise that no single time describes, wherever it happens.
_SURE = 4  # Standard errors. A run compares some thousands of pairs of points.
_FORM = 0.01  # How far the fitted form may misplace a time, in a way that no residual shows.
_WORST = 0.25  # The largest relative error that still makes a measurement.


class Curve(NamedTuple):
    """Lengths of the Bloch vector, in order of time.

    Noise at right angles, `blurs`, lengthens a vector: a dead one reads about that long.
    """

    times: Floats
    values: Floats
    errors: Floats
    blurs: Floats

    def where(self, kept: Booleans) -> Curve:
        return Curve(*(column[kept] for column in self))

    @property
    def unblurred(self) -> Floats:
        return np.asarray(
            np.sign(self.values) * np.sqrt(np.maximum(self.values**2 - self.blurs**2, 0))
        )


class Fit(NamedTuple):
    """amplitude ** (1 − u) · exp(−u) with u = (t / time) ** exponent, which is 1/e at `time`."""

    time: float
    error: float
    exponent: float
    amplitude: float
    chance: float
    """Of so large a misfit, if the form is right."""

    def __call__(self, times: Floats) -> Floats:
        return _form(times, math.log(self.time), math.log(self.exponent), math.log(self.amplitude))

    def when(self, level: float) -> float:
        """The time at which it has fallen to this share of its amplitude."""
        share = -math.log(level) / (1 + math.log(self.amplitude))
        return float(self.time * share ** (1 / self.exponent))


class Decay(NamedTuple):
    """`near` fits the points around 1/e, and gives the time. `whole` fits them all."""

    near: Fit | None = None
    whole: Fit | None = None
    note: str = ""
    evidence: tuple[float, ...] | None = None
    """The durations whose points rule out a time. More shots elsewhere would not give it one."""


def decay(curve: Curve) -> Decay:
    """A time is given only if the curve passes 1/e once, and the data lie on both sides."""
    times, values, errors = curve.times, curve.unblurred, curve.errors
    if not len(times):
        return Decay(note="not measured: the run ended before its turn")
    if revival := _revival(curve):
        return revival
    above, below = values - 2 * errors > LEVEL, values + errors < LEVEL
    if not above.any() and not below.any():
        return Decay(note="too noisy to tell")
    if not below.any():
        last = times[above][-1]
        return Decay(note=f"no decay to 1/e in reach: longer than {format_time(last, 3)}")
    if not above.any():
        first = format_time(times[below][0], 3)
        return Decay(note=f"gone by the shortest time in reach: shorter than {first}", evidence=())

    whole = near = _fit(curve, first_crossing(curve) or times[-1])
    for low, high in ((0.1, 0.85), (0.18, 0.65), (0.25, 0.5)):
        # The window follows the fit and not the data, whose noise would bias the choice.
        expected = near(times)
        kept = (expected > low) & (expected < high)
        if kept.sum() < 5:
            break
        near = _fit(curve.where(kept), near.time)
        if near.chance > 0.05:
            break
    expected = near(times)
    if ((expected > 0.05) & (expected < 0.9)).sum() < 2:
        ends = (format_time(t, 3) for t in (times[above][-1], times[below][0]))
        return Decay(note="too few spacings in reach: between {} and {}".format(*ends))
    dips = (whole(times) - values > 3.5 * errors + 0.05) & ~above & (times < 0.8 * near.time)
    if dips.any():
        dip = float(times[dips][0])
        return Decay(note=f"dips to about 1/e early, at {format_time(dip, 3)}", evidence=(dip,))
    if near.chance < 1e-4 and _misfit(near, curve.where((expected > 0.1) & (expected < 0.85))):
        return Decay(note="no stretched exponential fits")
    if near.error > _WORST * near.time:
        return Decay(note="too noisy to tell")
    fits = whole.chance > 1e-4 or not _misfit(whole, curve)
    near = near._replace(error=math.hypot(near.error, _FORM * (1 if fits else 2) * near.time))
    if not fits:
        return Decay(near, note="a stretched exponential only near 1/e")
    return Decay(near, whole)


def first_crossing(curve: Curve) -> float | None:
    """A rough time of the first fall to 1/e: enough to choose the next points by."""
    times, values = curve.times, curve.unblurred
    sure = np.flatnonzero(values + curve.errors < LEVEL)
    if not len(sure):
        return None
    # The split that the fewest standard errors contradict, up to the first sure fall and beyond.
    doubt = np.clip((values - LEVEL) / curve.errors, -_SURE, _SURE)
    certain = np.flatnonzero(doubt <= -_SURE)
    after = int(np.cumsum([0, *doubt[: certain[0] if len(certain) else len(doubt)]]).argmax())
    if after in (0, len(times)):
        return float(times[min(after, len(times) - 1)])
    pair = slice(after - 1, after + 1)
    depths = np.log(-np.log(np.clip(values[pair], 0.02, 0.98)))
    return float(np.exp(np.interp(0, depths, np.log(times[pair]))))


def highest_return(curve: Curve) -> float | None:
    """The time of the highest point that lies clearly above an earlier one."""
    values, errors = curve.unblurred, curve.errors
    risen = values - 2.5 * errors - np.minimum.accumulate(values + 2.5 * errors) > 0.1
    return float(curve.times[risen][values[risen].argmax()]) if risen.any() else None


def _revival(curve: Curve) -> Decay | None:
    """Says so if the curve rises again by much, or back over 1/e."""
    values, errors = np.minimum(curve.unblurred, 1), curve.errors
    rise = np.triu(values[None, :] - values[:, None])
    noise = np.hypot(errors[None, :], errors[:, None])
    recrosses = (values < LEVEL)[:, None] & (values > LEVEL)[None, :]
    found = (rise > _SURE * noise) & (recrosses & (rise > 0.05) | (rise - noise > _REVIVAL))
    if not found.any():
        return None
    low, high = np.unravel_index(np.where(found, rise - _SURE * noise, 0).argmax(), rise.shape)
    dip, peak = (
        f"{values[k]:.2f} at {format_time(curve.times[k], 3)}" for k in (int(low), int(high))
    )
    return Decay(note=f"revives, from {dip} to {peak}", evidence=tuple(curve.times[[low, high]]))


def _misfit(fit: Fit, curve: Curve) -> bool:
    """Whether a point lies further off than a plot would hide."""
    return bool((np.abs(fit(curve.times) - curve.unblurred) > 0.05 + 3 * curve.errors).any())


def _form(times: Floats, log_time: float, log_exponent: float, log_amplitude: float) -> Floats:
    power = np.exp(np.minimum(math.exp(log_exponent) * (np.log(times) - log_time), 50))
    return np.asarray(np.exp(log_amplitude - (1 + log_amplitude) * power))


def _fit(curve: Curve, guess: float) -> Fit:
    def residuals(p: Floats) -> Floats:
        expected = np.hypot(_form(curve.times, *p), curve.blurs)
        # Loose priors keep the shape defined where the points are few, or all near 1/e.
        return np.array([*(expected - curve.values) / curve.errors, (p[1] - 0.4) / 2, p[2] / 0.3])

    start = math.log(guess)
    found = least_squares(
        residuals, [start, 0.4, 0], bounds=([start - 10, -2, -0.9], [start + 10, 4, 2])
    )
    misfit, freedom = 2 * found.cost, max(len(curve.times) - 2, 1)
    variance, steepness, _ = np.linalg.inv(found.jac.T @ found.jac + 1e-6 * np.eye(3)).diagonal()
    variance *= math.exp(2 * math.sqrt(steepness))  # A fit that is steep by luck looks too sure.
    time, exponent, amplitude = np.exp(found.x).tolist()
    error = time * math.sqrt(variance * max(misfit / freedom, 1))
    return Fit(time, error, exponent, amplitude, float(chi2.sf(misfit, freedom)))
