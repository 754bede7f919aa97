"""Successive halving, so that shots go to those still in the running."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, zip_longest

from labdd._record.rows import Role
from labdd._sequences.families import Member
from labdd._strategies.search.budget import Budget
from labdd._strategies.search.members import Tally, measure_members, sizes
from labdd._strategies.search.meter import Allowance, Meter

_NEWCOMERS_FROM = 6


@dataclass
class Race:
    """After each round one in `cut` goes on, until `last` are left.

    The first round takes at least `least` shots a setting, and may take the share `opening` of
    all. With no shots, repeats stand in for them. `around` gives a leader's neighbours, which
    join the early rounds. `show` sees the readings so far.
    """

    meter: Meter
    budget: Budget
    role: Role
    least: int | None
    cut: int = 2
    last: int = 1
    opening: float = 0.0
    around: Callable[[Member], Iterable[Member]] | None = None
    show: Callable[[Tally], None] | None = None
    tally: Tally = field(default_factory=Tally)

    def admit(self, entrants: Sequence[Member], allowance: Allowance) -> list[Member]:
        """As many of the first as the allowance can race."""

        def too_many(count: int) -> bool:
            counts = self._counts(count)
            if not self.least:
                return count * len(counts) > allowance.evaluations
            share = max(self.opening, 1 / len(counts))
            cost = self.budget.cost(sizes(entrants[:count]), self.least)
            return sum(counts) > allowance.evaluations or cost > share * allowance.shots

        return list(entrants[: bisect_right(range(1, len(entrants) + 1), False, key=too_many)])

    def run(
        self, racing: list[Member], allowance: Allowance, time: float = math.inf
    ) -> list[Member]:
        """Those left, best first. It also ends once the share `time` of the run's is up."""
        meter, start, counts = self.meter, self.meter.spent, self._counts(len(racing))
        for turn in range(len(counts)):
            rounds, spent = len(counts) - turn, meter.spent
            if self.least:
                left = allowance.shots - (spent.shots - start.shots)
                shots = self.budget.most_shots(sizes(racing), left // rounds)
                if not (shots := shots if turn else max(shots, self.least)):
                    break
                self.measure(racing, shots)
            else:
                left = allowance.evaluations - (spent.evaluations - start.evaluations)
                self.measure(racing * (left // rounds // len(racing)), None)
            racing.sort(key=lambda member: self.tally.score(member)[0])
            racing = racing[: math.ceil(len(racing) / self.cut)]
            if rounds == 1 or self.budget.late(time):
                break
            racing += self.newcomers(racing, counts[turn + 1] - len(racing))
        return [member for member in racing if member in self.tally]

    def measure(self, members: Sequence[Member], shots: int | None) -> None:
        scores = measure_members(members, shots, partial(self.meter.measure_all, self.role))
        self.tally.add(members, scores, shots)
        if self.show:
            self.show(self.tally)

    def newcomers(self, leaders: Sequence[Member], count: int) -> list[Member]:
        """Unmeasured neighbours, of each of the first few leaders in turn."""
        if self.around is None or count < 1:
            return []
        turns = zip_longest(*map(self.around, leaders[: max(count // 3, 1)]))
        found: dict[Member, None] = {}
        for member in filter(None, chain.from_iterable(turns)):
            if member not in self.tally:
                found[member] = None
            if len(found) == count:
                break
        return list(found)

    def _counts(self, count: int) -> list[int]:
        """The entrants of each round."""
        counts = [count]
        while (count := math.ceil(count / self.cut)) > self.last:
            count += count // 3 if self.around and count >= _NEWCOMERS_FROM else 0
            counts.append(count)
        return counts
