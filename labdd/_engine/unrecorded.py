"""One round outside a run, as `labdd score` and `labdd baselines` take it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from labdd._backend.batches import batch_seed, joined
from labdd._backend.merit import BadScores, FigureOfMerit, Scores
from labdd._backend.rounds import measure_round
from labdd._strategies.base import Request


def each_batch(
    merit: FigureOfMerit, seed: int, requests: Sequence[Request]
) -> Iterator[tuple[int, Scores]]:
    """The number of a request, with the scores of its next batch, as they come.

    Before it raises for bad scores, it gives that batch with NaN in their place.
    """
    cut = [(k, b) for k, r in enumerate(requests) for b in r.batches(merit, batch_seed(seed, k))]
    results = measure_round(merit, [batch for _, batch in cut])
    for k in [k for k, _ in cut]:
        try:
            scores, _ = next(results)
        except BadScores as bad:
            yield k, Scores(np.where(bad.good, bad.scores.values, np.nan), bad.scores.errors)
            raise
        yield k, scores
    next(results, None)  # The backend may tidy up after its last scores.


def measure_once(merit: FigureOfMerit, seed: int, requests: Sequence[Request]) -> list[Scores]:
    parts: list[list[Scores]] = [[] for _ in requests]
    for k, scores in each_batch(merit, seed, requests):
        parts[k].append(scores)
    return [joined(part) for part in parts]
