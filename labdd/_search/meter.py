"""The one path from a run to its backend: it checks, counts and records every evaluation."""

from __future__ import annotations

import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labdd._arrays import Integers
from labdd._errors import BackendError
from labdd._merit import Batch, FigureOfMerit, Scores, evaluate_checked, process_checked
from labdd._record.reader import RecordedBatch
from labdd._record.rows import Role, Totals
from labdd._record.writer import Record
from labdd._sequences.space import SequenceSpace
from labdd._study.sections import Stop

UNLIMITED = 2**62


class Allowance(NamedTuple):
    evaluations: int = UNLIMITED
    shots: int = UNLIMITED


def batch_seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([seed, number]).generate_state(1, np.uint64)[0])


def split(merit: FigureOfMerit, whole: Batch) -> Iterator[Batch]:
    """Pieces that the backend can take, each with its own noise."""
    for start in range(0, len(whole), merit.batch_size):
        # Bytes would overflow in a backend's arithmetic.
        indices = whole.indices[start : start + merit.batch_size].astype(np.int64)
        yield replace(whole, indices=indices, seed=batch_seed(whole.seed, start))


def joined(parts: Sequence[Scores]) -> Scores:
    parts = [Scores([]), *parts]
    return Scores(
        np.concatenate([p.values for p in parts]), np.concatenate([p.errors for p in parts])
    )


def shot_cost(merit: FigureOfMerit, count: int, shots: int | None) -> int:
    """The shots that `count` sequences take, once they are split into batches."""
    if shots is None:
        return 0
    full, rest = divmod(count, merit.batch_size)
    last = merit.shot_cost(rest, shots) if rest else 0
    return full * merit.shot_cost(merit.batch_size, shots) + last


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
        self,
        role: Role,
        space: SequenceSpace,
        indices: Integers,
        cycles: int,
        shots: int | None,
        families: Sequence[str | None] | None = None,
    ) -> Scores:
        parts = []
        for start in range(0, len(indices), self.merit.batch_size):
            piece = slice(start, start + self.merit.batch_size)
            names = [None] * len(indices[piece]) if families is None else families[piece]
            parts.append(self._one(role, Batch(space, indices[piece], cycles, shots), names))
        return joined(parts)

    def _one(self, role: Role, batch: Batch, families: Sequence[str | None]) -> Scores:
        scores = self._replay(role, batch) or self._fresh(role, batch, families)
        self.saw_errors |= bool(scores.errors.any())
        return scores

    def _replay(self, role: Role, batch: Batch) -> Scores | None:
        if not self.replaying:
            return None
        recorded = next(self.record.batches(self.spent.batches))
        if not _same(recorded, role, batch):
            # A changed budget led elsewhere. What was measured stays recorded, and spent.
            self.spent = self._recorded
            return None
        self.spent = recorded.totals
        return Scores(recorded.scores, recorded.errors)

    def _fresh(self, role: Role, batch: Batch, families: Sequence[str | None]) -> Scores:
        self._started += self._between_batches()
        cost = shot_cost(self.merit, len(batch), batch.shots) * (2 if role == "process" else 1)
        if len(batch) > self.left().evaluations or cost > self.left().shots:
            raise BackendError(
                "The budget ran out part of the way through a step. Resume with a larger one."
            )
        number = self.spent.batches + 1
        seeded = replace(batch, seed=batch_seed(self._seed, number), shots_before=self.spent.shots)
        (sent,) = split(self.merit, seeded)
        meta = {}
        if role == "process":
            chi = process_checked(self.merit, sent)
            scores = Scores([1 - chi[0, 0].real])
            key = "process_baseline" if families[0] else "process_best"
            meta[key] = {"real": chi.real, "imag": chi.imag}
        else:
            scores = evaluate_checked(self.merit, sent)
        totals = Totals(
            number, self.spent.evaluations + len(batch), self.spent.shots + cost, self.seconds
        )
        self.record.add_batch(
            batch,
            scores,
            role=role,
            generation=self.generation,
            totals=totals,
            families=families,
            meta=meta,
        )
        self.spent = totals
        return scores


def _same(recorded: RecordedBatch, role: Role, batch: Batch) -> bool:
    asked = (role, batch.space, batch.cycles, batch.shots)
    found = (recorded.role, recorded.space, recorded.cycles, recorded.shots)
    return asked == found and np.array_equal(recorded.indices, batch.indices)
