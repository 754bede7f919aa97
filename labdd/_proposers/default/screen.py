"""Predicting scores, so that only promising sequences are measured.

Several models are fitted to the scores so far, and the one that best ranks scores that it has
not seen is used. So physics helps where there is some, and does no harm where there is none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import nnls
from scipy.stats import rankdata

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers
from labdd._proposers.base import Screen
from labdd._proposers.default.series import WORDS, Series
from labdd._proposers.frames import FIRST_ORDER_ROWS, Frames
from labdd._sequences.space import SequenceSpace

_MISFIT = 0.1  # The relative error that is put down to the model and not to noise.
_FREEDOM = 0.3  # How far a coefficient may stray from that of independent noise on each axis.
_MAX_TABLE = 2048
# The rows of error terms that may interfere with each other: first, second and third order.
_ORDERS = [slice(0, 7), slice(7, 16), slice(16, 43)]


class Algebra:
    """The error terms of sequences, (n, 43, 3)."""

    def __init__(self, space: SequenceSpace) -> None:
        self.frames, self.series = Frames(space), Series(space)
        self.gates = len(space.gates)

    def terms(self, indices: Integers) -> Floats:
        parts = [self.frames.first_order(indices), self.series.higher_orders(indices)]
        return np.concatenate(parts, axis=1)


class _Products(NamedTuple):
    """Inner products of the terms of each order with each other, and how often each gate occurs."""

    orders: list[Floats]
    counts: Floats


class ErrorScreen(Screen):
    """score^power as a quadratic form in the error terms: 1 suits an infidelity, 2 a distance."""

    def __init__(self, algebra: Algebra, products: _Products, scores: Scores, power: int) -> None:
        self._algebra, self._power = algebra, power
        # Scores of order one, shifted up if they lie below zero by more than their noise.
        self._shift = min((scores.values + 4 * scores.errors).min(), 0.0)
        values = np.maximum(scores.values - self._shift, 0.0)
        self._scale = values.max() or 1.0
        values, errors = values / self._scale, scores.errors / self._scale
        target = values**power
        # The floor keeps one perfect score from outweighing all the others.
        size = np.maximum(np.abs(target), np.quantile(np.abs(target), 0.01) + 1e-12)
        weights = 1 / np.hypot(_MISFIT * size, power * values ** (power - 1) * errors)

        strengths: Floats = np.ones(3)
        for _ in range(2):
            diagonal, strengths = _independent_noise(products, target, weights, strengths)
        self._fit_interference(products, target, weights, diagonal)

    def _fit_interference(
        self, products: _Products, target: Floats, weights: Floats, diagonal: Floats
    ) -> None:
        """Ridge regression of every coefficient around those of independent noise."""
        roots = np.sqrt(diagonal)
        columns, priors = [products.counts], []
        residual = target.copy()
        for order, inner in zip(_ORDERS, products.orders, strict=True):
            upper = np.triu_indices(inner.shape[1])
            priors.append(_FREEDOM * np.outer(roots[order], roots[order])[upper])
            columns.append(inner[:, *upper] * priors[-1])
            residual -= np.einsum("nii->ni", inner) @ diagonal[order]
        # The counts add up to a constant, so they hold the intercept too.
        floor = np.quantile(np.abs(target), 0.05) / products.counts[0].sum()
        self._offset = offset = max(float(np.average(residual, weights=weights**2)), 0.0)
        columns[0] = products.counts * (_FREEDOM * floor)
        design = np.concatenate(columns, axis=1) * weights[:, None]
        fitted = _ridge(design, (residual - offset) * weights, 1.0)

        counts, *parts = np.split(fitted, np.cumsum([c.shape[1] for c in columns])[:-1])
        self._per_gate = counts * _FREEDOM * floor
        self._forms = []
        for order, part, prior in zip(_ORDERS, parts, priors, strict=True):
            form = np.diag(diagonal[order])
            form[np.triu_indices(len(form))] += part * prior
            self._forms.append(form)

    def predict(self, indices: Integers, cutoff: Floats | None = None) -> Floats:
        first = _quadratic(self._algebra.frames.first_order(indices), self._forms[0])
        predicted = self._per_gate[indices].sum(axis=1) + first
        # Higher orders only add, and cost several times more.
        if cutoff is not None:
            predicted[predicted >= cutoff] = np.inf
        alive = np.flatnonzero(np.isfinite(predicted))
        higher = self._algebra.series.higher_orders(indices[alive])
        for order, form in zip(_ORDERS[1:], self._forms[1:], strict=True):
            rows = slice(order.start - FIRST_ORDER_ROWS, order.stop - FIRST_ORDER_ROWS)
            predicted[alive] += _quadratic(higher[:, rows], form)
        return np.asarray(predicted)

    def expected(self, indices: Integers) -> Floats:
        powers = np.maximum(self.predict(indices) + self._offset, 0)
        return np.asarray(self._shift + self._scale * powers ** (1 / self._power))


class TableScreen(Screen):
    """A cost for each gate at each position, and for each pair of neighbours."""

    def __init__(self, gates: int, indices: Integers, scores: Scores) -> None:
        self._gates = gates
        columns = self._columns(indices)
        design = _counts(columns, self.size(gates, indices.shape[1]))
        centred = scores.values - scores.values.mean()
        self._costs = _ridge(design - design.mean(axis=0), centred, 1.0)

    @staticmethod
    def size(gates: int, free: int) -> int:
        return gates * (free + gates)

    def _columns(self, indices: Integers) -> Integers:
        rows, free = indices.astype(np.int64), indices.shape[1]
        pairs = self._gates * (free + rows[:, :-1]) + rows[:, 1:]
        return np.concatenate([self._gates * np.arange(free) + rows, pairs], axis=1)

    def predict(self, indices: Integers, cutoff: Floats | None = None) -> Floats:
        return np.asarray(self._costs[self._columns(indices)].sum(axis=1))


def best_screen(
    algebra: Algebra, indices: Integers, scores: Scores, rng: np.random.Generator
) -> Screen | None:
    """The model that best ranks a held-out eighth of the scores, or None if none beats chance."""
    held, used = np.split(rng.permutation(len(indices)), [max(len(indices) // 8, 20)])
    if len(used) < 20 or not np.ptp(scores.values[held]):
        return None
    terms = algebra.terms(indices[used]).astype(float)
    inner = [terms[:, order] @ terms[:, order].swapaxes(1, 2) for order in _ORDERS]
    products = _Products(inner, _counts(indices[used], algebra.gates))
    known = Scores(scores.values[used], scores.errors[used])
    screens: list[Screen] = [ErrorScreen(algebra, products, known, power) for power in (1, 2)]
    if TableScreen.size(algebra.gates, indices.shape[1]) <= _MAX_TABLE:
        screens.append(TableScreen(algebra.gates, indices[used], known))
    skills = [_rank_correlation(s.predict(indices[held]), scores.values[held]) for s in screens]
    return screens[int(np.argmax(skills))] if max(skills) > 1.5 / np.sqrt(len(held)) else None


def _independent_noise(
    products: _Products, target: Floats, weights: Floats, strengths: Floats
) -> tuple[Floats, Floats]:
    """The weight of each term if x, y and z noise were independent, and their strengths anew."""
    squares = [np.einsum("nii->ni", inner) for inner in products.orders]
    of_words = [np.array([strengths[list(w)].prod() for w in WORDS if len(w) == n]) for n in (2, 3)]
    higher = [squares[1] @ of_words[0], squares[2] @ of_words[1], np.ones(len(target))]
    design = np.column_stack([squares[0], *higher]) * weights[:, None]
    norms = np.linalg.norm(design, axis=0)
    norms[norms < 1e-6] = np.inf
    fitted = nnls(design / norms, target * weights, maxiter=1000)[0]
    # A term that the scores cannot resolve yet keeps the weight that they would just notice.
    fitted = np.maximum(fitted, 1.0) / norms
    axes = fitted[:3] + fitted[3:6]
    diagonal = np.concatenate([fitted[:7], fitted[7] * of_words[0], fitted[8] * of_words[1]])
    return diagonal, np.maximum(axes / (axes.max() or 1.0), 1e-3)


def _quadratic(terms: Floats, form: Floats) -> Floats:
    flat = terms.swapaxes(1, 2).reshape(-1, len(form))
    values = np.einsum("ij,ij->i", flat @ form, flat).reshape(-1, 3).sum(axis=1)
    return np.asarray(np.maximum(values, 0))


def _counts(columns: Integers, size: int) -> Floats:
    flat = (np.arange(len(columns))[:, None] * size + columns).ravel()
    return np.bincount(flat, minlength=len(columns) * size).reshape(-1, size).astype(float)


def _ridge(design: Floats, target: Floats, penalty: float) -> Floats:
    gram = design.T @ design
    gram[np.diag_indices_from(gram)] += penalty + 1e-12 * gram.diagonal().max()
    return np.asarray(cho_solve(cho_factor(gram), design.T @ target))


def _rank_correlation(a: Floats, b: Floats) -> float:
    return float(np.corrcoef(rankdata(a), rankdata(b))[0, 1]) if np.ptp(a) else 0.0
