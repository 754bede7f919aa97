"""Algorithm 1 with n-gram models, which see only the last few gates."""

from __future__ import annotations

from functools import partial

import numpy as np

from labdd._base.arrays import Integers
from labdd._proposers.base import Proposal, draw
from labdd._proposers.paper.algorithm1 import Algorithm1
from labdd._sequences.space import SequenceSpace
from labdd._study.optimizers import NgramSettings


class NgramOptimizer(Algorithm1):
    def __init__(self, space: SequenceSpace, seed: int, settings: NgramSettings) -> None:
        super().__init__(space, seed, settings)
        self._orders = settings.orders

    def ask(self, limit: int, fill: bool = False) -> Proposal:
        if not len(self.training):
            return self._random_data(limit)
        return self._data_from_models([partial(self._draw, n) for n in self._orders], limit)

    def sample(self, count: int) -> Integers:
        return self._draw(max(self._orders), count)

    def _draw(self, order: int, count: int) -> Integers:
        """A stationary Markov chain, counted over the whole training set."""
        gates, data = len(self.space.gates), self.training.indices

        def extended(contexts: Integers, column: Integers) -> Integers:
            # The digit 0 stands for "before the start".
            return np.asarray((contexts * (gates + 1) + column + 1) % (gates + 1) ** (order - 1))

        contexts = np.zeros(data.shape, np.int64)
        for position in range(1, data.shape[1]):
            contexts[:, position] = extended(contexts[:, position - 1], data[:, position - 1])
        known, rows = np.unique(contexts.ravel(), return_inverse=True)
        counts = np.bincount(rows * gates + data.ravel(), minlength=len(known) * gates)
        table = counts.reshape(-1, gates).astype(float)

        samples = np.zeros((count, self.space.free), np.uint8)
        context: Integers = np.zeros(count, np.int64)
        for position in range(self.space.free):
            rows = np.minimum(np.searchsorted(known, context), len(known) - 1)
            # A context that only ever ended a sequence has no counts; any gate may follow it.
            weights = np.where((known[rows] == context)[:, None], table[rows], 1.0)
            samples[:, position] = draw(weights, self.rng)
            context = extended(context, samples[:, position])
        return samples
