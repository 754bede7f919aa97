"""What every optimiser is: ask, tell, and a state of plain arrays."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers
from labdd._proposers.training_set import TrainingSet
from labdd._sequences.space import SequenceSpace

_SHOWN = 20_000


class Proposal(NamedTuple):
    """Sequences to measure: a generation, or a `probe` of a model that is still training."""

    indices: Integers
    probe: bool = False


class Screen(ABC):
    """A model that predicts scores, so that only promising sequences are measured."""

    @abstractmethod
    def predict(self, indices: Integers, cutoff: Floats | None = None) -> Floats:
        """Numbers in the order of the scores. Those above `cutoff` may be infinite."""

    def expected(self, indices: Integers) -> Floats | None:
        """The scores themselves, if it can tell."""
        return None


class Optimizer(ABC):
    size: int
    """Of its next generation, if nothing limits that."""

    def __init__(self, space: SequenceSpace, seed: int, keep: int) -> None:
        self.space = space
        self.rng = np.random.default_rng(seed)
        self.training = TrainingSet(keep, space.free)
        self.start = self.training.indices
        """Sequences that the first generation must include."""
        self.loss: float | None = None
        self.model_score: float | None = None
        self._fitted = self._drawn = self.training.indices

    @abstractmethod
    def ask(self, limit: int, fill: bool = False) -> Proposal:
        """At most `limit` sequences: with `fill`, that many where the size is free.

        None at all means that the space is used up.
        """

    @abstractmethod
    def sample(self, count: int) -> Integers:
        """Draw from the best model, as it stands."""

    def tell(self, indices: Integers, scores: Scores) -> None:
        self.training.merge(indices, scores)

    def hear(self, indices: Integers, scores: Scores) -> None:
        """Scores of sequences that it has not just asked for."""
        if len(self.training):  # The first generation is its own.
            self.training.merge(indices, scores)

    def inherit(self, weights: Floats) -> None:  # noqa: B027
        """Take the LSTM of an earlier run with the same gates, and none of its scores."""

    def expected(self, indices: Integers) -> Floats | None:
        """The scores that its screen predicts, if it has one."""
        return None

    def remember(self, indices: Integers) -> None:  # noqa: B027
        """After a restore, hear again what was measured. That keeps the state's size flat."""

    def forget(self, indices: Integers) -> None:  # noqa: B027
        """It may propose these, although it has heard their scores."""

    def _first_generation(self, count: int) -> Integers:
        given, self.start = self.start[:count], self.start[:0]
        return np.concatenate([given, self.space.sample(count - len(given), self.rng)])

    def _note_samples(self, samples: Integers) -> None:
        """Keep the training set beside its model's samples, to compare their subsequences."""
        self._fitted = self.training.indices
        self._drawn = samples[:: -(-len(samples) // _SHOWN)]

    def state(self) -> dict[str, Any]:
        return {
            "facts": json.dumps([self.rng.bit_generator.state, self.loss, self.model_score]),
            "fitted": self._fitted,
            "drawn": self._drawn,
            **prefixed("training", self.training.state()),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.rng.bit_generator.state, self.loss, self.model_score = json.loads(str(state["facts"]))
        self._fitted, self._drawn = state["fitted"], state["drawn"]
        self.training.restore(nested("training", state))


def prefixed(prefix: str, state: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{key}": value for key, value in state.items()}


def nested(prefix: str, state: Mapping[str, Any]) -> dict[str, Any]:
    start = f"{prefix}/"
    return {key.removeprefix(start): v for key, v in state.items() if key.startswith(start)}


def draw(weights: Floats, rng: np.random.Generator) -> Integers:
    """One gate for each row of unnormalised probabilities."""
    edges = np.cumsum(weights, axis=1, dtype=float)
    throws = rng.random((len(edges), 1)) * edges[:, -1:]
    return np.asarray((edges[:, :-1] <= throws).sum(axis=1), np.uint8)


def shares(total: int, parts: int) -> list[int]:
    """`total` split as equally as whole numbers allow."""
    return [total // parts + (k < total % parts) for k in range(parts)]
