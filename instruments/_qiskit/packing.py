"""Cutting work into pieces that fit a job, and filling jobs with pieces."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats
from labdd._base.errors import InputError

from .rows import Row


class Load(NamedTuple):
    """What a job holds, or the most that it may."""

    circuits: float
    shots: float
    instructions: float
    seconds: float


class Piece(NamedTuple):
    """Rows `start` onward of some work, each `rounds` times. `key` is the same after a resume."""

    key: str
    start: int
    rows: Sequence[Row]
    rounds: int
    load: Floats


class Packer:
    """`most_rounds` limits the shots of one circuit, and `weigh` gives a row's load."""

    def __init__(self, limit: Load, most_rounds: int, weigh: Callable[[Row, int], Load]) -> None:
        self._limit, self._most_rounds, self._weigh = np.array(limit), most_rounds, weigh

    def pieces(self, rows: Sequence[Row], rounds: int, seed: int) -> list[Piece]:
        """One piece wherever it fits, so that a batch and its calibration run together."""
        name = hashlib.sha256(repr((seed, rounds, list(map(tuple, rows)))).encode()).hexdigest()
        slowest = max(self._weigh(row, 1).seconds for row in rows)
        most = max(min(self._most_rounds, int(self._limit[-1] / slowest)), 1)
        count = -(-rounds // most)
        shares = [(rounds + share) // count for share in range(count)]
        return [
            Piece(f"{name[:20]}:{share}:{start}:{stop}", start, rows[start:stop], size, load)
            for share, size in enumerate(shares)
            for start, stop, load in self._cuts(rows, size)
        ]

    def jobs(self, pieces: Sequence[Piece]) -> Iterator[list[Piece]]:
        """Each piece joins the first job that has room, and the same number of shots."""
        while pieces:
            job, rest, load = [pieces[0]], [], pieces[0].load
            for piece in pieces[1:]:
                if piece.rounds == job[0].rounds and (load + piece.load <= self._limit).all():
                    job.append(piece)
                    load = load + piece.load
                else:
                    rest.append(piece)
            yield job
            pieces = rest

    def _cuts(self, rows: Sequence[Row], rounds: int) -> Iterator[tuple[int, int, Floats]]:
        totals = np.cumsum([Load(0, 0, 0, 0), *(self._weigh(row, rounds) for row in rows)], axis=0)
        start = 0
        while start < len(rows):
            fitting = (totals[start + 1 :] - totals[start] <= self._limit).all(axis=1)
            if not fitting[0]:
                load, limit = self._weigh(rows[start], rounds), Load(*self._limit)
                raise InputError(
                    f"One circuit has {load.instructions:,.0f} instructions and takes "
                    f"{load.seconds:.3g} s, but a job may have {limit.instructions:,.0f} and take "
                    f"{limit.seconds:.3g} s. Use a shorter storage time."
                )
            stop = start + int(fitting.sum())
            yield start, stop, totals[stop] - totals[start]
            start = stop
