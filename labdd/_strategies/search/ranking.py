"""Who leads: each sequence's own readings, weighed against what a model expects of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from labdd._sequences.families import Member
from labdd._strategies.search.goal import Goal
from labdd._strategies.search.readings import Readings
from labdd._strategies.search.statistics import Estimate, blend, threshold

Expect = Callable[[Sequence[Member]], Sequence[Estimate | None]]
_WEIGHED = 400  # The best by their readings. No model could lift any other to the top.
# Scores this close are a tie: by the first share always, and by the second if noise hides the gap.
_TIE, _HIDDEN_TIE = 0.02, 0.06
_ALIKE = 3.0  # Errors. A sequence this far behind the leader could have led in its place.


class Contender(NamedTuple):
    member: Member
    estimate: Estimate


class Ranking:
    """For one storage time. `candidates` and `families` are the safest bets first."""

    def __init__(self, goal: Goal, readings: Readings, expect: Expect) -> None:
        self._readings, self._expect = readings, expect
        held = [member for member in readings.of if goal.holds(member)]
        self.stale = sorted(
            (member for member in held if readings.score(member) is None),
            key=lambda member: readings.former_score(member).at_worst,
        )
        """Those measured only before the qubit changed, by how well they did then."""
        self.candidates = self._ranked([member for member in held if not member.family])
        self.families = self._ranked([member for member in held if member.family])

    def _ranked(self, members: Sequence[Member]) -> list[Contender]:
        own = [Contender(m, score) for m in members if (score := self._readings.score(m))]
        own = own or [Contender(m, self._readings.former_score(m)) for m in members]
        own.sort(key=lambda contender: contender.estimate.score - contender.estimate.error)
        if self._readings.noisy:
            best = own[:_WEIGHED]
            expected = self._expect([contender.member for contender in best])
            own[:_WEIGHED] = [
                Contender(member, blend(estimate, prior))
                for (member, estimate), prior in zip(best, expected, strict=True)
            ]
        return sorted(own, key=lambda contender: contender.estimate.at_worst)

    @property
    def winner(self) -> Contender | None:
        return self._leanest(self.candidates)

    @property
    def rival(self) -> Contender | None:
        return self._leanest(self.families)

    @property
    def gain(self) -> float:
        """The share of the best family's score that the winner is expected to save."""
        if not (self.winner and self.rival):
            return 1.0 if self.winner else 0.0
        family = self.rival.estimate.score
        return (family - self.winner.estimate.at_worst) / max(abs(family), 1e-300)

    def of(self, member: Member) -> Estimate | None:
        everyone = (*self.candidates, *self.families)
        return next((c.estimate for c in everyone if c.member.played == member.played), None)

    def without_luck(self, leader: Contender) -> Estimate:
        """Its score, raised by what the best of so many that look alike gains by chance."""
        score, error = leader.estimate
        kind = self.families if leader.member.family else self.candidates
        alike = max(sum(c.estimate.score < score + _ALIKE * error for c in kind), 1)
        # Blom's formula for the largest of so many normal numbers.
        return Estimate(score + error * threshold(0.625 / (alike + 0.25), 0), error)

    def _leanest(self, ranked: Sequence[Contender]) -> Contender | None:
        """Of those that tie with the best, the one with the fewest pulses."""
        if not ranked or not self._readings.noisy:
            best = ranked[0].estimate.score if ranked else 0.0
            tied = [c for c in ranked[:_WEIGHED] if c.estimate.score <= best + 1e-9 * abs(best)]
        else:
            tied = [c for c in ranked[:_WEIGHED] if ties(c.estimate, ranked[0].estimate)]
        return min(tied, key=lambda contender: contender.member.pulses, default=None)


def ties(other: Estimate, best: Estimate) -> bool:
    """Whether nothing that matters is lost by playing the other."""
    size = abs(best.score)
    allowed = min(max(_TIE * size, best.error), _HIDDEN_TIE * size)
    return other.at_worst <= best.at_worst + allowed
