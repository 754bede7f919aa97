"""Random search: the yardstick for the others."""

from __future__ import annotations

from labdd._base.arrays import Integers
from labdd._proposers.base import Optimizer, Proposal
from labdd._sequences.space import SequenceSpace
from labdd._study.optimizers import RandomSettings


class RandomOptimizer(Optimizer):
    def __init__(self, space: SequenceSpace, seed: int, settings: RandomSettings) -> None:
        super().__init__(space, seed, keep=-(-settings.generation // 10))
        self.size = settings.generation

    def ask(self, limit: int, fill: bool = False) -> Proposal:
        return Proposal(self._first_generation(min(self.size, limit)))

    def sample(self, count: int) -> Integers:
        return self.space.sample(count, self.rng)
