"""What the search may still spend, and when it ends."""

from __future__ import annotations

from math import inf

from labdd._strategies.search.confirm import SHARE, reserve, rivals_due
from labdd._strategies.search.leaders import Leaders
from labdd._strategies.search.meter import Allowance, shot_cost
from labdd._strategies.search.shared import Shared
from labdd._strategies.search.statistics import exact_verdict

_PATIENCE = 5


class Stopping:
    def __init__(self, shared: Shared) -> None:
        self._shared, self._plan, self._meter = shared, shared.plan, shared.meter
        self.gain = {"generation": 0, "best": inf, "mean": inf}
        self.requested = False

    def allowance(self, leaders: Leaders | None = None) -> Allowance:
        shared, left = self._shared, self._meter.left()
        kept = reserve(self._plan, self._meter, shared.reference.noisy)
        due = rivals_due(shared, leaders) if leaders else 0
        return Allowance(left.evaluations - kept.evaluations, left.shots - kept.shots - due)

    def room(self, shots: int | None, rungs: int = 1, leaders: Leaders | None = None) -> int:
        """The evaluations that the search can still afford."""
        allowance = self.allowance(leaders)
        # Each further rung may start one more batch, with its own calibration.
        starts = (rungs - 1) * shot_cost(self._meter.merit, 1, shots)
        return self._meter.affordable(allowance._replace(shots=allowance.shots - starts), shots)

    def note_gain(self, best: float, mean: float) -> None:
        for key, value in (("best", best), ("mean", mean)):
            if value + 0.01 * abs(value) < self.gain[key]:
                self.gain |= {"generation": self._meter.generation, key: value}

    def reason(self, room: int, fewest: int, leaders: Leaders) -> str | None:
        """A generation of under `fewest` would only chase the last few evaluations."""
        stop, shared = self._plan.stop, self._shared
        if room < 1:
            return "budget"
        if not len(leaders):
            return None
        if self.requested:
            return "request"
        if room < fewest:
            return "budget"
        if shared.budget.late(1 - SHARE * shared.reference.noisy):
            return "time"
        best = leaders.scores[0] + 2 * leaders.errors[0]
        if stop.target == "baseline":
            if exact_verdict(best, shared.survey.best_score(default=-inf)) == "better":
                return "target"
        elif stop.target is not None and best <= stop.target:
            return "target"
        patience = _PATIENCE if stop.converged is True else stop.converged
        if patience and self._meter.generation - self.gain["generation"] > patience:
            return "converged"
        return None
