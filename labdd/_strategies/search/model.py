"""Keeping the fitted qubit up with the rounds, and knowing how far to trust it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._base.arrays import Floats
from labdd._models import Observed, Qubit, covers, fit_qubit, judge, predict
from labdd._models.trains import Rows
from labdd._sequences.families import Member, by_place
from labdd._strategies.base import Measured
from labdd._strategies.search.statistics import Estimate
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan

_FEWEST = 60  # Scores. The qubit has about thirty unknowns.
_FIRST, _LATEST = 1500, 1500  # The scores that a fit takes, so that its time stays bounded.
_JUDGED = (200, 600)  # The latest scores that it is judged on, in whole rounds.
_DOUBTFUL = 0.7
_USEFUL = 0.4  # It still proposes while it predicts this share of their variance.
_MISFITS, _USUAL_MISFIT = np.geomspace(0.04, 1.6, 12), 0.15
_GOOD = 0.2  # Only scores below this tell how well it ranks the leaders.


def rows_of(members: Sequence[Member]) -> tuple[list[Member], list[Rows]]:
    """The members in the order of the rows that the model takes."""
    groups = by_place(members)
    rows = [(own[0].space, np.array([m.indices for m in own]), own[0].cycles) for own in groups]
    return [member for own in groups for member in own], rows


class Model:
    """Each round's scores are predicted before they are fitted. Only that decides the trust."""

    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        self._seed, self.timing = plan.seed, merit.timing
        wanted = not isinstance(plan.optimizer, LstmSettings) or plan.optimizer.screen
        physical = merit.takes_cycles and merit.timing is not None and merit.timing.in_seconds
        self.possible = bool(wanted and physical and (plan.storage_time or covers(plan.space)))
        self.qubit: Qubit | None = None
        self.unseen: Floats = np.zeros((0, 5))
        """Rows of round, prediction, its doubt, measured score and its error."""
        self._observed: list[tuple[int, Observed]] = []
        self._expected: dict[Member, Estimate | None] = {}
        self._judge()

    @property
    def observed(self) -> list[Observed]:
        return [batch for _, batch in self._observed]

    @property
    def rows(self) -> int:
        return sum(len(batch.scores) for batch in self.observed)

    def add(self, measured: Sequence[Measured], first: int) -> list[Observed]:
        """Keep a round's scores, from the evaluation `first` on. Returns those that it takes."""
        taken = []
        for request, scores, chi in measured:
            if self.possible and chi is None and covers(request.space, self.timing):
                rows = slice(_LATEST)
                batch = Observed(
                    *(request.space, request.indices[rows], request.cycles, request.shots),
                    *(scores.values[rows], scores.errors[rows]),
                )
                self._observed.append((first, batch))
                taken.append(batch)
            first += len(scores.values)
        ends = np.cumsum([len(batch.scores) for batch in self.observed])
        kept = (ends <= _FIRST) | (ends > ends[-1:] - _LATEST)
        self._observed = [entry for entry, keep in zip(self._observed, kept, strict=True) if keep]
        return taken

    def forget(self, before: int) -> None:
        """The qubit changed with that evaluation. The old fit is still the best place to start."""
        self._observed = [entry for entry in self._observed if entry[0] >= before]
        self._expected = {}

    def inherit(self, stored: dict[str, Any] | None) -> None:
        """An earlier run's fit, to start from."""
        if stored and self.possible:
            self.qubit = Qubit.from_json(stored)

    def foresee(self, batches: Sequence[Observed], number: int) -> None:
        """Test the present fit on the round of that number."""
        if self.qubit is None or self.timing is None or not batches:
            return
        mean, doubt = predict(self.qubit, self.timing, [batch[:3] for batch in batches])
        scores = np.concatenate([batch.scores for batch in batches])
        errors = np.concatenate([batch.errors for batch in batches])
        rows = np.c_[np.full(len(mean), number), mean, doubt, scores, errors]
        self.unseen = np.r_[self.unseen, rows[np.isfinite(mean)]][-_LATEST:]
        self._judge()

    def refit(self, number: int) -> None:
        # One that explains nothing gets another try only each time that the rounds have doubled.
        worth_it = self.useful or number < 6 or number.bit_count() == 1
        if self.timing is not None and self.rows >= _FEWEST and (worth_it or self.qubit is None):
            self.qubit = fit_qubit(self.timing, self.observed, self.qubit, self._seed + number)
            self._expected = {}

    @property
    def useful(self) -> bool:
        return self.qubit is not None and (self.explained is None or self.explained >= _USEFUL)

    @property
    def doubtful(self) -> bool:
        """Whether it misses much of the scores' variance, or good sequences' scores by far."""
        return (not self.trusted and (self.explained or 0.0) < _DOUBTFUL) or self.misfit > 0.5

    def _judge(self) -> None:
        self.explained: float | None = None
        self.trusted, self.misfit = False, 0.4
        """`misfit` is the share by which it misses a good score, beyond its own doubt."""
        if len(self.unseen) < _FEWEST // 2:
            return
        # Late rounds may hold too few poor scores to test it, and early ones a fit it has outgrown.
        windows = [self.unseen[self.unseen[:, 0] >= self.unseen[-n:][0, 0]] for n in _JUDGED]
        self.trusted, self.explained = max(judge(w[:, 1], w[:, 3], w[:, 4])[::-1] for w in windows)
        _, mean, doubt, scores, errors = windows[0].T
        if (good := mean < _GOOD).sum() >= 10:
            # Shot noise is taken as even, since a reading that is low by luck understates its own.
            variances = np.mean(errors[good] ** 2) + doubt[good] ** 2 + 1e-20
            variances = variances + np.outer(_MISFITS, mean[good]) ** 2
            misses = (scores - mean)[good] ** 2
            unlikely = (np.log(variances) + misses / variances).sum(axis=1)
            # Brief readings say little of it. Then it is the usual one, within a factor of two.
            unlikely += (np.log2(_MISFITS / _USUAL_MISFIT)) ** 2
            self.misfit = float(_MISFITS[unlikely.argmin()])

    def expect(self, members: Sequence[Member]) -> list[Estimate | None]:
        """None where it has no view."""
        if self.qubit is None or self.timing is None or not self.useful:
            return [None] * len(members)
        new = [member for member in dict.fromkeys(members) if member not in self._expected]
        self._expected |= dict.fromkeys(new)
        asked, rows = rows_of([member for member in new if covers(member.space, self.timing)])
        if asked:
            mean, doubt = predict(self.qubit, self.timing, rows)
            for member, score, error in zip(asked, mean.tolist(), doubt.tolist(), strict=True):
                self._expected[member] = Estimate(score, error) if np.isfinite(score) else None
        found = (self._expected[member] for member in members)
        return [
            e and Estimate(e.score, float(np.hypot(e.error, self.misfit * e.score))) for e in found
        ]

    def state(self) -> dict[str, Any]:
        return {"qubit": self.qubit and self.qubit.to_json(), "unseen": self.unseen.tolist()}

    def restore(self, state: dict[str, Any]) -> None:
        self.qubit = state["qubit"] and Qubit.from_json(state["qubit"])
        self.unseen = np.reshape(state["unseen"], (-1, 5))
        self._judge()
