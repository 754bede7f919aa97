"""The detuning's spectrum: the one that, through each train's whole filter, gives what was read.

A train answers mostly to the frequency 1 / (2 × spacing), but also to its odd multiples, where a
line would leave a ghost. So all trains are fitted at once, by a spline in log S against log f.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import maximum_filter1d
from scipy.optimize import nnls

from labdd._base.arrays import Floats
from labdd._record.findings import Density
from labdd._sequences.timing import Timing
from labdd._strategies.coherence.filters import weights
from labdd._strategies.coherence.points import Point

STEP = 0.06
"""Between frequencies, in their logarithm: three to a line a fifth of its frequency wide."""
_WORST = (0.1, 0.3)  # The largest relative error of a measurement: at best, and in a quick look.
_PULSES_SHARE = 0.12  # The most of a measurement that pulse errors may explain.
_FALL = 0.7  # Beyond the band, S is taken to fall about as this power of f,
_BEYOND = 0.15  # give or take this much in log S from knot to knot.
_GENTLE, _SHARP = 0.04, 1.5  # Bends of log S from knot to knot: in a background, and at a line.


def dephasing(point: Point) -> tuple[float, float]:
    """The part of the exponent that is not relaxation, and its error, which may be infinite.

    Whatever flips the qubit shrinks z twice as fast as x and y.
    """
    across = math.sqrt(max(point.across**2 - point.blur**2, 0))
    if across < 3 * point.across_error or point.along < 3 * point.along_error:
        return 0.0, math.inf
    return (
        math.log(math.sqrt(point.along) / across),
        math.hypot(point.across_error / across, point.along_error / point.along / 2),
    )


def spectrum(
    points: Sequence[Point],
    spacings: Sequence[float],
    timing: Timing,
    relaxation: float,
    driven: bool,
) -> list[Density]:
    """One row for each of `spacings`, from the lowest frequency.

    `relaxation` is 1 / T1. A qubit that is `driven` between the pulses has other filters.
    """
    points = [p for p in points if p.along > 4 * p.along_error]
    tones = {s: [p for p in points if p.train.spacing == s] for s in sorted(spacings, reverse=True)}
    best = {s: max(found, key=_worth) for s, found in tones.items() if found}
    if not best:
        return []
    per_pulse = math.inf if driven else _pulse_errors(points, timing)
    heard = [s for s, point in best.items() if _heard(point)]
    fitted = {}
    if len(heard) > 2:
        # Far beyond what was heard, the fit would have nothing to hold on to.
        near = [p for p in points if min(heard) / 8 <= p.train.spacing <= 8 * max(heard)]
        fit = _Fit(near, timing)
        fitted = {s: fit.at(0.5 / s) for s in best if min(heard) <= s <= max(heard)}

    worst = np.clip(2 * min((spread for _, spread, _ in fitted.values()), default=0), *_WORST)
    rows = []
    for spacing, point in best.items():
        frequency, train = 0.5 / spacing, point.train
        exponent, error = dephasing(point)
        if math.isinf(error):
            rows.append(Density(frequency, note="too strong to measure"))
            continue
        # Pulses that shrink z beyond T1 may do half as much again unseen, as depolarising does,
        # or hide that much dephasing.
        flips = -math.log(point.along) - relaxation * train.duration
        flips -= 2 * point.along_error / point.along + _in_pulses(point, timing) * exponent
        unseen = max(flips / 2, (point.uneven - 3 * point.blur) / point.across, 0)
        # The first passband alone could hold no more than this.
        scale = 8 * train.duration
        bound = (max(exponent, 0) + 2.5 * error + unseen) / scale
        if spacing not in fitted:
            rows.append(Density(frequency, upper_bound=bound, note="shot noise"))
            continue
        density, spread, misfit = fitted[spacing]
        share = max(per_pulse * train.pulses, unseen) / (density * scale)
        if unseen > max(_PULSES_SHARE * exponent, 2 * error):
            rows.append(Density(frequency, upper_bound=bound, note="pulse errors"))
        elif misfit > 10:
            rows.append(Density(frequency, note="no smooth spectrum of Gaussian noise fits"))
        elif spread > worst or density * scale < 2 * error:
            larger = "pulse errors" if share * density * scale > 2.5 * error else "shot noise"
            rows.append(Density(frequency, upper_bound=bound, note=larger))
        elif share > _PULSES_SHARE:
            bound = min(bound, density * (1 + 3 * spread) + unseen / scale)
            rows.append(Density(frequency, upper_bound=bound, note="pulse errors"))
        else:
            rows.append(Density(frequency, density, density * math.hypot(spread, share / 2)))
    return rows


def _worth(point: Point) -> float:
    return point.train.duration / dephasing(point)[1]


def _heard(point: Point) -> bool:
    exponent, error = dephasing(point)
    return exponent > 3 * error


def _in_pulses(point: Point, timing: Timing) -> float:
    """Noise flips the qubit while a pulse turns it: this much, over the exponent, if white."""
    return timing.width / (2 * point.train.spacing - timing.width) * 2


def _pulse_errors(points: Sequence[Point], timing: Timing) -> float:
    """The most that each pulse can be adding to an exponent.

    It is no more than the least loss for each pulse at any spacing. Noise costs a pulse less and
    less as the pulses close up, so it is also no more than what would be left at no spacing.
    """
    table = np.array([(p.train.spacing, p.train.pulses, *dephasing(p)) for p in points])
    table = table[np.isfinite(table[:, 3])]
    if not len(table):
        return math.inf
    spacings = table[:, 0] - timing.width / 2  # A pulse hides half its length from the noise.
    losses, errors = table[:, 2:].T / table[:, 1]
    most = float((np.maximum(losses, 0) + 2 * errors).min())
    for reach in (8, 4, 2.5):
        dense = spacings <= reach * spacings.min()
        if len(set(spacings[dense])) >= 4:
            terms = np.vander(spacings[dense] / spacings.min(), 3, True) / errors[dense, None]
            (left, _, _), misfit = nnls(terms, losses[dense] / errors[dense])
            if misfit**2 < dense.sum() + 3 * math.sqrt(2 * dense.sum()):
                most = min(most, left + math.sqrt(np.linalg.pinv(terms.T @ terms)[0, 0]))
    return most


class _Fit:
    """Each knot bends as far as the data near it ask, so a line stays sharp on a smooth floor."""

    def __init__(self, points: Sequence[Point], timing: Timing) -> None:
        centres = np.log([0.5 / p.train.spacing for p in points])
        self._knots = np.arange(centres.min() - 1.5, centres.max() + 2.5, STEP)
        grid = np.exp(np.arange(self._knots[3] + STEP / 8, self._knots[-4], STEP / 4))
        self._basis = BSpline.design_matrix(np.log(grid), self._knots, 3)
        filters = [weights(grid, p.train.pulses, p.train.spacing, timing) for p in points]
        self._filters = np.array(filters) * grid**-_FALL
        self._points = points
        self._across, self._errors, self._along, self._along_errors, self._blurs = np.array(
            [point[1:6] for point in points]
        ).T
        self._logs = self._start(centres)
        steps = np.diff(np.eye(len(self._logs)), axis=0)
        places = self._knots[3:-3]
        inside = (places > centres.min() - STEP) & (places < centres.max() + STEP)
        bends = np.diff(steps, axis=0)[inside]
        beyond = steps[np.convolve(inside, [1, 1]) < 2] / _BEYOND
        allowed = np.full(len(bends), _SHARP / 3)
        for _ in range(8):
            self._settle(np.vstack([bends / allowed[:, None], beyond]))
            # MacKay's update: a bend's size, over the share of it that the data decide.
            decided = 1 - np.einsum("ij,ij->i", bends @ self._covariance, bends) / allowed**2
            window = np.ones(5)
            size = np.convolve((bends @ self._logs) ** 2, window, "same")
            share = np.convolve(decided, window, "same")
            asked = np.sqrt((size + 0.1 * (3 * _GENTLE) ** 2) / (share + 0.1))
            allowed = np.clip(maximum_filter1d(asked, 3), _GENTLE, _SHARP)
        self._settle(np.vstack([bends / allowed[:, None], beyond]))
        self._misfits, self._slopes = self._residuals(self._logs)

    def at(self, frequency: float) -> tuple[float, float, float]:
        """The density, its relative error, and the mean square misfit of the points behind it."""
        (basis,) = BSpline.design_matrix([math.log(frequency)], self._knots, 3).toarray()
        say = (self._slopes @ (self._covariance @ basis)) ** 2
        misfit = float(say @ self._misfits**2 / say.sum())
        # The 2% allows for the spline, and for a pulse's true shape.
        variance = basis @ self._covariance @ basis * max(misfit / 2, 1) + 0.02**2
        return math.exp(basis @ self._logs) * frequency**-_FALL, math.sqrt(variance), misfit

    def _start(self, centres: Floats) -> Floats:
        """What the first passband alone suggests."""
        exponents, errors = np.array([dephasing(p) for p in self._points]).T
        durations = np.array([p.train.duration for p in self._points])
        logs = np.log(np.maximum(exponents, np.minimum(errors, 3)) / (8 * durations))
        trust = (np.maximum(exponents, 0) / errors) ** 2 + 0.1
        near = trust / (1 + ((self._knots[2:-2, None] - centres) / STEP) ** 2) ** 3
        return np.asarray(near @ (logs + _FALL * centres) / near.sum(axis=1))

    def _residuals(self, logs: Floats) -> tuple[Floats, Floats]:
        """In the lengths and not their logarithms, so that a dead qubit counts for what it says."""
        density = np.exp(self._basis @ logs)
        left = np.sqrt(self._along) * np.exp(-self._filters @ density)
        expected = np.hypot(left, self._blurs) + 1e-12
        errors = np.hypot(self._errors, self._across * self._along_errors / self._along / 2)
        slopes = -(left**2 / expected / errors)[:, None] * ((self._filters * density) @ self._basis)
        return (expected - self._across) / errors, slopes

    def _settle(self, prior: Floats) -> None:
        """Gauss–Newton steps. A far outlier counts for less, so that it spoils only its own row."""

        def cost(logs: Floats, residuals: Floats) -> float:
            return float(
                2 * 16 * np.sqrt(1 + residuals**2 / 16).sum() + ((prior @ logs) ** 2).sum()
            )

        stiffness = prior.T @ prior
        residuals, slopes = self._residuals(self._logs)
        for _ in range(20):
            weighted = slopes.T / np.sqrt(1 + residuals**2 / 16)
            curvature = weighted @ slopes + stiffness + 1e-4 * np.eye(len(stiffness))
            step = np.linalg.solve(curvature, weighted @ residuals + stiffness @ self._logs)
            step /= max(np.abs(step).max() / 2, 1)
            before = cost(self._logs, residuals)
            for shrink in 0.5 ** np.arange(8):
                logs = self._logs - shrink * step
                tried = self._residuals(logs)
                if cost(logs, tried[0]) < before:
                    self._logs, (residuals, slopes) = logs, tried
                    break
            if before - cost(self._logs, residuals) < 0.05:
                break
        self._covariance = np.linalg.inv(curvature)
