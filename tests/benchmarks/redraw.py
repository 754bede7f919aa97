"""The mutation of the genetic algorithm that the benchmarks compare with."""

import numpy as np
from pymoo.core.mutation import Mutation


class Redraw(Mutation):
    """Gates have no order, so a mutation draws a new one: two a sequence on average."""

    def __init__(self, space, rng):
        super().__init__()
        self.space, self.rng = space, rng

    def _do(self, problem, rows, **_):
        chosen = self.rng.random(rows.shape) < 2 / self.space.free
        return np.where(chosen, self.space.sample(len(rows), self.rng), rows)
