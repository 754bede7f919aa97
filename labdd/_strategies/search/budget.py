"""How a run's limits are shared among its stages."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

from labdd._strategies.search.meter import UNLIMITED, Allowance, Meter, shot_cost
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan
from labdd._study.sections import MAX_SHOTS

_LOOKS = 5000  # What a search needs, and what a run with no limit on them plans for.
_BLURRED = 0.045  # An infidelity with a larger error cannot tell the ladder what to do.


class Budget:
    """A *look* is one evaluation of a candidate.

    Where shots are the limit, and a screen pools the scores, many brief looks tell more than a
    few long ones. `measure.shots` is then the most that a look takes.
    """

    def __init__(self, plan: Plan, meter: Meter) -> None:
        self._plan, self._meter, stop = plan, meter, plan.stop
        self._settings = self.cost([64], plan.shots) / 64 / (plan.shots or 1)
        screened = isinstance(plan.optimizer, LstmSettings) and plan.optimizer.screen
        self.pools = bool(screened and plan.shots and meter.merit.takes_cycles)
        self.evaluations = stop.evaluations or _LOOKS
        self.shots = stop.shots or math.ceil(self.evaluations * self._settings * (plan.shots or 0))
        self.shot_variance = 0.0
        """Of a good sequence's score, from one shot a setting. The survey measures it."""

    @property
    def look(self) -> int | None:
        """The shots a setting."""
        most = self._plan.shots
        if not (most and self.pools):
            return most
        fair = self.shots / self._settings / min(self.evaluations, _LOOKS)
        return min(math.ceil(max(fair, most / 8, self.shot_variance / _BLURRED**2)), most)

    def part(self, share: float) -> Allowance:
        """That share of the whole, or what is left."""
        left, stop = self._meter.left(), self._plan.stop
        unlimited = stop.shots and not stop.evaluations
        return Allowance(
            min(UNLIMITED if unlimited else int(share * self.evaluations), left.evaluations),
            min(int(share * self.shots), left.shots),
        )

    def late(self, share: float) -> bool:
        """Whether that share of the time is up."""
        return bool(self._plan.stop.time and self._meter.seconds >= share * self._plan.stop.time)

    def to_resolve(self, difference: float) -> int | None:
        """The shots a setting that give a good sequence this standard error."""
        if not self._plan.shots:
            return None
        return math.ceil(min(self.shot_variance / (difference**2 + 1e-30), MAX_SHOTS)) or 1

    def cost(self, sizes: Sequence[int], shots: int | None) -> int:
        """Of requests with so many sequences each."""
        merit = self._meter.merit
        return sum(sizes.count(size) * shot_cost(merit, size, shots) for size in set(sizes))

    def most_shots(self, sizes: Sequence[int], total: int) -> int:
        """The shots a setting that `total` buys for them."""
        return bisect_right(range(1, MAX_SHOTS + 1), total, key=lambda n: self.cost(sizes, n))
