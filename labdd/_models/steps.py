"""Moving a qubit toward the scores, by damped Gauss–Newton steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use, so commands start sooner.

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Booleans, Floats
from labdd._models import losses
from labdd._models.qubit import Qubit
from labdd._models.rotations import LANES, Pulses, Turns
from labdd._models.terms import RARE_GROUPS, SIZES, SPREAD
from labdd._models.trains import Observed, Trains
from labdd._sequences.timing import Timing

_TAILS = 8.0  # The degrees of freedom of Student's t: a few wild scores must not bend the fit.
_FEW_SHOTS = 300  # With fewer, an error bar follows its own score's luck.
_MISFITS = np.geomspace(0.02, 1, 18)
_BLURRED_ERROR = 0.2  # Of a turn that is taken for random, when it may not be.
_LEAST_SIZE = 0.01  # What is left of a rare term's likely size when the scores do not ask for it.
_HOLD = 1e12
_VALUES = len(SIZES)


class Data(NamedTuple):
    """The scores of which the model has a view."""

    trains: Trains
    scores: Floats
    errors: Floats
    shots: Floats

    @classmethod
    def of(cls, timing: Timing, observed: Sequence[Observed]) -> Data:
        """A sequence's readings are pooled, since the model misses them all alike."""
        trains = Trains.of(timing, [batch[:3] for batch in observed])
        scores, errors, shots, sequence_of = (
            np.concatenate([[], *column])[trains.known]
            for column in (
                [batch.scores for batch in observed],
                [batch.errors for batch in observed],
                [np.full(len(batch.scores), batch.shots or 1) for batch in observed],
                _numbered(observed),
            )
        )
        _, firsts, row_of = np.unique(sequence_of, return_index=True, return_inverse=True)
        totals = np.bincount(row_of, shots).astype(float)
        return cls(
            trains.only(np.isin(np.arange(len(trains)), firsts)),
            np.bincount(row_of, shots * scores) / totals,
            np.sqrt(np.bincount(row_of, (shots * errors) ** 2)) / totals,
            totals,
        )

    def only(self, rows: Booleans) -> Data:
        return Data(self.trains.only(rows), self.scores[rows], self.errors[rows], self.shots[rows])


def _numbered(observed: Sequence[Observed]) -> Iterator[list[int]]:
    """Each batch's sequences, numbered in the order in which they first come."""
    places: dict[object, int] = {}
    numbers: dict[object, int] = {}
    for batch in observed:
        place = places.setdefault((batch.space, batch.cycles), len(places))
        yield [numbers.setdefault((place, *row), len(numbers)) for row in batch.indices.tolist()]


class Point(NamedTuple):
    """A qubit, and what it makes of each row."""

    qubit: Qubit
    turns: Turns
    expected: Floats
    blurred: Floats
    """The error that the blur may have put into `expected`."""
    sizes: Floats
    """Each value's prior sigma, as a share of its likely size."""


