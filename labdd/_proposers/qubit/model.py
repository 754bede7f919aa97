"""Fitting the qubit: the weight of each detuning, the pulses' faults and the incoherent loss."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # Its parts load on first use, so commands start sooner.

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Floats
from labdd._proposers.noise import Measured, variances
from labdd._proposers.qubit.layout import WEARS, Layout, Rows
from labdd._proposers.qubit.rotations import FAULTS, Cases
from labdd._sequences.timing import Timing

# Out to 0.4 of the Rabi frequency, in steps that resolve a cycle 250 pulses long, and finer near 0.
_OUTWARD = np.pi / 250 * np.r_[1 / 16, 1 / 8, 1 / 4, 1 / 2, 1:101]
DETUNINGS = np.r_[-_OUTWARD[::-1], 0, _OUTWARD]
_CELLS = np.gradient(DETUNINGS)
_DRIVES = np.array([1.35, -1.35, 0.42, -0.42])  # Four points that stand for a normal spread.
_MISFIT = 0.05
_STEP = 0.01  # Of a fault's likely size, for its slope.
_SLOPE_CASES = 20


@dataclass(frozen=True, eq=False)
class Qubit:
    """`root @ root.T` is the covariance of `faults`."""

    weights: Floats = field(default_factory=lambda: _CELLS * np.exp(-8 * DETUNINGS**2) / 0.63)
    faults: Floats = field(default_factory=lambda: np.zeros(len(FAULTS)))
    losses: Floats = field(default_factory=lambda: np.zeros(WEARS))
    root: Floats = field(default_factory=lambda: np.diag(FAULTS))

    def cases(self, count: int, rng: np.random.Generator | None = None) -> Cases:
        """Equally likely cases. With `rng`, they also cover what the fit leaves in doubt."""
        edges = np.r_[DETUNINGS[0], DETUNINGS + _CELLS / 2]
        shares = np.r_[0, np.cumsum(self.weights + 1e-12)]
        places = (np.arange(count) + (rng.random(count) if rng else 0.5)) / count
        doubt = self.root @ rng.normal(size=(len(FAULTS), count)) if rng else np.zeros((1, count))
        detunings = np.interp(places * shares[-1], shares, edges)
        return Cases(detunings, np.resize(_DRIVES, count), self.faults[:, None] + doubt)

    def score(self, coherent: Floats, wear: Floats) -> Floats:
        return np.asarray(SCRAMBLED + (coherent - SCRAMBLED) * np.exp(-wear @ self.losses))

    def expect(self, layout: Layout, rng: np.random.Generator, count: int = 160) -> Floats:
        lost, _ = _lost(layout.half_angles(self.cases(count, rng)), layout.repeats)
        return self.score(lost.mean(axis=1) * self.weights.sum(), layout.wear)


def _lost(angles: Floats, repeats: Floats) -> tuple[Floats, Floats]:
    """The infidelity, and how sharp it is. Many turns blur to a half, for a smooth fit."""
    column = repeats[:, None].astype(np.float32)
    sharp = np.exp(-np.square(np.square(0.4 * (column - 1) * angles)))
    return sharp * np.sin(column * angles) ** 2 + (1 - sharp) / 2, sharp


class Fit:
    """Gauss–Newton steps on one set of measurements, with the weights and losses kept positive."""

    def __init__(self, timing: Timing, measured: Sequence[Measured]) -> None:
        self._layout = Layout(timing, [Rows(*batch[:3]) for batch in measured])
        self._scores = np.concatenate([batch.scores for batch in measured])
        self._errors = np.concatenate([batch.errors for batch in measured])
        self._shots = np.concatenate([np.full(len(b.scores), b.shots) for b in measured])
        self._least = 0.05 * np.quantile(np.abs(self._scores), 0.05) + 1e-7

    def improved(self, qubit: Qubit, steps: int) -> Qubit:
        now = self._at(qubit.faults)
        for _ in range(steps):
            sigmas = self._sigmas(qubit, *now)
            cost, step = self._cost(qubit, now[0], sigmas), self._step(qubit, now[0], sigmas)
            for share in (1.0, 0.4, 0.1):
                mixed = {k: v + share * (vars(step)[k] - v) for k, v in vars(qubit).items()}
                trial = replace(Qubit(**mixed), root=step.root)
                after = self._at(trial.faults)
                if (gain := cost - self._cost(trial, after[0], sigmas)) > 0:
                    qubit, now = trial, after
                    break
            if gain < 3:
                break
        return qubit

    def explained(self, qubit: Qubit) -> float:
        """The share of the scores' variance, shot noise apart, that the model accounts for."""
        lost, sharp = self._at(qubit.faults)
        misses = self._scores - qubit.score(lost @ qubit.weights, self._layout.wear)
        clear = sharp @ qubit.weights > 0.9 * qubit.weights.sum()
        noise = np.mean(self._errors[clear] ** 2) if clear.sum() > 50 else np.inf
        if noise == np.inf or (total := np.var(self._scores[clear]) - noise) < noise / 2 + 1e-20:
            return 0.0
        return float(1 - (np.mean(misses[clear] ** 2) - noise) / total)

    def _at(self, faults: Floats) -> tuple[Floats, Floats]:
        cases = Cases(DETUNINGS, np.resize(_DRIVES, len(DETUNINGS)), faults[:, None])
        return _lost(self._layout.half_angles(cases), self._layout.repeats)

    def _sigmas(self, qubit: Qubit, lost: Floats, sharp: Floats) -> Floats:
        expected = qubit.score(lost @ qubit.weights, self._layout.wear)
        noise = variances(self._scores, self._errors, self._shots, expected)
        size = np.maximum(expected, self._scores - 2 * self._errors)
        blurred = 0.2 * (1 - sharp) @ qubit.weights
        return np.asarray(np.sqrt(noise + (_MISFIT * size) ** 2 + blurred**2 + self._least**2))

    def _cost(self, qubit: Qubit, lost: Floats, sigmas: Floats) -> float:
        """Student's t, so that a few wild scores do not bend the fit."""
        misses = (self._scores - qubit.score(lost @ qubit.weights, self._layout.wear)) / sigmas
        prior = qubit.weights @ _SMOOTH @ qubit.weights + ((qubit.faults / FAULTS) ** 2).sum()
        return float(8 * np.log1p(misses**2 / 8).sum() + prior)

    def _step(self, qubit: Qubit, lost: Floats, sigmas: Floats) -> Qubit:
        wear, coherent = self._layout.wear, lost @ qubit.weights
        kept, misses = np.exp(-wear @ qubit.losses), self._scores - qubit.score(coherent, wear)
        weights = 1 / np.sqrt(sigmas**2 + misses**2 / 8)
        units = 0.1 / wear.max(axis=0).clip(1e-9)
        columns = [self._slopes(qubit), lost, (SCRAMBLED - coherent)[:, None] * wear * units]
        design = np.hstack(columns) * (kept * weights)[:, None]
        now = np.r_[qubit.faults / FAULTS, qubit.weights, qubit.losses / units]
        free, lines = len(FAULTS), slice(len(FAULTS), -WEARS)
        gram, pull = design.T @ design, design.T @ (misses * weights + design @ now)
        gram[lines, lines] += _SMOOTH
        gram[np.diag_indices_from(gram)] += 1 + 1e-10 * gram.diagonal()
        upper = scipy.linalg.cholesky(gram)
        target = scipy.linalg.solve_triangular(upper, pull, trans="T")
        positive = scipy.optimize.nnls(upper[free:, free:], target[free:], maxiter=20_000)[0]
        inverse = scipy.linalg.solve_triangular(upper[:free, :free], np.eye(free))
        faults = inverse @ (target[:free] - upper[:free, free:] @ positive)
        return Qubit(
            positive[:-WEARS], faults * FAULTS, positive[-WEARS:] * units, FAULTS[:, None] * inverse
        )

    def _slopes(self, qubit: Qubit) -> Floats:
        """Of the coherent error, by each fault in its likely sizes. A few cases are enough."""
        cases, count = qubit.cases(_SLOPE_CASES), len(FAULTS) + 1
        nudges = np.c_[np.zeros(count - 1), np.diag(_STEP * FAULTS)].repeat(_SLOPE_CASES, axis=1)
        nudged = Cases(*(np.tile(part, count) for part in cases))
        nudged.faults[:] += nudges
        lost, _ = _lost(self._layout.half_angles(nudged), self._layout.repeats)
        means = lost.reshape(len(lost), count, -1).mean(axis=2, dtype=float) * qubit.weights.sum()
        return np.asarray((means[:, 1:] - means[:, :1]) / _STEP)


# Neighbouring detunings have similar weights, as far as the scores do not say otherwise.
_SMOOTH = (
    np.diff(np.eye(len(DETUNINGS)), axis=0).T @ np.diff(np.eye(len(DETUNINGS)), axis=0) / 0.04**2
)
