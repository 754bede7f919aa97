"""Keeping the fitted qubit up with the record. It is used only while it explains the scores."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from labdd._base.arrays import Floats
from labdd._proposers.noise import Measured
from labdd._proposers.qubit.layout import Layout, Rows, closed, covers
from labdd._proposers.qubit.model import Fit, Qubit
from labdd._proposers.qubit.rotations import FAULTS
from labdd._proposers.qubit.screen import QubitScreen
from labdd._sequences.families import Member
from labdd._sequences.space import SequenceSpace
from labdd._strategies.search.meter import Meter, batch_seed
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan

_TRUSTED = 0.9  # The share of the variance that it must explain.
_FIRST, _LATEST, _FAMILIES = 600, 900, 250  # The rows of each kind that a fit takes.
_UNSCRAMBLED = 0.3


class Modelling:
    def __init__(self, plan: Plan, meter: Meter) -> None:
        self._seed, self._meter, self._timing = plan.seed, meter, meter.merit.timing
        wanted = not isinstance(plan.optimizer, LstmSettings) or plan.optimizer.screen
        self.possible = wanted and meter.merit.takes_cycles and self._timing is not None
        self.qubit: Qubit | None = None
        self.explained = 0.0
        self._calls = self._read = 0
        self._first: list[Measured] = []
        self._latest: deque[Measured] = deque()
        self._families: deque[Measured] = deque()

    @property
    def trusted(self) -> bool:
        return self.explained >= _TRUSTED

    def refit(self) -> None:
        """Ever more rarely: four times for each doubling of the calls, or once if it fails."""
        self._calls += 1
        every = 2 ** max(self._calls.bit_length() - (3 if self.trusted else 1), 0)
        if not self.possible or self._calls % every:
            return
        self._catch_up()
        candidates = [*self._first, *self._latest]
        if _rows(candidates) < 100:
            return
        assert self._timing is not None
        # The matrices are small, and one thread also makes the result repeatable.
        with threadpool_limits(1, user_api="blas"):
            whole = Fit(self._timing, [*candidates, *self._families])
            if not self.trusted:
                self._fit_afresh(candidates)
            if self.qubit is not None and self.trusted:
                self.qubit = whole.improved(self.qubit, 3)
                self.explained = whole.explained(self.qubit)

    def _fit_afresh(self, measured: list[Measured]) -> None:
        """From yesterday's fit and from a few guesses. The briefest shots have the fewest traps."""
        assert self._timing is not None
        rng = np.random.default_rng([self._seed, self._calls])
        brief = sorted(measured, key=lambda batch: batch.space.length * batch.cycles)
        while _rows(brief[:-1]) > 0.4 * _rows(measured):
            brief.pop()
        first, whole = Fit(self._timing, brief), Fit(self._timing, measured)
        self.explained = 0.0
        for attempt in range(4):
            qubit = Qubit(faults=0.2 * FAULTS * rng.normal(size=len(FAULTS)))
            if attempt == 0 and self.qubit is not None:
                qubit = self.qubit
            elif attempt != 2:
                qubit = first.improved(qubit, 6)
            qubit = whole.improved(qubit, 12)
            if (explained := whole.explained(qubit)) > self.explained:
                self.qubit, self.explained = qubit, explained
            if self.explained > 0.98 or (attempt and self.explained < 0.7):
                break

    def screen(self, space: SequenceSpace, cycles: int) -> QubitScreen | None:
        if self.qubit is None or self._timing is None or not (self.trusted and covers(space)):
            return None
        seed = batch_seed(self._seed, self._meter.spent.batches)
        return QubitScreen(self.qubit, self._timing, space, cycles, seed)

    def expect(self, members: Sequence[Member]) -> Floats:
        """Their scores, or infinity where the model has no view."""
        expected = np.full(len(members), np.inf)
        parts = [Rows(m.space, np.array([m.indices]), m.cycles) for m in members]
        known = [k for k, p in enumerate(parts) if covers(p.space) and closed(*p[:2])[0]]
        if known and self.trusted and self.qubit is not None and self._timing is not None:
            layout = Layout(self._timing, [parts[k] for k in known])
            expected[known] = self.qubit.expect(layout, np.random.default_rng(self._seed), 96)
        return expected

    def _catch_up(self) -> None:
        for batch in self._meter.record.batches(self._read):
            if batch.totals.batches > self._meter.spent.batches:
                break
            self._read = batch.totals.batches
            if batch.role == "process" or not covers(batch.space):
                continue
            family = any(batch.families)
            rows = closed(batch.space, batch.indices) & (
                batch.scores < (_UNSCRAMBLED if family else 2)
            )
            if not rows.any():
                continue
            measured = Measured(
                *(batch.space, batch.indices[rows], batch.cycles, batch.shots or 1),
                *(batch.scores[rows], batch.errors[rows]),
            )
            if not family and _rows(self._first) < _FIRST:
                self._first.append(measured)
                continue
            kept, most = (self._families, _FAMILIES) if family else (self._latest, _LATEST)
            kept.append(measured)
            while len(kept) > 1 and _rows(kept) > most:
                kept.popleft()

    def state(self) -> dict[str, Any]:
        facts = {"facts": json.dumps([self._calls, self.explained])}
        return facts | (vars(self.qubit) if self.qubit else {})

    def restore(self, state: dict[str, Any]) -> None:
        if state:
            self._calls, self.explained = json.loads(str(state["facts"]))
        self.qubit = stored_qubit(state)


def stored_qubit(state: dict[str, Any]) -> Qubit | None:
    arrays = {key: value for key, value in state.items() if key != "facts"}
    return Qubit(**arrays) if arrays else None


def _rows(measured: Sequence[Measured]) -> int:
    return sum(len(batch.scores) for batch in measured)
