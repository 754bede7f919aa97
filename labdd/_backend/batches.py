"""Cutting what is to be measured into batches that a backend takes, and joining their scores."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from labdd._backend.merit import Batch, FigureOfMerit, Scores


def batch_seed(seed: int, number: int) -> int:
    return int(np.random.SeedSequence([seed, number]).generate_state(1, np.uint64)[0])


def split(merit: FigureOfMerit, whole: Batch, size: int | None = None) -> Iterator[Batch]:
    """Pieces that the backend can take, each with its own noise."""
    size = size or int(merit.batch_size)
    for start in range(0, len(whole), size):
        # Bytes would overflow in a backend's arithmetic.
        indices = whole.indices[start : start + size].astype(np.int64)
        yield replace(whole, indices=indices, seed=batch_seed(whole.seed, start))


def joined(parts: Sequence[Scores]) -> Scores:
    if len(parts) == 1:
        return parts[0]
    every = [Scores([]), *parts]
    whole = Scores(
        np.concatenate([part.values for part in every]),
        np.concatenate([part.errors for part in every]),
    )
    if details := [part.details for part in parts if part.details is not None]:
        whole.details = np.concatenate(details)
    return whole
