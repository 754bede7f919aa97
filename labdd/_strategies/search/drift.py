"""Noticing that the qubit has changed, from sequences that are measured again and again."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from labdd._sequences.families import Member, member_from_json, member_to_json
from labdd._strategies.search.readings import Reading, Readings
from labdd._strategies.search.statistics import Estimate, differ, threshold

# A run makes some hundreds of tests, and under 1 steady run in 100 may get a warning.
_CHANCE = 1e-5
_LUCK = 1.0  # A leader was chosen for scoring low, so its readings must move one more error.
_JUMP = 0.25  # A smaller share of a score leaves the ranking much as it was.
_LATEST = 24  # The moments at which a change is looked for: two in each round.
_COMPANIONS = 2


class Change(NamedTuple):
    """It was first seen with the evaluation `number`, in that `round`, and not yet at `after`."""

    number: int
    after: int
    round: int
    before: float
    now: float

    @property
    def is_jump(self) -> bool:
        return abs(self.now - self.before) > _JUMP * min(abs(self.now), abs(self.before))

    @property
    def sentence(self) -> str:
        effect = "It is too small to change the ranking."
        if self.is_jump:
            effect = "Scores from before it are not compared with later ones."
        return (
            f"Drift: the qubit changed between evaluations {self.after:,} and {self.number:,}, by "
            f"round {self.round}. A sequence that scored {self.before:.3g} now scores "
            f"{self.now:.3g}. {effect}"
        )


class References:
    """They open and close every round. The first is chosen blind, and stays to the end.

    A good sequence shows a change best, so the leaders join it as they are found.
    """

    def __init__(self, readings: Readings, state: Sequence[Any] = ((), 0)) -> None:
        self._readings, self._cleared = readings, state[1]
        self._adopted = {member_from_json(member): number for member, number in state[0]}

    def state(self) -> list[Any]:
        return [[[member_to_json(m), number] for m, number in self._adopted.items()], self._cleared]

    @property
    def members(self) -> list[Member]:
        first, companions = list(self._adopted)[:1], list(self._adopted)[1:]
        return first + companions[-_COMPANIONS:]

    def offer(self, member: Member) -> None:
        """Take it on if it is the first, or scores far lower than those in use."""
        own, others = self._readings.score(member), map(self._readings.score, self.members)
        known = [other.score for other in others if other]
        if not self._adopted or (own and known and own.at_worst < 0.6 * min(known)):
            self._adopted.setdefault(member, self._readings.count)

    def change(self) -> Change | None:
        """The clearest one since the last, if chance cannot explain it."""
        start = max(self._readings.since, self._cleared)
        watched, others = [], []
        for member, readings in self._readings.of.items():
            if member in self._adopted:
                first = max(start, self._adopted[member] + 1)
                watched.append([r for r in readings if r.number >= first])
            elif readings[-1].round > readings[0].round + 1:
                # The first reading is the one that got it noticed.
                others.append(
                    [r for r in readings if r.number >= start and r.round > readings[0].round]
                )
        marks = sorted((r for readings in watched for r in readings), key=lambda r: r.number)
        moments = [
            (earlier, later)
            for earlier, later in pairwise(marks)
            if later.number > earlier.number + 1 or later.round > earlier.round
        ]
        freedom = 0 if any(r.error for r in marks) else max(len(marks) - len(watched) - 1, 1)
        clearest, found = threshold(_CHANCE, freedom), None
        for earlier, later in moments[-_LATEST:]:
            for sigmas, before, now in self._shifts(watched, others, later.number):
                if sigmas > clearest and differ(before, now):
                    clearest = sigmas
                    found = Change(later.number, earlier.number, later.round, before, now)
        if found:
            self._cleared = found.number
        return found

    def _shifts(
        self, watched: list[list[Reading]], others: list[list[Reading]], moment: int
    ) -> list[tuple[float, float, float]]:
        """Each sequence's, and all references' together: in errors, with the two scores."""
        own = [shift for readings in watched if (shift := self._shift(readings, moment))]
        found = [(abs(z), before, now) for z, before, now in own]
        if own:
            together = abs(sum(z for z, _, _ in own)) / math.sqrt(len(own))
            found.append((together, *max(found)[1:]))
        for readings in others:
            if shift := self._shift(readings, moment):
                found.append((abs(shift[0]) - _LUCK, *shift[1:]))
        return found

    def _shift(self, readings: list[Reading], moment: int) -> tuple[float, float, float] | None:
        sides = (
            [r for r in readings if r.number < moment],
            [r for r in readings if r.number >= moment],
        )
        if not all(sides):
            return None
        before, now = (self._readings.pooled(side) for side in sides)
        # If nothing changed, a shot has one variance on both sides. Take the larger.
        shots = [sum(r.shots for r in side) for side in sides]
        variance = max(before.error**2 * shots[0], now.error**2 * shots[1])
        shift = Estimate(now.score - before.score, math.sqrt(variance * sum(1 / n for n in shots)))
        return (shift.score / shift.error, before.score, now.score) if shift.error else None
