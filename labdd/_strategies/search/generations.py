"""The search's generations: each one's row in the record, and whether to stop after it."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from labdd._record.rows import Generation
from labdd._strategies.base import Allowance, Measured, Strategy
from labdd._strategies.search import ladder
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.schedule import ENDING
from labdd._strategies.search.statistics import exact_verdict

_PATIENCE = 5
_GAIN = 0.01  # A smaller share is no gain, for `stop.converged`.
_ELITE = 20  # Where the fitted qubit proposes, so many leaders stand for the training set.


class Generations:
    def __init__(self, known: Knowledge) -> None:
        self._known, self._stop = known, known.plan.stop
        self.count = 0
        self._gain = {"generation": 0.0, "best": inf, "mean": inf}

    def note(self, measured: Sequence[Measured], learning: bool, strategy: Strategy) -> bool:
        """Take a round of proposals. False if it was no generation, but empty or only a probe."""
        known, learner = self._known, self._known.learner
        proposed = [m for m in measured if m.request.role in ("search", "probe")]
        if not proposed:
            return False
        scores, training = np.concatenate([m.scores.values for m in proposed]), None
        loss = model_score = None
        if learning and learner and proposed[-1].request.space == learner.space:
            own = [
                m
                for m in measured
                if m.request.role == "refresh" and m.request.space == learner.space
            ]
            leaders = known.rankings[0].candidates[:64] or known.rankings[0].families[:1]
            told = learner.tell(
                [*own, proposed[-1]], leaders[-1].estimate.score if leaders else 0.0
            )
            known.changed()
            if told is None:
                return False
            optimizer, scores = learner.optimizer, told
            training = ladder.saturated(optimizer.training.scores, learner.place.cycles)
            loss, model_score = optimizer.loss, optimizer.model_score
            gates = range(len(learner.space.gates))
            shares = [(optimizer.training.indices == gate).mean(axis=0) for gate in gates]
            strategy.publish(frequencies=np.round(shares, 4))
        ranked = [contender.estimate for contender in known.rankings[0].candidates[:_ELITE]]
        best, error = ranked[0] if ranked else (float(scores.min()), 0.0)
        mean = float(
            np.mean([e.score for e in ranked] or [best]) if training is None else training.mean()
        )
        spent, (low, median, high) = strategy.spent, np.percentile(scores, [10, 50, 90]).tolist()
        strategy.news.generations.append(
            Generation(
                *(self.count, spent.evaluations, spent.shots, spent.seconds, best, error, mean),
                *(low, median, high, float(scores.mean()), loss, model_score),
            )
        )
        for key, value in (("best", best), ("mean", mean)):
            if value + _GAIN * abs(value) < self._gain[key]:
                self._gain |= {"generation": self.count, key: value}
        strategy.generation = self.count = self.count + 1
        return True

    def reason(self, left: Allowance) -> str | None:
        """Why the search should end before its budget does, if it should."""
        stop, known = self._stop, self._known
        if not self.count:
            return None
        if stop.time and left.time <= stop.time * ENDING * known.readings.noisy:
            return "time"
        if stop.target is not None and all(map(self._on_target, range(len(known.goals)))):
            return "target"
        patience = _PATIENCE if stop.converged is True else stop.converged
        return (
            "converged" if patience and self.count - self._gain["generation"] > patience else None
        )

    def _on_target(self, time: int) -> bool:
        ranking = self._known.rankings[time]
        if not ranking.candidates:
            return False
        score, error = ranking.candidates[0].estimate
        if self._stop.target != "baseline":
            return self._stop.target is not None and score + 2 * error <= self._stop.target
        rival = ranking.rival.estimate.score if ranking.rival else -inf
        return exact_verdict(score + 2 * error, rival) == "better"

    def why_over(self) -> str:
        """Once no generation is left to measure."""
        learner = self._known.learner
        return "exhausted" if learner and learner.exhausted else "budget"

    def be_patient_again(self) -> None:
        self._gain["generation"] = self.count

    def state(self) -> list[Any]:
        return [self.count, self._gain]

    def restore(self, state: list[Any]) -> None:
        self.count, self._gain = state
