"""Scoring sequences of several spaces together, and pooling their readings."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from labdd._backend.merit import Scores
from labdd._record.rows import Baseline, Family
from labdd._sequences.families import Member
from labdd._sequences.timing import Timing
from labdd._strategies.search.meter import Request

MeasureAll = Callable[[Sequence[Request]], Sequence[Scores]]


def distinct(members: Sequence[Member]) -> list[Member]:
    """One of each sequence, taking the families in turn so that a cut leaves some of each."""
    families: dict[str, list[Member]] = {}
    for member in members:
        families.setdefault(member.family, []).append(member)
    found: dict[object, Member] = {}
    for turn in zip_longest(*families.values()):
        for member in filter(None, turn):
            found.setdefault(member.played, member)
    return list(found.values())


def sizes(members: Sequence[Member]) -> list[int]:
    """Of the requests that they make."""
    return [len(group) for group in _grouped(members)]


def request(members: Sequence[Member], shots: int | None) -> Request:
    """For members of one space."""
    indices = np.array([member.indices for member in members], np.uint8)
    names = [member.family or None for member in members]
    return Request(members[0].space, indices, members[0].cycles, shots, names)


def measure_members(members: Sequence[Member], shots: int | None, measure: MeasureAll) -> Scores:
    values, errors = np.zeros((2, len(members)))
    groups = _grouped(members)
    found = measure([request([members[k] for k in group], shots) for group in groups])
    for group, scores in zip(groups, found, strict=True):
        values[group], errors[group] = scores.values, scores.errors
    return Scores(values, errors)


def _grouped(members: Sequence[Member]) -> list[list[int]]:
    groups: dict[object, list[int]] = {}
    for position, member in enumerate(members):
        groups.setdefault((member.space, member.cycles), []).append(position)
    return list(groups.values())


class Tally:
    """Each member's readings, weighted by their shots."""

    def __init__(self) -> None:
        self._sums: dict[Member, tuple[float, float, float]] = {}

    def __contains__(self, member: Member) -> bool:
        return member in self._sums

    def add(self, members: Sequence[Member], scores: Scores, shots: int | None) -> None:
        weight = shots or 1
        readings = zip(members, scores.values.tolist(), scores.errors.tolist(), strict=True)
        for member, score, error in readings:
            a, b, c = self._sums.get(member, (0, 0, 0))
            self._sums[member] = a + weight, b + weight * score, c + (weight * error) ** 2

    def shots(self, member: Member) -> float:
        return self._sums[member][0]

    def score(self, member: Member) -> tuple[float, float]:
        weight, total, variance = self._sums[member]
        return total / weight, math.sqrt(variance) / weight

    def ranked(self) -> list[Member]:
        """Best first. One brief lucky reading does not outrank many good ones."""
        return sorted(self._sums, key=lambda member: at_worst(*self.score(member)))


def at_worst(score: float, error: float) -> float:
    return score + 2 * error


def as_baseline(member: Member, score: float, error: float, timing: Timing | None) -> Baseline:
    space = member.space
    return Baseline(
        *(space.format(member.indices), score, error, member.family, space.length, space.mirror),
        slot=timing.slot_of(space) if timing else None,
        cycles=member.cycles,
    )


def summarise(members: Sequence[Member], tally: Tally, timing: Timing | None) -> list[Family]:
    """A row for each family and spacing. Families may share a sequence, and so its score."""
    scores = {member.played: tally.score(member) for member in tally.ranked()}
    rows: dict[object, list[Baseline]] = {}
    for member in members:
        if score := scores.get(member.played):
            row = rows.setdefault((member.family, member.space.length * member.cycles), [])
            row.append(as_baseline(member, *score, timing))
    return [
        Family(
            **vars(min(row, key=lambda b: at_worst(b.score, b.error))),
            mean=float(np.mean([b.score for b in row])),
        )
        for row in rows.values()
    ]
