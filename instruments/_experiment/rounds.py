"""Cuts a round into parts. A part is one list of shots, with one upload and one calibration."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from labdd._backend.merit import Batch

from .plan import PART, require_shots


@dataclass
class Part:
    """`batches` are the round's, or pieces of them, and `numbers` their places in the round.

    The list is played `repeats` times. A batch that wants more shots than that is listed several
    times over.
    """

    numbers: list[int] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)
    repeats: int = 0
    sequences: int = 0
    shots: int = 0
    """For each setting, summed over the sequences."""
    averaged: bool = True
    """The scores of a sequence that comes again will be averaged, as they are in a run."""

    @property
    def listed(self) -> int:
        """The sequences in the list, with their copies."""
        return self.shots // self.repeats

    @property
    def again(self) -> list[tuple[int, int]]:
        """For each sequence: how often the same came before it, and how often it comes in all."""
        if not self.averaged:
            return []
        kinds: dict[Hashable, int] = {}
        seen, names, before = Counter[Hashable](), [], []
        for batch in self.batches:
            kind = kinds.setdefault((batch.space, batch.cycles), len(kinds))
            for row in batch.indices.astype(np.int64):
                names.append(name := (kind, row.tobytes()))
                before.append(seen[name])
                seen[name] += 1
        return [(count, seen[name]) for count, name in zip(before, names, strict=True)]

    def add(self, number: int, batch: Batch) -> None:
        self.numbers.append(number)
        self.batches.append(batch)
        self.repeats, self.sequences, self.shots = self._with(batch)

    def has_room(self, batch: Batch, most_sequences: float, most_copies: float) -> bool:
        repeats, sequences, shots = self._with(batch)
        return sequences <= most_sequences and shots <= most_copies * sequences * repeats

    def _with(self, batch: Batch) -> tuple[int, int, int]:
        shots, size = require_shots(batch), len(batch)
        return math.gcd(self.repeats, shots), self.sequences + size, self.shots + size * shots


def cut(
    batches: Sequence[Batch],
    seconds: Callable[[Batch], float],
    longest: float,
    mixed: bool,
    most_copies: int,
) -> list[Part]:
    """The parts, in the order to play them.

    Batches share a part only within `longest` seconds of the round, so that the first ones are
    scored early. A list that is not `mixed` has one space, one number of cycles and one of shots.
    """
    parts: list[Part] = []
    filling: dict[Hashable, list[Part]] = {}
    elapsed, most_sequences = 0.0, math.inf if mixed else PART
    for number, batch in _pieces(batches):
        time = seconds(batch)
        if elapsed + time > longest:
            filling, elapsed = {}, 0.0
        elapsed += time
        alike = filling.setdefault(None if mixed else (batch.space, batch.cycles, batch.shots), [])
        # A batch's pieces stay in order, as none joins a part before that of the last.
        first = max((k for k, part in enumerate(alike) if part.numbers[-1] == number), default=0)
        roomy = (p for p in alike[first:] if p.has_room(batch, most_sequences, most_copies))
        part = next(roomy, None)
        if part is None:
            alike.append(part := Part())
            parts.append(part)
        part.add(number, batch)
    return parts


def _pieces(batches: Sequence[Batch]) -> Iterator[tuple[int, Batch]]:
    for number, batch in enumerate(batches):
        require_shots(batch)
        if 0 < len(batch) <= PART:
            yield number, batch
            continue
        for start in range(0, len(batch), PART):
            yield number, replace(batch, indices=batch.indices[start : start + PART])
