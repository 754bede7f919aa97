"""Fitting the qubit to scores, by damped Gauss–Newton steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use, so commands start sooner.
from threadpoolctl import threadpool_limits

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Booleans, Floats
from labdd._models import losses
from labdd._models.line import CELLS, DETUNINGS, by_cell, cell_cases
from labdd._models.qubit import Qubit
from labdd._models.rotations import BLUR, Pulses, Turns
from labdd._models.terms import PLACES, SIZES, TERMS
from labdd._models.trains import Observed, Trains
from labdd._sequences.timing import Timing

_TAILS = 8.0  # The degrees of freedom of Student's t: a few wild scores must not bend the fit.
_FEW_SHOTS = 300  # With fewer, an error bar follows its own score's luck.
_LEAST_SIZE = 0.03  # What is left of a rare term's likely size when the scores do not ask for it.
_VALUES, _CELLS = len(SIZES), len(DETUNINGS)
# Neighbouring detunings have like weights, the far ones small ones, and all add up to about 1.
_STEPS = np.diff(np.eye(_CELLS), axis=0)
_LINE_PRIOR = _STEPS.T @ _STEPS / 0.04**2 + np.diag((DETUNINGS**2 / CELLS / 0.3) ** 2) + 0.02**-2
_LINE_PULL = np.full(_CELLS, 0.02**-2)


class Data(NamedTuple):
    trains: Trains
    scores: Floats
    errors: Floats
    shots: Floats

    @classmethod
    def of(cls, timing: Timing, observed: Sequence[Observed]) -> Data:
        trains = Trains.of(timing, [batch[:3] for batch in observed])
        columns = (
            [np.zeros(0), *(b.scores for b in observed)],
            [np.zeros(0), *(b.errors for b in observed)],
            [np.zeros(0), *(np.full(len(b.scores), b.shots or 1) for b in observed)],
        )
        return cls(trains, *(np.concatenate(column)[trains.known] for column in columns))

    def only(self, rows: Booleans) -> Data:
        return Data(self.trains.only(rows), self.scores[rows], self.errors[rows], self.shots[rows])


class Point(NamedTuple):
    """A qubit, with the infidelity and the clearness of each row in each cell of its line."""

    qubit: Qubit
    lost: Floats
    clear: Floats
    expected: Floats


class Fit:
    def __init__(self, timing: Timing, data: Data, blur: float = BLUR) -> None:
        self.timing, self.data, self._blur = timing, data, blur
        self._exposed = losses.exposures(data.trains)
        self._units = 1 / np.quantile(self._exposed, 0.9, axis=0).clip(1e-9)
        self._least = 0.02 * np.quantile(np.abs(data.scores), 0.05) + 1e-7
        each = data.errors**2 * data.shots
        self._noise = np.linalg.lstsq(np.vander(data.scores, 3), each, rcond=1e-4)[0]
        self._quietest = np.quantile(each, 0.02)
        self.sizes = np.ones(_VALUES)

    def at(self, qubit: Qubit) -> Point:
        pulses = Pulses(self.timing, qubit.values, cell_cases(slice(None)))
        turns = Turns(pulses, self.data.trains, self._blur)
        lost, weights = by_cell(turns.lost), qubit.weights.astype(np.float32)
        expected = losses.score(lost @ weights, self._exposed, qubit.rates)
        return Point(qubit, lost, by_cell(turns.clear) @ weights / weights.sum(), expected)

    def shot_noise(self, expected: Floats) -> Floats:
        """Variances at the expected scores: one that is low by luck has a small error bar too."""
        _, scores, errors, shots = self.data
        each = np.polyval(self._noise, np.clip(expected, scores.min(), scores.max()))
        return np.where(shots < _FEW_SHOTS, np.maximum(each, self._quietest) / shots, errors**2)

    def variances(self, point: Point, misfit: float) -> Floats:
        size = np.maximum(point.expected, self.data.scores - 2 * self.data.errors)
        blurred = 0.15 * (1 - point.clear)
        return self.shot_noise(point.expected) + (misfit * size) ** 2 + blurred**2 + self._least**2

    def misfit(self, point: Point) -> float:
        """The likeliest."""
        tried = np.geomspace(0.02, 1, 18)
        return float(tried[np.argmin([self.surprise(point, misfit) for misfit in tried])])

    def surprise(self, point: Point, misfit: float) -> float:
        """Twice the negative log likelihood, by which fits with different misfits compare."""
        variances = self.variances(point, misfit)
        return self._missed(point, variances) + float(np.log(variances).sum())

    def _missed(self, point: Point, variances: Floats) -> float:
        misses = (self.data.scores - point.expected) ** 2 / variances
        return float((_TAILS + 1) * np.log1p(misses / _TAILS).sum())

    def cost(self, point: Point, variances: Floats) -> float:
        qubit = point.qubit
        prior = qubit.weights @ (_LINE_PRIOR @ qubit.weights - 2 * _LINE_PULL)
        prior += np.square(qubit.values / SIZES / self.sizes).sum()
        return self._missed(point, variances) + float(prior)

    def improved(self, point: Point, steps: int, enough: float = 1.0, sparse: bool = True) -> Point:
        damping = 3.0
        for _ in range(steps):
            misfit = self.misfit(point)
            variances = self.variances(point, misfit)
            gram, pull, now = self._linearised(point, variances)
            if sparse:
                self.sizes = _likely_sizes(gram, pull, now)
            cost = self.cost(point, variances)
            for _ in range(5):
                held, pulled = gram.copy(), pull.copy()
                held[:_VALUES, :_VALUES] += np.diag(self.sizes**-2 + damping)
                pulled[:_VALUES] += damping * now[:_VALUES]
                trial = self.at(self._qubit(point.qubit, _bounded(held, pulled, now), misfit))
                if (gain := cost - self.cost(trial, variances)) > 0:
                    point, damping = trial, damping / 4
                    break
                damping = max(damping * 10, 30)
            if gain < enough:
                break
        return point

    def _qubit(self, old: Qubit, x: Floats, misfit: float) -> Qubit:
        values, weights, rates = np.split(x, [_VALUES, _VALUES + _CELLS])
        return replace(
            old, values=values * SIZES, weights=weights, rates=rates * self._units, misfit=misfit
        )

    def _slopes(self, qubit: Qubit, values: Floats) -> Floats:
        """By the terms in their likely sizes. The line's faint cells are left out."""
        order = np.argsort(-qubit.weights, kind="stable")
        count = np.searchsorted(np.cumsum(qubit.weights[order]), 0.995 * qubit.weights.sum())
        cells = order[: min(count // 8 * 8 + 8, _CELLS)]
        turns = Turns(Pulses(self.timing, values, cell_cases(cells)), self.data.trains, self._blur)
        return np.asarray(turns.slopes(np.tile(qubit.weights[cells], 2) / 2) * SIZES)

    def design(self, point: Point, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """The scores' slopes by every unknown, the misses, and what scaled the coherent slopes."""
        qubit, misses = point.qubit, self.data.scores - point.expected
        weights = np.sqrt((_TAILS + 1) / (_TAILS * variances + misses**2))
        kept, by_rate = losses.kept(self._exposed, qubit.rates)
        by_rate *= ((point.expected - SCRAMBLED) * weights)[:, None] * self._units
        scale = (kept * weights)[:, None]
        columns = [self._slopes(qubit, qubit.values) * scale, point.lost * scale, by_rate]
        return np.hstack(columns), misses * weights, scale

    def _gram(self, design: Floats) -> Floats:
        """With the priors of the line and of the losses, but not those of the terms."""
        gram, line = design.T @ design, slice(_VALUES, _VALUES + _CELLS)
        gram[line, line] += _LINE_PRIOR
        rest = np.arange(_VALUES, len(gram))
        gram[rest, rest] += 1 + 1e-9 * gram[rest, rest]
        return np.asarray(gram)

    def _linearised(self, point: Point, variances: Floats) -> tuple[Floats, Floats, Floats]:
        qubit = point.qubit
        design, misses, _ = self.design(point, variances)
        now = np.r_[qubit.values / SIZES, qubit.weights, qubit.rates / self._units]
        pull = design.T @ (misses + design @ now)
        pull[_VALUES : _VALUES + _CELLS] += _LINE_PULL
        return self._gram(design), pull, now

    def with_doubt(self, point: Point, rng: np.random.Generator) -> Qubit:
        """Scores are flat in an absent fault, yet bound it. So slopes come from nearby too."""
        qubit = point.qubit
        design, _, scale = self.design(point, self.variances(point, qubit.misfit))
        free = np.r_[np.ones(_VALUES, bool), qubit.weights > 0, qubit.rates > 0]
        wanted = np.r_[:_VALUES, _VALUES + _CELLS : len(free)]
        grams = [self._gram(design)]

        def root() -> Floats:
            gram = np.mean(grams, axis=0)
            gram[:_VALUES, :_VALUES] += np.diag(self.sizes**-2)
            covariance = np.zeros_like(gram)
            covariance[np.ix_(free, free)] = np.linalg.inv(gram[np.ix_(free, free)])
            sizes, axes = np.linalg.eigh(covariance[np.ix_(wanted, wanted)])
            return np.asarray(np.r_[SIZES, self._units][:, None] * axes * np.sqrt(sizes.clip(0)))

        for reach in (0.15, 0.5, 1.0):
            move = reach * root()[:_VALUES] @ rng.normal(size=len(wanted))
            design[:, :_VALUES] = self._slopes(qubit, qubit.values + move) * scale
            grams.append(self._gram(design))
        return replace(qubit, doubt=root(), noise=self._noise)


def _bounded(gram: Floats, pull: Floats, start: Floats) -> Floats:
    """The minimum of x·gram·x − 2 pull·x, where all but the terms' values must not be negative."""
    signed = np.arange(len(pull)) < _VALUES
    x, free = start.copy(), signed | (start > 0)
    for _ in range(12):
        free |= pull - gram @ x > 1e-3 * np.sqrt(gram.diagonal())
        before = x
        while True:
            x = np.zeros(len(pull))
            factor = scipy.linalg.cho_factor(gram[np.ix_(free, free)], check_finite=False)
            x[free] = scipy.linalg.cho_solve(factor, pull[free], check_finite=False)
            if not (negative := (x < 0) & ~signed).any():
                break
            free &= ~negative
        if _ and (gain := (before - x) @ (gram @ (before + x) - 2 * pull)) < 0.05:
            return x if gain > 0 else before
    return x


def _likely_sizes(gram: Floats, pull: Floats, now: Floats) -> Floats:
    """Each rare term's prior size, as a share of its usual one, by MacKay's evidence rule."""
    rest = np.flatnonzero(now[_VALUES:] > 0) + _VALUES
    through = np.linalg.solve(gram[np.ix_(rest, rest)], gram[rest, :_VALUES]).T
    own = gram[:_VALUES, :_VALUES] - through @ gram[rest, :_VALUES]
    pulled, sizes = pull[:_VALUES] - through @ pull[rest], np.ones(_VALUES)
    for _ in range(12):
        covariance = np.linalg.inv(own + np.diag(sizes**-2))
        values, known = covariance @ pulled, 1 - covariance.diagonal() / sizes**2
        for at in (PLACES[term.name] for term in TERMS if term.rare):
            # A term must earn its place: the 2 asks for twice what noise alone would give.
            size = np.sqrt(np.square(values[at]).sum() / (2 * max(known[at].sum(), 1e-9)))
            sizes[at] = np.clip(size, _LEAST_SIZE, 2)
    return sizes


def fit_qubit(
    timing: Timing, observed: Sequence[Observed], start: Qubit | None = None, seed: int = 0
) -> Qubit:
    """The qubit that explains the scores best. `start`, an earlier fit, saves most of the time."""
    data, rng = Data.of(timing, observed), np.random.default_rng(seed)
    if start is not None and not np.isclose(start.width, timing.width, atol=0):
        start = None
    if len(data.scores) < 10:
        return start or Qubit(timing.width)
    # The matrices are small, and one thread also makes the result repeatable.
    with threadpool_limits(1, user_api="blas"):
        fit = Fit(timing, data)
        points = [fit.improved(fit.at(start), 6)] if start else []
        if not points or points[0].qubit.misfit > 0.12:
            points.append(fit.improved(fit.at(_from_afar(timing, data, rng)), 10))
        return fit.with_doubt(min(points, key=lambda p: fit.surprise(p, p.qubit.misfit)), rng)


def _from_afar(timing: Timing, data: Data, rng: np.random.Generator) -> Qubit:
    """The best of a few guesses. Trains with few pulses, and more blur, have the fewest traps."""
    pulses = data.trains.counts * data.trains.repeats
    order = np.argsort(pulses * rng.lognormal(0, 1, len(pulses)))
    fit = Fit(timing, data.only(order.argsort() < 500), blur=2.5)
    common = np.array([not term.rare for term in TERMS for _ in range(term.parts)])
    fit.sizes = np.where(common, 1, 0.3)
    points = []
    for _ in range(3):
        guess = Qubit(timing.width, 0.3 * SIZES * common * rng.normal(size=_VALUES))
        points.append(fit.improved(fit.at(guess), 10, enough=3, sparse=False))
    return min(points, key=lambda p: fit.surprise(p, p.qubit.misfit)).qubit