class Fit:
    """The unknowns are a qubit's `vector`, each in a unit that makes it about 1."""

    def __init__(self, timing: Timing, data: Data, blur: float = 4.0) -> None:
        self.timing, self.data, self._blur = timing, data, blur
        self._least = 0.02 * np.quantile(np.abs(data.scores), 0.05) + 1e-7
        each = data.errors**2 * data.shots
        self.noise = np.linalg.lstsq(np.vander(data.scores, 3), each, rcond=1e-4)[0]
        self._quietest = np.quantile(each, 0.02)
        self._exposed: dict[object, tuple[Floats, Floats]] = {}
        self._priors: dict[type, tuple[Floats, Floats]] = {}

    def exposed(self, qubit: Qubit) -> tuple[Floats, Floats]:
        """The rows' exposures to each loss, and the unknowns' units."""
        if qubit.bands not in self._exposed:
            exposed = losses.exposures(self.data.trains, qubit.bands)
            typical = np.sqrt(np.mean(exposed**2, axis=0))
            self._exposed[qubit.bands] = exposed, np.r_[SIZES, 1 / typical.clip(1e-9)]
        exposed, units = self._exposed[qubit.bands]
        return exposed, np.concatenate([units, np.ones(len(qubit.line.vector))])

    def at(self, qubit: Qubit, sizes: Floats | None = None) -> Point:
        pulses = Pulses(self.timing, qubit.values, qubit.line.cases(qubit.values[SPREAD]))
        turns = Turns(pulses, self.data.trains, self._blur)
        expected = losses.score(turns.mean(turns.lost), self.exposed(qubit)[0], qubit.rates)
        sizes = np.ones(_VALUES) if sizes is None else sizes
        # The best families often turn the qubit a whole number of times, which the blur misses.
        smoothed = turns.mean(turns.lost - turns.sharp)
        blurred = np.hypot(_BLURRED_ERROR * turns.mean(1 - turns.clear), smoothed)
        return Point(qubit, turns, expected, blurred, sizes)

    def variances(self, point: Point, misfit: float | Floats) -> Floats:
        """Shot noise is read off at the expected score: one low by luck has a small error too."""
        _, scores, errors, shots = self.data
        each = np.polyval(self.noise, np.clip(point.expected, scores.min(), scores.max()))
        noise = np.where(shots < _FEW_SHOTS, np.maximum(each, self._quietest) / shots, errors**2)
        noise += point.blurred**2 + self._least**2
        return np.asarray(noise + (misfit * np.maximum(point.expected, scores - 2 * errors)) ** 2)

    def missed(self, expected: Floats, variances: Floats) -> Floats:
        """Like χ², over the last axis."""
        misses = (self.data.scores - expected) ** 2 / variances
        return np.asarray((_TAILS + 1) * np.log1p(misses / _TAILS).sum(axis=-1))

    def _surprises(self, point: Point) -> Floats:
        variances = self.variances(point, _MISFITS[:, None])
        return np.asarray(self.missed(point.expected, variances) + np.log(variances).sum(axis=1))

    def surprise(self, point: Point) -> float:
        """Twice the negative log likelihood, at the likeliest misfit."""
        return float(self._surprises(point).min())

    def _prior(self, point: Point) -> tuple[Floats, Floats]:
        """The unknowns' precision and pull before any score."""
        line = point.qubit.line
        if type(line) not in self._priors:
            self._priors[type(line)] = line.prior()
        precision, pull = self._priors[type(line)]
        others = np.concatenate([point.sizes**-2, np.full(len(point.qubit.rates), 0.01)])
        whole = np.diag(np.concatenate([others, np.zeros(len(pull))]))
        whole[len(others) :, len(others) :] = precision
        return whole, np.concatenate([np.zeros(len(others)), pull])

    def cost(self, point: Point, variances: Floats) -> float:
        x, (precision, pull) = point.qubit.vector / self.exposed(point.qubit)[1], self._prior(point)
        return float(self.missed(point.expected, variances) + x @ (precision @ x - 2 * pull))

    def design(self, point: Point, weights: Floats) -> Floats:
        """The scores' slopes by the unknowns, each row times its weight."""
        qubit, turns = point.qubit, point.turns
        exposed, units = self.exposed(qubit)
        kept, by_rate = losses.kept(exposed, qubit.rates)
        if qubit.line.positive:  # Most of a histogram's cells are empty.
            cases = qubit.line.cases(0)
            count = np.count_nonzero(cases.weights > 2e-4) // LANES * LANES + LANES
            cases = cases.only(np.argsort(-cases.weights, kind="stable")[:count])
            turns = Turns(Pulses(self.timing, qubit.values, cases), self.data.trains, self._blur)
        by_value, by_detuning = turns.slopes()
        by_line = qubit.line.slopes(point.turns.lost, by_detuning, qubit.values[SPREAD])
        by_rate *= ((point.expected - SCRAMBLED) / np.maximum(kept, 1e-12))[:, None]
        return np.asarray(np.hstack([by_value, by_rate, by_line]) * np.outer(kept * weights, units))

    def weights(self, point: Point, variances: Floats) -> Floats:
        """One over each score's sigma, less for a wild one."""
        misses = self.data.scores - point.expected
        return np.asarray(np.sqrt((_TAILS + 1) / (_TAILS * variances + misses**2)))

    def improved(
        self,
        point: Point,
        steps: int,
        *,
        enough: float = 1.0,
        held: Booleans | None = None,
        sparse: bool = True,
    ) -> Point:
        """`held` unknowns stay put. If `sparse`, rare terms that the scores do not ask for fade."""
        damping, units = 3.0, self.exposed(point.qubit)[1]
        positive = _positive(point.qubit)
        for _ in range(steps):
            misfit = float(_MISFITS[self._surprises(point).argmin()])
            point = point._replace(qubit=replace(point.qubit, misfit=misfit))
            variances, now = self.variances(point, misfit), point.qubit.vector / units
            weights = self.weights(point, variances)
            design = self.design(point, weights)
            gram = design.T @ design
            gram[np.diag_indices_from(gram)] *= 1 + 1e-9
            pull = design.T @ ((self.data.scores - point.expected) * weights + design @ now)
            if held is not None:
                gram, pull = gram + np.diag(_HOLD * held), pull + _HOLD * held * now
            if sparse:
                precision, drawn = self._prior(point._replace(sizes=np.full(_VALUES, np.inf)))
                sizes = _likely_sizes(gram + precision, pull + drawn, ~positive | (now > 0))
                point = point._replace(sizes=sizes)
            (precision, drawn), cost = self._prior(point), self.cost(point, variances)
            for _ in range(5):
                drag = damping * np.where(positive, 1e-3 * gram.diagonal() * (damping > 20), 1)
                x = _bounded(
                    gram + precision + np.diag(drag), pull + drawn + drag * now, positive, now
                )
                trial = self.at(point.qubit.moved((x - now) * units), point.sizes)
                if (gain := cost - self.cost(trial, variances)) > 0:
                    point, damping = trial, damping / 4
                    break
                damping = max(damping * 10, 30)
            if gain < enough:
                break
        return point

    def covariance(self, point: Point, rng: np.random.Generator) -> Floats:
        """Of the unknowns. Scores are flat in an absent fault, yet bound it, so the slopes come
        from qubits nearby too.
        """
        qubit, units = point.qubit, self.exposed(point.qubit)[1]
        weights = self.weights(point, self.variances(point, qubit.misfit))
        positive, here = _positive(qubit), self.design(point, weights)
        free = ~positive | (qubit.vector > 0)
        # Losses stand in for one another, but none can give way by more than it has. One that is
        # fitted as nothing may still be as large as the scores could overlook.
        prior, rates = self._prior(point)[0], _VALUES + np.arange(len(qubit.rates))
        overlooked = 1 / np.sqrt(np.square(here[:, rates]).sum(axis=0) + 1)
        prior[rates, rates] += np.hypot(0.6 * qubit.rates / units[rates], overlooked) ** -2
        free[rates] = True
        moving = np.ix_(free, free)
        grams, covariance = [], np.zeros((len(units), len(units)))
        for reach in (0.0, 0.15, 0.5, 1.0):
            step = reach * square_root(covariance[np.ix_(~positive, ~positive)])
            moved = np.zeros(len(units))
            moved[~positive] = step @ rng.normal(size=len(step))
            design = self.design(self.at(qubit.moved(moved * units)), weights) if reach else here
            grams.append(design.T @ design)
            covariance[moving] = np.linalg.inv((np.mean(grams, axis=0) + prior)[moving])
        return covariance


