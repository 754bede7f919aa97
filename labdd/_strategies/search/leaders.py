"""The best candidates that were measured for the whole storage time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers
from labdd._proposers.base import nested, prefixed
from labdd._proposers.training_set import TrainingSet
from labdd._record.rows import Scored
from labdd._sequences.families import Member
from labdd._sequences.space import SequenceSpace

FINALISTS = 64
Expected = Callable[[Integers], Floats | None]


class Leaders(TrainingSet):
    """A brief look is mostly luck, so they can be ranked by it and by the screen together."""

    def __init__(self, space: SequenceSpace, cycles: int) -> None:
        super().__init__(2 * FINALISTS, space.free)
        self._space, self._cycles = space, cycles
        self._measured = TrainingSet(8 * FINALISTS, space.free)

    def add(self, indices: Integers, scores: Scores) -> None:
        self._measured.merge(indices, scores)
        self.merge(indices, scores)

    def weigh(self, expected: Expected, latest: Integers, scores: Scores) -> None:
        """The `latest` scores, lucky and unlucky alike, tell how far to trust what is expected."""
        measured = self._measured
        both = expected(np.concatenate([measured.indices, latest])) if len(latest) >= 10 else None
        if both is None or not scores.errors.all():
            return
        prior, foreseen = np.split(np.maximum(both, 1e-9), [len(measured)])
        good = foreseen <= np.quantile(foreseen, 0.6)
        foreseen, values, noise = foreseen[good], scores.values[good], scores.errors[good] ** 2
        doubt = np.sqrt(noise.mean() / len(noise))
        scale = max(values.mean(), doubt) / foreseen.mean()
        unexplained = np.mean((values - scale * foreseen) ** 2 - noise)
        misfit = max(unexplained / np.mean((scale * foreseen) ** 2), 0.1)
        prior = scale * prior
        trust = measured.errors**2 / (measured.errors**2 + misfit * prior**2)
        estimates = trust * prior + (1 - trust) * measured.scores
        self.replace(measured.indices, Scores(estimates, measured.errors * np.sqrt(1 - trust)))

    def finalists(self) -> list[Member]:
        rows = self.indices[:FINALISTS].tolist()
        return [Member("", self._space, tuple(row), self._cycles) for row in rows]

    def top(self) -> list[Scored]:
        rows = zip(self.indices[:20], self.scores.tolist(), self.errors.tolist(), strict=False)
        return [Scored(self._space.format(row), score, error) for row, score, error in rows]

    def state(self) -> dict[str, Any]:
        return super().state() | prefixed("measured", self._measured.state())

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._measured.restore(nested("measured", state) or state)
