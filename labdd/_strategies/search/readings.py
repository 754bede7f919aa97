"""Every score of the sequences that may yet be recommended, pooled since the qubit last changed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats
from labdd._sequences.families import Member
from labdd._strategies.base import Measured
from labdd._strategies.search.statistics import Estimate, differ

_KEPT = 1000  # Candidates. A run with exact scores may try millions.
_NOISE_ROWS = 3000


class Reading(NamedTuple):
    """`number` is the evaluation's place in the run. With no shots, each counts as one."""

    number: int
    round: int
    shots: int
    score: float
    error: float


class Readings:
    def __init__(self) -> None:
        self.of: dict[Member, list[Reading]] = {}
        self.changes: list[int] = []
        """The evaluations with which the qubit was first seen to have changed."""
        self.count = 0
        self.noisy = False
        """A backend need not say that it is: a repeat shows it."""
        self._stated: Floats = np.zeros((0, 2))  # A score, and the variance of one shot of it.
        self._steps: list[float] = []  # Between repeats, where no error is stated.
        self._curve: Floats = np.zeros(3)

    @property
    def since(self) -> int:
        return self.changes[-1] if self.changes else 0

    def add(self, measured: Sequence[Measured], number: int) -> None:
        """One round, of that number."""
        for request, scores, chi in measured:
            first, self.count = self.count + 1, self.count + len(scores.values)
            if chi is not None:
                continue
            shots = request.shots or 1
            self.noisy |= request.shots is not None or bool(scores.errors.any())
            stated = np.c_[scores.values, scores.errors**2 * shots]
            self._stated = np.r_[self._stated, stated[stated[:, 1] > 0]][-_NOISE_ROWS:]
            best = np.sort(np.argsort(scores.values, kind="stable")[:_KEPT])
            for k in best.tolist():
                family = request.families and request.families[k]
                row = tuple(request.indices[k].tolist())
                member = Member(family or "", request.space, row, request.cycles)
                score, error = float(scores.values[k]), float(scores.errors[k])
                self._add(member, Reading(first + k, number, shots, score, error))
        self._fit_noise()

    def _add(self, member: Member, reading: Reading) -> None:
        earlier = self.of.setdefault(member, [])
        if earlier and not reading.error and differ(earlier[-1].score, reading.score):
            self._steps.append(abs(earlier[-1].score - reading.score))
            self.noisy = True
        earlier.append(reading)

    def forget_the_worst(self, spared: Iterable[Member]) -> None:
        kept = set(spared)
        candidates = [member for member in self.of if not (member.family or member in kept)]
        if len(candidates) > 2 * _KEPT:
            # The shorter a shot, the better it scores, so the longest are kept first.
            candidates.sort(
                key=lambda member: (-round(math.log(member.duration), 1), self._best(member))
            )
            for member in candidates[_KEPT:]:
                del self.of[member]

    def _best(self, member: Member) -> float:
        return min(reading.score for reading in self.of[member])

    def _fit_noise(self) -> None:
        """With few shots, a score that is low by luck has a small error bar too.

        So a shot's variance is fitted as a parabola in the score, and read off from that.
        """
        scores, variances = self._stated.T
        if len(scores) >= 10 and np.ptp(scores):
            self._curve = np.linalg.lstsq(np.vander(scores, 3), variances, rcond=1e-8)[0]
        elif len(scores):
            self._curve = np.array([0, 0, variances.mean()])
        elif self._steps:
            # The median step between two normal readings is 0.954 of their standard deviation.
            self._curve = np.array([0, 0, (np.median(self._steps[-100:]) / 0.954) ** 2])
        self._range = (scores.min(), scores.max()) if len(scores) else (0.0, 0.0)
        self._least = float(np.quantile(variances, 0.05)) if len(scores) else 0.0

    def shot_variance(self, score: float) -> float:
        """Of such a score, from one shot of each setting."""
        if not self._curve.any():
            return 0.0
        (a, b, c), score = self._curve.tolist(), min(max(score, self._range[0]), self._range[1])
        return float(max(a * score**2 + b * score + c, self._least))

    def pooled(self, readings: Sequence[Reading]) -> Estimate:
        shots = sum(reading.shots for reading in readings)
        score = sum(reading.shots * reading.score for reading in readings) / shots
        stated = math.sqrt(sum((reading.shots * reading.error) ** 2 for reading in readings))
        expected = math.sqrt(self.shot_variance(score + stated / shots) / shots)
        return Estimate(score if self.noisy else readings[-1].score, max(stated / shots, expected))

    def score(self, member: Member) -> Estimate | None:
        """None if it has not been measured since the last change."""
        fresh = [reading for reading in self.of.get(member, ()) if reading.number >= self.since]
        return self.pooled(fresh) if fresh else None

    def former_score(self, member: Member) -> Estimate:
        """Its best, over the stretches between changes."""
        stretches: dict[int, list[Reading]] = {}
        for reading in self.of[member]:
            stretch = sum(reading.number >= change for change in self.changes)
            stretches.setdefault(stretch, []).append(reading)
        return min(map(self.pooled, stretches.values()), key=lambda estimate: estimate.at_worst)
