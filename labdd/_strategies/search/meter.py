"""The one path from a run to its backend: it checks, counts and records every evaluation."""

from __future__ import annotations

import math
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from labdd._backend.batches import batch_seed, joined, split
from labdd._backend.merit import (
    BadScores,
    Batch,
    FigureOfMerit,
    Scores,
    evaluate_checked,
    process_checked,
)
from labdd._base.arrays import Booleans, Complexes, Integers
from labdd._base.errors import BackendError
from labdd._record.reader import RecordedBatch
from labdd._record.rows import Role, Totals
from labdd._record.writer import Record
from labdd._sequences.space import SequenceSpace
from labdd._study.sections import Stop

UNLIMITED = 2**62


class Allowance(NamedTuple):
    evaluations: int = UNLIMITED
    shots: int = UNLIMITED


class Request(NamedTuple):
    """Sequences of one space to measure. `families` names those that belong to one."""

    space: SequenceSpace
    indices: Integers
    cycles: int
    shots: int | None
    families: Sequence[str | None] | None = None


def unrecorded(merit: FigureOfMerit, seed: int, requests: Sequence[Request]) -> list[Scores]:
    """One round outside a run."""
    wholes = (Batch(*request[:4], batch_seed(seed, k)) for k, request in enumerate(requests))
    pieces = [list(split(merit, whole)) for whole in wholes]
    merit._expect([batch for batches in pieces for batch in batches], False)
    return [joined([evaluate_checked(merit, batch) for batch in batches]) for batches in pieces]


def shot_cost(merit: FigureOfMerit, count: int, shots: int | None) -> int:
    """The shots that `count` sequences take, once they are split into batches."""
    if shots is None:
        return 0
    size = int(merit.batch_size)
    full, rest = divmod(count, size)
    last = merit.shot_cost(rest, shots) if rest else 0
    return full * math.ceil(merit.shot_cost(size, shots)) + math.ceil(last)