def square_root(covariance: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(sizes.clip(0)))


def _positive(qubit: Qubit) -> Booleans:
    """Which unknowns cannot be negative."""
    lengths = _VALUES, len(qubit.rates), len(qubit.line.vector)
    return np.repeat([False, True, qubit.line.positive], lengths)


def _bounded(gram: Floats, pull: Floats, positive: Booleans, start: Floats) -> Floats:
    """The minimum of x·gram·x − 2 pull·x. Unlike SciPy's NNLS, it gains from a near `start`."""
    x, free = start, ~positive | (start > 0)
    for attempt in range(12):
        free |= pull - gram @ x > 1e-3 * np.sqrt(gram.diagonal())
        before = x
        while True:
            x = np.zeros(len(pull))
            factor = scipy.linalg.cho_factor(gram[np.ix_(free, free)], check_finite=False)
            x[free] = scipy.linalg.cho_solve(factor, pull[free], check_finite=False)
            if not (negative := (x < 0) & positive).any():
                break
            free &= ~negative
        if attempt and (gain := (before - x) @ (gram @ (before + x) - 2 * pull)) < 0.05:
            return x if gain > 0 else before
    return x


def _likely_sizes(gram: Floats, pull: Floats, free: Booleans) -> Floats:
    """Each rare term's prior size, as a share of its usual one, by MacKay's evidence rule."""
    rest = np.flatnonzero(free[_VALUES:]) + _VALUES
    through = np.linalg.solve(gram[np.ix_(rest, rest)], gram[rest, :_VALUES]).T
    own = gram[:_VALUES, :_VALUES] - through @ gram[rest, :_VALUES]
    pulled, sizes = pull[:_VALUES] - through @ pull[rest], np.ones(_VALUES)
    for _ in range(12):
        covariance = np.linalg.inv(own + np.diag(sizes**-2))
        values, known = covariance @ pulled, 1 - covariance.diagonal() / sizes**2
        for at in RARE_GROUPS:
            # A term must earn its place: the 2 asks for twice what noise alone would give.
            size = np.sqrt(np.square(values[at]).sum() / (2 * max(known[at].sum(), 1e-9)))
            sizes[at] = min(max(size, _LEAST_SIZE), 2)
    return sizes
