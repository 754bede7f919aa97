"""A round as the batches that the backend gets, and how much of it has been measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labdd._backend.batches import batch_seed, joined
from labdd._backend.merit import Batch, FigureOfMerit, Scores
from labdd._base.arrays import Booleans, Complexes, Integers
from labdd._record.reader import RunReader
from labdd._record.rows import Totals
from labdd._sequences.space import space_from_json, space_to_json
from labdd._strategies.base import TOMOGRAPHY, Allowance, Measured, Request, batch_costs


@dataclass(eq=False)
class Piece:
    """One batch of the round. It belongs to the request of that number."""

    request: int
    batch: Batch
    families: Sequence[str | None]
    shots: int
    seconds: float
    chi: Complexes | None = None
    scores: Scores = field(init=False)
    missing: Integers = field(init=False)

    def __post_init__(self) -> None:
        self.scores, self.missing = Scores(np.zeros(len(self.batch))), np.arange(len(self.batch))

    def rest(self) -> Batch:
        return replace(self.batch, indices=self.batch.indices[self.missing])

    def unpaid(self) -> tuple[int, float]:
        """The first scores that come pay for the whole batch."""
        return (self.shots, self.seconds) if len(self.missing) == len(self.batch) else (0, 0.0)

    def fill(
        self, scores: Scores, chi: Complexes | None, good: Booleans | None = None
    ) -> tuple[Batch, Scores, list[str | None]]:
        """Take the `good` scores of the rest. Returns what there is to record."""
        good = np.ones(len(self.missing), bool) if good is None else good
        rows, self.missing = self.missing[good], self.missing[~good]
        kept = Scores(scores.values[good], scores.errors[good])
        self.scores.values[rows], self.scores.errors[rows] = kept.values, kept.errors
        self.chi = chi
        self.scores.details = kept.details = scores.details
        batch = replace(self.batch, indices=self.batch.indices[rows])
        return batch, kept, [self.families[k] for k in rows.tolist()]


@dataclass
class Round:
    """`after` is the number of batches that the run had before it."""

    number: int
    generation: int
    after: int
    requests: list[Request]
    pieces: list[Piece]

    @classmethod
    def of(
        cls,
        requests: Sequence[Request],
        merit: FigureOfMerit,
        seed: int,
        spent: Totals,
        generation: int,
    ) -> Round:
        cut = [(k, batch) for k, request in enumerate(requests) for batch in request.batches(merit)]
        costs = batch_costs(merit, [batch for _, batch in cut], requests[0].role in TOMOGRAPHY)
        rows, shots_before = [], spent.shots
        for number, ((k, batch), (shots, seconds)) in enumerate(zip(cut, costs, strict=True)):
            own_seed = batch_seed(batch_seed(seed, spent.batches + 1 + number), 0)
            rows.append((k, len(batch), own_seed, shots_before, shots, seconds))
            shots_before += shots
        pieces = _pieces(requests, rows)
        return cls(spent.rounds + 1, generation, spent.batches, list(requests), pieces)

    @property
    def tomography(self) -> bool:
        return self.requests[0].role in TOMOGRAPHY

    @property
    def cost(self) -> Allowance:
        evaluations = sum(len(piece.batch) for piece in self.pieces)
        shots = sum(piece.shots for piece in self.pieces)
        return Allowance(evaluations, shots, 1, sum(piece.seconds for piece in self.pieces))

    def waiting(self) -> list[Piece]:
        return [piece for piece in self.pieces if len(piece.missing)]

    def measured(self) -> list[Measured]:
        """Each request, as far as its batches are whole."""
        whole: dict[int, list[Piece]] = {}
        for piece in self.pieces:
            if not len(piece.missing):
                whole.setdefault(piece.request, []).append(piece)
        found = []
        for k, pieces in whole.items():
            request, scores = self.requests[k], joined([piece.scores for piece in pieces])
            count, names = len(scores.values), request.families
            request = request._replace(
                indices=request.indices[:count], families=names and names[:count]
            )
            chi = np.array([piece.chi for piece in pieces]) if self.tomography else None
            found.append(Measured(request, scores, chi))
        return found

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """An array for the checkpoint, and facts for JSON."""
        gates = np.concatenate([np.ravel(r.indices) for r in self.requests]).astype(np.uint8)
        spaces = {space: k for k, space in enumerate({r.space: 0 for r in self.requests})}
        return {"round/gates": gates}, {
            "place": [self.number, self.generation, self.after],
            "spaces": [space_to_json(space) for space in spaces],
            "requests": [[r.role, spaces[r.space], len(r.indices), *r[3:]] for r in self.requests],
            "pieces": [
                [p.request, len(p.batch), p.batch.seed, p.batch.shots_before, p.shots, p.seconds]
                for p in self.pieces
            ],
        }

    @classmethod
    def restored(cls, run: RunReader, state: dict[str, Any]) -> Round | None:
        """The round that was under way, with the scores that the record has of it."""
        if not (facts := run.meta("round")):
            return None
        gates, requests = state.pop("round/gates"), []
        spaces = [space_from_json(space) for space in facts["spaces"]]
        for role, space, count, *rest in facts["requests"]:
            own, gates = np.split(gates, [count * spaces[space].free])
            requests.append(Request(role, spaces[space], own.reshape(count, -1), *rest))
        number, generation, after = facts["place"]
        found = cls(number, generation, after, requests, _pieces(requests, facts["pieces"]))
        waiting = found.pieces[::-1]
        for batch in run.batches(after):
            piece = waiting[-1]
            held = _held(batch.indices, piece.rest().indices)
            scores = Scores(np.zeros(len(held)))
            scores.values[held], scores.errors[held] = batch.scores, batch.errors
            scores.details = batch.readings
            piece.fill(scores, run.process(batch.first) if found.tomography else None, held)
            if not len(piece.missing):
                waiting.pop()
        return found


def _pieces(requests: Sequence[Request], rows: Sequence[Sequence[Any]]) -> list[Piece]:
    pieces, done = [], [0] * len(requests)
    for k, count, seed, shots_before, shots, seconds in rows:
        request, part = requests[k], slice(done[k], done[k] + count)
        done[k] += count
        # Bytes would overflow in a backend's arithmetic.
        indices = np.asarray(request.indices[part], np.int64)
        batch = Batch(
            request.space,
            indices,
            request.cycles,
            request.shots,
            seed,
            shots_before,
            request.details,
        )
        names = request.families[part] if request.families else [None] * count
        pieces.append(Piece(k, batch, names, shots, seconds))
    return pieces


def _held(recorded: Integers, asked: Integers) -> Booleans:
    """Where the recorded sequences lie among those asked for. They keep their order."""
    held, waiting = np.zeros(len(asked), bool), recorded.tolist()[::-1]
    for k, row in enumerate(asked.tolist()):
        if waiting and row == waiting[-1]:
            held[k] = True
            waiting.pop()
    return held
