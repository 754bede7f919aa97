"""Filling a round: how many shots a reading gets, and how many readings fit.

All of a round's readings have the same shots, so that it can be one upload. What needs more is
listed more than once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._record.rows import Role
from labdd._sequences.families import Member
from labdd._strategies.base import Allowance, Request, cost_of
from labdd._study.sections import MAX_SHOTS

_SAMPLE = 64  # Enough readings to share a calibration as a round's do.
_TRIAL_SHOTS = 1000


def requests_for(role: Role, members: Sequence[Member], shots: int | None) -> list[Request]:
    """One for each space and number of cycles."""
    groups: dict[object, list[Member]] = {}
    for member in members:
        groups.setdefault((member.space, member.cycles), []).append(member)
    return [
        Request(
            *(role, group[0].space, np.array([member.indices for member in group], np.uint8)),
            *(group[0].cycles, shots, [member.family or None for member in group]),
        )
        for group in groups.values()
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
        self,
        role: Role,
        members: Sequence[Member],
        share: float = 1.0,
        repeats: int = 1,
        *,
        of_rest: bool = False,
        most: int | None = None,
    ) -> list[Member]:
        """The first of these that fit, each up to `repeats` times. Returns those that it took."""
        room = int(share * self.room(members)) if of_rest else self.room(members, share)
        taken = list(islice(cycle(members), min(room, len(members) * repeats, most or room)))
        self.requests += requests_for(role, taken, self.shots)
        return taken

    def add_singly(self, role: Role, members: Sequence[Member]) -> None:
        """In this order, whatever they cost."""
        self.requests += [r for m in members for r in requests_for(role, [m], self.shots)]

    def add_if_alike(self, requests: Sequence[Request]) -> None:
        """With their shots made a multiple of the round's, so that they share its upload."""
        for request in requests:
            if self.shots and request.shots:
                request = request._replace(shots=max(request.shots // self.shots, 1) * self.shots)
            self.requests.append(request)

    def narrow(self, allowance: Allowance) -> None:
        self._allowance = allowance

    def has(self, *roles: Role) -> bool:
        return any(request.role in roles for request in self.requests)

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
