"""Checks that a lab can run on its own backend, before it gives it a night."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count

import numpy as np

from labdd._backend.batches import joined, split
from labdd._backend.merit import (
    Batch,
    FigureOfMerit,
    Scores,
    check_declared,
)
from labdd._backend.rounds import evaluate_checked, process_checked
from labdd._backend.shutdown import opened
from labdd._base.arrays import Floats, Integers
from labdd._base.errors import BackendError
from labdd._base.typed import counting, whole
from labdd._sequences.families import members
from labdd._sequences.space import SequenceSpace

_SEQUENCES = 32
_MARGIN = 3.0  # Between two estimates of one noise, from 32 values each, this is never chance.


def check_backend(merit: FigureOfMerit, space: SequenceSpace, *, shots: int = 100) -> list[str]:
    """Score random sequences, and test that the backend does what it declares.

    It takes one full batch and about 300 more evaluations, with `shots` if the backend takes
    them. Returns what held and what could not be tested, or raises `labdd.BackendError`.
    """
    check_declared(merit, space)
    shots = counting(shots, "shots")
    trial = _Trial(merit, space, shots if merit.takes_shots else None)
    with opened(merit, space):
        trial.basics()
        trial.repeats()
        trial.order()
        trial.declarations()
        with trial.claim("It scores the same after a park."):
            merit.park()
            trial.expect_as_before(trial.score(trial.batch).values)
    with trial.claim("It scores the same after close and open."), opened(merit, space):
        trial.expect_as_before(trial.score(trial.batch).values)
    return trial.findings


class _Trial:
    def __init__(self, merit: FigureOfMerit, space: SequenceSpace, shots: int | None) -> None:
        self._merit, self._space, self._shots = merit, space, shots
        self._rng, self._seeds = np.random.default_rng(0), count(1)
        self.batch = Batch(space, self._sample(_SEQUENCES), shots=shots)
        self.findings: list[str] = []
        self._first, self._tolerance = Scores([]), 0.0

    @contextmanager
    def claim(self, text: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = error if isinstance(error, BackendError) else f"It raised {error!r}."
            raise BackendError(f"Expected: {text} {cause}") from error
        self.findings.append(text)

    def score(self, batch: Batch) -> Scores:
        """With fresh noise, unless the batch has a seed."""
        batch = replace(batch, seed=batch.seed or next(self._seeds))
        return joined([evaluate_checked(self._merit, part) for part in split(self._merit, batch)])

    def expect_as_before(self, values: Floats) -> None:
        moved = _rms(values - self._first.values)
        _expect(
            moved <= self._tolerance,
            f"Scores moved by {moved:.3g} (rms), where noise explains {self._tolerance:.3g}.",
        )

    def basics(self) -> None:
        merit, most = self._merit, int(self._merit.batch_size)
        with self.claim("Its own check passes, and its snapshot is JSON."):
            self.findings += merit.check(replace(self.batch, indices=self._sample(1)))
            json.dumps(merit.snapshot(), default=lambda array: array.tolist())
        with self.claim(f"Batches of 1 and {most} give one finite score a sequence."):
            for size in (1, most):
                self.score(replace(self.batch, indices=self._sample(size)))

    def repeats(self) -> None:
        first = self._first = self.score(self.batch)
        second = self.score(self.batch)
        noise, stated = (
            _rms(second.values - first.values),
            _rms(np.hypot(first.errors, second.errors)),
        )
        rounding = 1e-6 * _rms(first.values) + 1e-14
        self._tolerance = _MARGIN * max(noise, stated) + rounding
        if stated:
            with self.claim("Repeated scores agree within their errors."):
                _expect(
                    noise <= _MARGIN * stated,
                    f"They differ by {noise / stated:.2g} times that. Return standard errors.",
                )
        elif noise > rounding:
            self.findings.append("Its scores are noisy but have no errors. Give them if you can.")
        else:
            self.findings.append("Its scores are exact.")
        if self._shots and not self._flat:
            with self.claim("Each batch has fresh noise."):
                _expect(noise > 0, "A repeat gave the very same scores. Draw from batch.seed.")

    def order(self) -> None:
        if self._flat:
            self.findings.append("Not tested: the order of scores, as all sequences score alike.")
            return
        with self.claim("Each score belongs to its sequence, wherever that is in a batch."):
            order = self._rng.permutation(_SEQUENCES)
            shuffled = self.score(replace(self.batch, indices=self.batch.indices[order]))
            self.expect_as_before(shuffled.values[np.argsort(order)])

    def declarations(self) -> None:
        merit = self._merit
        if shots := self._shots:
            with self.claim("Its shot cost is a whole number that grows with the batch."):
                costs = [merit.shot_cost(n, s) for n, s in ((1, shots), (2, shots), (2, 2 * shots))]
                counts = all(isinstance(whole(cost), int) for cost in costs)
                _expect(counts and 0 < costs[0] < costs[1] < costs[2], f"It gave {costs}.")
        if shots and self._first.errors.any():
            with self.claim("More shots give smaller errors."):
                errors = self.score(replace(self.batch, shots=4 * shots)).errors
                _expect(_rms(errors) < 0.9 * _rms(self._first.errors), "Use batch.shots.")
        if merit.takes_cycles and not self._flat:
            with self.claim("Its scores depend on the cycles."):
                once, often = (self.score(replace(self.batch, cycles=n, seed=1)) for n in (1, 5))
                _expect(not np.array_equal(once.values, often.values), "Use batch.cycles.")
        others = {m.space: m for m in members(self._space, merit.plays, sweep=True)}
        others.pop(self._space, None)
        if others:
            with self.claim(f"It plays the {len(others)} other spaces that `plays` accepts."):
                for space, member in others.items():
                    self.score(Batch(space, np.array([member.indices]), shots=shots))
        if merit.measures_process:
            with self.claim("Its process matrix is Hermitian, with trace 1."):
                chi = process_checked(merit, replace(self.batch, indices=self._sample(1)))
                _expect(abs(chi.trace() - 1) < 0.05, f"The trace is {chi.trace():.3g}.")
                _expect(np.allclose(chi, chi.conj().T, atol=1e-6), "It is not Hermitian.")

    @property
    def _flat(self) -> bool:
        return bool(np.std(self._first.values) <= self._tolerance)

    def _sample(self, size: int) -> Integers:
        return self._space.sample(size, self._rng).astype(np.int64)


def _expect(holds: bool, otherwise: str) -> None:
    if not holds:
        raise BackendError(otherwise)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
