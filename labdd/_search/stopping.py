"""What the search may still spend, and when it ends."""

from math import inf

from labdd._search.confirm import SHARE, reserve
from labdd._search.leaders import Leaders
from labdd._search.meter import Allowance, Meter
from labdd._search.statistics import exact_verdict
from labdd._search.survey import Survey
from labdd._study.plan import Plan

_PATIENCE = 5


class Stopping:
    def __init__(self, plan: Plan, meter: Meter, survey: Survey) -> None:
        self._plan, self._meter, self._survey = plan, meter, survey
        self.gain = {"generation": 0, "best": inf, "mean": inf}

    def allowance(self) -> Allowance:
        left, kept = self._meter.left(), reserve(self._plan, self._meter, self._survey.noisy)
        return Allowance(left.evaluations - kept.evaluations, left.shots - kept.shots)

    def room(self, rungs: int) -> int:
        """The evaluations that the search can still afford."""
        allowance, shots = self.allowance(), self._plan.shots
        # Each further rung may start one more batch, with its own calibration.
        starts = (rungs - 1) * self._meter.merit.shot_cost(1, shots) if shots else 0
        return self._meter.affordable(allowance._replace(shots=allowance.shots - starts), shots)

    def note_gain(self, best: float, mean: float) -> None:
        for key, value in (("best", best), ("mean", mean)):
            if value + 0.01 * abs(value) < self.gain[key]:
                self.gain |= {"generation": self._meter.generation, key: value}

    def reason(self, room: int, rungs: int, leaders: Leaders) -> str | None:
        stop = self._plan.stop
        if room < 1:
            return "budget"
        if not len(leaders):
            return None
        # Shrinking generations would only chase the last few evaluations that the ladder saved.
        if room < 8 and rungs > 1:
            return "budget"
        if stop.time and self._meter.seconds >= stop.time * (1 - SHARE * self._survey.noisy):
            return "time"
        best = leaders.scores[0] + 2 * leaders.errors[0]
        if stop.target == "baseline":
            if exact_verdict(best, self._survey.best_score(default=-inf)) == "better":
                return "target"
        elif stop.target is not None and best <= stop.target:
            return "target"
        patience = _PATIENCE if stop.converged is True else stop.converged
        if patience and self._meter.generation - self.gain["generation"] > patience:
            return "converged"
        return None
