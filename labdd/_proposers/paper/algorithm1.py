"""The outer loop of the paper's Algorithm 1, whatever its models are."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Integers
from labdd._proposers.base import Optimizer, Proposal, shares
from labdd._sequences.space import SequenceSpace
from labdd._study.optimizers import Algorithm1Settings


class Algorithm1(Optimizer):
    def __init__(self, space: SequenceSpace, seed: int, settings: Algorithm1Settings) -> None:
        super().__init__(space, seed, settings.kept)
        self.size, self._reuse = settings.data, settings.reuse

    def _random_data(self, limit: int) -> Proposal:
        return Proposal(self._first_generation(min(self.size, limit)))

    def _data_from_models(
        self, models: Sequence[Callable[[int], Integers]], limit: int
    ) -> Proposal:
        counts = shares(min(self.size, limit), len(models))
        samples = np.concatenate([m(n) for m, n in zip(models, counts, strict=True) if n])
        self._note_samples(samples)
        return Proposal(samples)

    def tell(self, indices: Integers, scores: Scores) -> None:
        # A generation that the budget cut short must not stand in for a whole training set.
        if self._reuse or len(indices) < self.size:
            self.training.merge(indices, scores)
        else:
            self.training.replace(indices, scores)