class Meter:
    """After a resume, it answers from the record until the run has caught up with itself."""

    def __init__(
        self,
        merit: FigureOfMerit,
        record: Record,
        stop: Stop,
        seed: int,
        between_batches: Callable[[], float],
    ) -> None:
        """`between_batches` returns the seconds that it spent paused."""
        self.merit, self.record = merit, record
        self._limit = Allowance(stop.evaluations or UNLIMITED, stop.shots or UNLIMITED)
        self._seed, self._between_batches = seed, between_batches
        self.spent = self._recorded = record.totals()
        self._started = time.monotonic() - self.spent.seconds
        self.generation = 0
        self.saw_errors = False
        self._partial: list[int] = record.meta("partial", [])
        self._ahead: deque[Batch] = deque()
        self._announced = self._tomography = False
        self._matrices: list[Complexes] = []

    @property
    def seconds(self) -> float:
        return self.spent.seconds if self.replaying else time.monotonic() - self._started

    @property
    def replaying(self) -> bool:
        return self.spent.batches < self._recorded.batches

    def left(self) -> Allowance:
        return Allowance(
            self._limit.evaluations - self.spent.evaluations, self._limit.shots - self.spent.shots
        )

    def affordable(self, allowance: Allowance, shots: int | None) -> int:
        """How many evaluations of one space fit."""
        counts = range(1, max(allowance.evaluations, 0) + 1)
        return bisect_right(counts, allowance.shots, key=lambda n: shot_cost(self.merit, n, shots))

    def measure(
        self, role: Role, space: SequenceSpace, indices: Integers, cycles: int, shots: int | None
    ) -> Scores:
        return self.measure_all(role, [Request(space, indices, cycles, shots)])[0]

    def measure_all(self, role: Role, requests: Sequence[Request]) -> list[Scores]:
        """One round: no request depends on another's scores, so a backend may queue them all."""
        return [joined(parts) for parts in self._round(role, requests, tomography=False)]

    def processes(self, role: Role, requests: Sequence[Request]) -> list[Complexes]:
        """Like `measure_all`, but χ, (n, 4, 4), for each request."""
        self._matrices = []
        self._round(role, requests, tomography=True)
        ends = np.cumsum([len(request.indices) for request in requests])
        return np.split(np.reshape(self._matrices, (-1, 4, 4)), ends)[:-1]

    def _round(
        self, role: Role, requests: Sequence[Request], *, tomography: bool
    ) -> list[list[Scores]]:
        size, pieces = 1 if tomography else int(self.merit.batch_size), []
        for k, (space, indices, cycles, shots, families) in enumerate(requests):
            for start in range(0, len(indices), size):
                batch = Batch(space, indices[start : start + size], cycles, shots)
                names = families[start : start + size] if families else [None] * len(batch)
                pieces.append((k, batch, names))
        self._ahead = deque(batch for _, batch, _ in pieces)
        self._announced, self._tomography = False, tomography
        found: list[list[Scores]] = [[] for _ in requests]
        for k, batch, names in pieces:
            self._ahead.popleft()
            found[k].append(self._one(role, batch, names))
        return found

    def _one(self, role: Role, batch: Batch, families: Sequence[str | None]) -> Scores:
        """Of a batch that a bad score cut short, only what is missing is measured again."""
        scores, missing = Scores(np.zeros(len(batch))), np.arange(len(batch))
        while len(missing):
            rest = replace(batch, indices=batch.indices[missing])
            if replayed := self._replay(role, rest):
                held, part = replayed
            else:
                held = np.ones(len(rest), bool)
                part = self._fresh(role, rest, [families[k] for k in missing.tolist()], len(batch))
            scores.values[missing[held]], scores.errors[missing[held]] = part.values, part.errors
            missing = missing[~held]
        self.saw_errors |= bool(scores.errors.any())
        return scores

    def _replay(self, role: Role, batch: Batch) -> tuple[Booleans, Scores] | None:
        """Which of the sequences the next recorded batch holds, and their scores."""
        if not self.replaying:
            return None
        recorded = next(self.record.batches(self.spent.batches))
        held = _held(recorded, role, batch)
        chi = self.record.process(recorded.first) if self._tomography else None
        whole = held is not None and (held.all() or recorded.totals.batches in self._partial)
        if held is None or not whole or (self._tomography and chi is None):
            # A changed budget led elsewhere. What was measured stays recorded, and spent.
            self.spent = self._recorded
            return None
        self.spent = recorded.totals
        if chi is not None:
            self._matrices.append(chi)
        return held, Scores(recorded.scores, recorded.errors)

    def _fresh(
        self, role: Role, batch: Batch, families: Sequence[str | None], asked: int
    ) -> Scores:
        """`batch` is what is missing of `asked` sequences. Its parts cost what the whole would."""
        self._started += self._between_batches()
        done = asked - len(batch)

        def cost(count: int) -> int:
            return self._cost(done + count, batch.shots) - self._cost(done, batch.shots)

        if len(batch) > self.left().evaluations or cost(len(batch)) > self.left().shots:
            raise BackendError(
                "The budget ran out part of the way through a step. Resume with a larger one."
            )
        number = self.spent.batches + 1
        sent, chi = self._as_sent(batch, number, self.spent.shots), None
        if not self._announced:
            self._announce(sent, self.spent.shots + cost(len(batch)))
        if self._tomography:
            self._matrices.append(chi := process_checked(self.merit, sent))
            scores = Scores([1 - chi[0, 0].real])
        else:
            try:
                scores = evaluate_checked(self.merit, sent)
            except BadScores as bad:
                if len(good := np.flatnonzero(bad.good)):
                    part = replace(batch, indices=batch.indices[good])
                    kept = Scores(bad.scores.values[good], bad.scores.errors[good])
                    names, partial = [families[k] for k in good.tolist()], [*self._partial, number]
                    self._add(role, part, kept, names, cost(len(good)), {"partial": partial})
                raise
        self._add(role, batch, scores, families, cost(len(batch)), {}, chi)
        return scores

    def _cost(self, count: int, shots: int | None) -> int:
        return shot_cost(self.merit, count, shots) * (2 if self._tomography else 1)

    def _as_sent(self, batch: Batch, number: int, shots_before: int) -> Batch:
        seeded = replace(batch, seed=batch_seed(self._seed, number), shots_before=shots_before)
        return next(split(self.merit, seeded))

    def _announce(self, first: Batch, shots: int) -> None:
        """Tell the backend the rest of the round, as far as the budget goes."""
        batches, count = [first], self.spent.evaluations + len(first)
        for number, batch in enumerate(self._ahead, self.spent.batches + 2):
            sent = self._as_sent(batch, number, shots)
            shots, count = shots + self._cost(len(batch), batch.shots), count + len(batch)
            if shots > self._limit.shots or count > self._limit.evaluations:
                break
            batches.append(sent)
        self.merit._expect(batches, self._tomography)
        self._announced = True

    def _add(
        self,
        role: Role,
        batch: Batch,
        scores: Scores,
        families: Sequence[str | None],
        cost: int,
        meta: dict[str, Any],
        chi: Complexes | None = None,
    ) -> None:
        spent = self.spent
        totals = Totals(
            spent.batches + 1, spent.evaluations + len(batch), spent.shots + cost, self.seconds
        )
        self.record.add_batch(
            batch,
            scores,
            role=role,
            generation=self.generation,
            totals=totals,
            families=families,
            meta=meta,
            chi=chi,
        )
        self.spent = totals


def _held(recorded: RecordedBatch, role: Role, batch: Batch) -> Booleans | None:
    """Where the recorded sequences lie in the batch, if they all do, and in their order."""
    asked = (role, batch.space, batch.cycles, batch.shots)
    if asked != (recorded.role, recorded.space, recorded.cycles, recorded.shots):
        return None
    held, waiting = np.zeros(len(batch), bool), recorded.indices.tolist()[::-1]
    for k, row in enumerate(batch.indices.tolist()):
        if waiting and row == waiting[-1]:
            held[k] = True
            waiting.pop()
    return None if waiting else held
