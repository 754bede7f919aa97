"""Filling a round: how many shots a reading gets, and how many readings fit.

All of a round's readings have the same shots, so that it can be one upload. What needs more is
listed more than once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._record.rows import Role
from labdd._sequences.families import Member, by_place
from labdd._strategies.base import Allowance, Request, cost_of
from labdd._study.sections import MAX_SHOTS

MOST_READINGS = 1000
"""In a round. More would only make the fit slow."""
REFERENCES = 0.06
"""Their share of each round."""
_SAMPLE = 64  # Enough readings to share a calibration as a round's do.
_TRIAL_SHOTS = 1000


def requests_for(role: Role, members: Sequence[Member], shots: int | None) -> list[Request]:
    """One for each space and number of cycles."""
    return [
        Request(
            *(role, group[0].space, np.array([member.indices for member in group], np.uint8)),
            *(group[0].cycles, shots, [member.family or None for member in group]),
        )
        for group in by_place(members)
    ]


def fraction(allowance: Allowance, cost: Allowance) -> float:
    """How many times the allowance covers the cost."""
    pairs = [(allowance[k], cost[k]) for k in (0, 1, 3) if cost[k]]
    return max(min((have / need for have, need in pairs), default=math.inf), 0.0)


def shots_in_all(merit: FigureOfMerit, allowance: Allowance, sample: Sequence[Member]) -> float:
    """The shots a setting that the allowance buys for readings like these, summed over them."""
    sample = list(islice(cycle(sample), _SAMPLE))
    cost = cost_of(merit, requests_for("search", sample, _TRIAL_SHOTS))._replace(evaluations=0)
    return fraction(allowance, cost) * len(sample) * _TRIAL_SHOTS if sample else math.inf


def overhead_of(merit: FigureOfMerit, member: Member) -> float | None:
    """The slots that a shot takes beside its train, or None if the backend does not say."""
    once, twice = (
        cost_of(merit, requests_for("search", [one] * _SAMPLE, _TRIAL_SHOTS)).qubit_time
        for one in (member, replace(member, cycles=2 * member.cycles))
    )
    return max(member.duration * (2 * once - twice) / (twice - once), 0.0) if twice > once else None


class Sheet:
    """A round as it is drawn up. Each part takes a share of the allowance."""

    def __init__(self, merit: FigureOfMerit, allowance: Allowance, shots: float | None) -> None:
        self._merit, self._allowance = merit, allowance
        self.shots = None if shots is None else int(min(max(shots, 1), MAX_SHOTS))
        self.requests: list[Request] = []
        self._closing: list[Request] = []

    def room(self, sample: Sequence[Member], share: float = 1.0) -> int:
        """How many readings like these fit into that share, or into what is left."""
        spent = cost_of(self._merit, self.requests + self._closing)
        left = Allowance(
            *(
                min(whole * (share or 1), whole - used)
                for whole, used in zip(self._allowance, spent, strict=True)
            )
        )
        if not sample or not share or min(left.evaluations, left.shots, left.qubit_time) < 0:
            return 0
        count = int(min(left.evaluations, _SAMPLE))
        for _ in range(2):  # Fewer readings each bear more of their calibration.
            trial = list(islice(cycle(sample), max(min(count, 4 * _SAMPLE), 1)))
            cost = cost_of(self._merit, requests_for("search", trial, self.shots))
            count = int(min(fraction(left, cost) * len(trial) + 1e-9, 2**40))
        return count

    def add(
        self, role: Role, members: Sequence[Member], share: float = 1.0, most: int | None = None
    ) -> int:
        """Add and count the first that fit: with `most`, over and over up to so many."""
        count = min(self.room(members, share), len(members) if most is None else most)
        self.requests += requests_for(role, list(islice(cycle(members), count)), self.shots)
        return count

    def add_singly(self, role: Role, members: Sequence[Member]) -> None:
        """In this order, whatever they cost."""
        self.requests += [r for m in members for r in requests_for(role, [m], self.shots)]

    def add_in_step(self, requests: Sequence[Request]) -> None:
        """With shots in whole eighths of the round's, so that they can share its upload."""
        for request in requests:
            if self.shots and request.shots:
                step = self.shots // math.gcd(self.shots, 8)
                request = request._replace(shots=max(request.shots // step, 1) * step)
            self.requests.append(request)

    @contextmanager
    def widened(self, allowance: Allowance | None) -> Iterator[None]:
        """For a part that may take more than the round's allowance."""
        usual = self._allowance
        self._allowance = Allowance(*map(max, usual, allowance or usual))
        yield
        self._allowance = usual

    @property
    def evaluations(self) -> int:
        return sum(len(request.indices) for request in self.requests + self._closing)

    def fits(self) -> float:
        """How many times the allowance covers the round."""
        return fraction(self._allowance, cost_of(self._merit, self.requests + self._closing))

    def add_at_both_ends(self, role: Role, members: Sequence[Member], both: bool = True) -> None:
        self.requests += requests_for(role, members, self.shots)
        self._closing = requests_for(role, members, self.shots) * both + self._closing

    def within(self, left: Allowance) -> list[Request]:
        """The round. If the estimates above fell short, its last readings give way."""
        body, closing = self.requests, self._closing
        while not left.covers(cost := cost_of(self._merit, body + closing)):
            if not body:
                return []
            last = body.pop()
            excess = max(math.ceil(cost.evaluations * (1 - fraction(left, cost)) / 2), 1)
            if (kept := len(last.indices) - excess) > 0:
                names = last.families and last.families[:kept]
                body.append(last._replace(indices=last.indices[:kept], families=names))
        return body + closing
