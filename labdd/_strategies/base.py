"""What every strategy is: it asks for a round, is told the scores, and says what it has found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from labdd._backend.batches import split
from labdd._backend.merit import Batch, FigureOfMerit, NoteKind, Scores
from labdd._base.arrays import Complexes, Integers
from labdd._base.errors import InputError
from labdd._record.reader import RunReader
from labdd._record.rows import Generation, Role, Totals
from labdd._sequences.space import SequenceSpace
from labdd._study.plan import Plan

TOMOGRAPHY = ("process", "coherence")
"""The roles that ask for the process matrix. A round has only these, or none of them."""


class Request(NamedTuple):
    """Sequences of one space to measure. `families` names those that belong to one."""

    role: Role
    space: SequenceSpace
    indices: Integers
    cycles: int
    shots: int | None
    families: Sequence[str | None] | None = None
    details: Mapping[str, Any] | None = None

    def batches(self, merit: FigureOfMerit, seed: int = 0) -> list[Batch]:
        """As the backend takes it."""
        whole = Batch(self.space, self.indices, self.cycles, self.shots, seed, details=self.details)
        return list(split(merit, whole, 1 if self.role in TOMOGRAPHY else None))


class Measured(NamedTuple):
    """`chi` is (n, 4, 4), where the role asks for it."""

    request: Request
    scores: Scores
    chi: Complexes | None = None


class Allowance(NamedTuple):
    """What may be spent, or what something costs. `time` is the clock's, and is a soft limit."""

    evaluations: float = inf
    shots: float = inf
    rounds: float = inf
    qubit_time: float = inf
    time: float = inf

    @classmethod
    def of(cls, plan: Plan, spent: Totals | None = None) -> Allowance:
        """What the plan's limits leave."""
        stop, spent = plan.stop, spent or Totals()
        limits = (stop.evaluations, stop.shots, stop.rounds, stop.qubit_time, stop.time)
        used = (spent.evaluations, spent.shots, spent.rounds, spent.qubit_time, spent.seconds)
        return cls(*((limit or inf) - amount for limit, amount in zip(limits, used, strict=True)))

    def less(self, cost: Allowance) -> Allowance:
        return Allowance(*(have - need for have, need in zip(self, cost, strict=True)))

    def times(self, share: float) -> Allowance:
        """That share, for one round."""
        return Allowance(self.evaluations * share, self.shots * share, 1, self.qubit_time * share)

    def covers(self, cost: Allowance) -> bool:
        return all(have >= need for have, need in zip(self[:4], cost[:4], strict=True))


def batch_costs(
    merit: FigureOfMerit, batches: Sequence[Batch], tomography: bool
) -> list[tuple[int, float]]:
    """Each one's shots, and seconds on the qubit. χ has twice the settings of a score."""
    times = 2 if tomography else 1
    costs = merit.round_cost(batches) if batches else []
    return [(times * int(shots), times * float(seconds or 0.0)) for shots, seconds in costs]


def cost_of(merit: FigureOfMerit, requests: Sequence[Request]) -> Allowance:
    """Of these as one round."""
    batches = [batch for request in requests for batch in request.batches(merit)]
    costs = batch_costs(merit, batches, any(request.role in TOMOGRAPHY for request in requests))
    shots, seconds = sum(cost[0] for cost in costs), sum(cost[1] for cost in costs)
    return Allowance(sum(map(len, batches)), shots, min(len(batches), 1), seconds, 0.0)


@dataclass
class News:
    """What a strategy has found since the engine last wrote it down."""

    meta: dict[str, Any] = field(default_factory=dict)
    events: list[tuple[NoteKind, str]] = field(default_factory=list)
    generations: list[Generation] = field(default_factory=list)


class Strategy(ABC):
    """It may ask the open backend what it plays and what that costs, but never measures."""

    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        self.plan, self.merit, self.news = plan, merit, News()
        self.spent = Totals()
        """The run's totals. The engine keeps them up to date."""
        self.generation = 0
        """The number that the batches of the next round are recorded with."""

    @abstractmethod
    def ask(self, left: Allowance) -> list[Request]:
        """The next round, within what is `left`. An empty one ends the run."""

    @abstractmethod
    def tell(self, measured: list[Measured]) -> None:
        """The round's results, in its order. After `finish` there may be only the first few."""

    def refused(self, error: InputError, measured: list[Measured]) -> None:
        """In place of `tell`, if the backend refused the round after `measured`."""
        raise error

    def state(self) -> dict[str, Any]:
        """Arrays and text, saved after each `ask`: what the record's batches do not tell."""
        return {}

    @abstractmethod
    def restore(self, run: RunReader, state: dict[str, Any], batches: int) -> None:
        """Go on from the run's first `batches`. A run of an older format has no `state`."""

    def finish(self) -> bool | None:
        """Conclude as soon as possible. True means that the round under way is needed for that."""
        return None

    def reopen(self) -> None:  # noqa: B027
        """The limits have grown since the run began to conclude."""

    def outline(self) -> list[str]:
        """What it will take, for `labdd check`."""
        return []

    def cost(self, requests: Sequence[Request]) -> Allowance:
        return cost_of(self.merit, requests)

    def publish(self, **meta: Any) -> None:
        self.news.meta |= meta

    def say(self, kind: NoteKind, message: str) -> None:
        """The record takes each message once."""
        self.news.events.append((kind, message))
