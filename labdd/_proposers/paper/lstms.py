"""Algorithm 1 of August and Ni, arXiv:1604.00279, with its LSTMs.

The models train one after another. Every few epochs the one in training asks for a probe: a
batch of its samples, whose mean score decides when it stops and whether it is among the best.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, TypeVar

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers
from labdd._proposers.architecture import Architecture
from labdd._proposers.base import Proposal
from labdd._proposers.inputs import Inputs
from labdd._proposers.network import Adam, Network
from labdd._proposers.paper.algorithm1 import Algorithm1
from labdd._sequences.space import SequenceSpace
from labdd._study.optimizers import PaperSettings

T = TypeVar("T")


@dataclass(eq=False)
class Model:
    """`weights` are those that gave `score`, the best probe of this generation."""

    architecture: Architecture
    adam: Adam
    batch_size: int
    weights: Floats
    score: float = math.inf
    loss: float = math.nan


@dataclass
class _Turn:
    """The progress of the model in training."""

    model: int = 0
    epochs: int = 0
    misses: int = 0
    loss: float = math.nan


class PaperOptimizer(Algorithm1):
    def __init__(self, space: SequenceSpace, seed: int, settings: PaperSettings) -> None:
        super().__init__(space, seed, settings)
        self._settings, self._inputs = settings, Inputs(space)
        self.models: list[Model] = []
        self._untried = settings.models
        self._turn = _Turn()
        self._learner: Network | None = None

    def ask(self, limit: int, fill: bool = False) -> Proposal:
        if not len(self.training):
            return self._random_data(limit)
        if self._turn.model == len(self.models) and self._untried:
            self.models.append(self._random_model())
            self._untried -= 1
        if self._turn.model < len(self.models):
            return self._train(self.models[self._turn.model], limit)
        self._turn = _Turn()
        self.models.sort(key=lambda model: model.score)
        best = self.models[0]
        self.model_score, self.loss = best.score, None if math.isnan(best.loss) else best.loss
        return self._data_from_models([partial(self._draw, m) for m in self.models], limit)

    def tell(self, indices: Integers, scores: Scores) -> None:
        if self._learner is None:
            return super().tell(indices, scores)
        turn, model = self._turn, self.models[self._turn.model]
        score = float(scores.values.mean())
        turn.misses += 1
        # Scores from earlier generations do not count: that model learnt from other data.
        if score < model.score or turn.epochs <= self._settings.probe_every:
            model.score, model.loss, model.weights = score, turn.loss, self._learner.weights
            turn.misses = 0
        if turn.misses >= self._settings.patience or turn.epochs >= self._settings.epochs:
            self._learner = None
            # Dropping the worst as they come keeps the best k of n, without holding all n.
            if len(self.models) > self._settings.best_models:
                self.models.remove(max(self.models, key=lambda m: m.score))
                self._turn = _Turn(turn.model)
            else:
                self._turn = _Turn(turn.model + 1)
        return None

    def sample(self, count: int) -> Integers:
        return self._draw(min(self.models, key=lambda model: model.score), count)

    def _draw(self, model: Model, count: int) -> Integers:
        return Network(model.architecture, model.weights).sample(count, self._inputs, self.rng)

    def _train(self, model: Model, limit: int) -> Proposal:
        settings, turn = self._settings, self._turn
        if self._learner is None:
            self._learner = Network(model.architecture, model.weights)
        for _ in range(min(settings.probe_every, settings.epochs - turn.epochs)):
            turn.loss = self._learner.train(self._epoch(model.batch_size), model.adam)
            turn.epochs += 1
        probe = self._learner.sample(min(settings.probe_size, limit), self._inputs, self.rng)
        return Proposal(probe, probe=True)

    def _epoch(self, batch_size: int) -> Iterator[tuple[Floats, Integers]]:
        data = self.rng.permutation(self.training.indices)
        for start in range(0, len(data), batch_size):
            rows = data[start : start + batch_size]
            yield self._inputs.of(rows), rows.T

    def _random_model(self) -> Model:
        settings, rng = self._settings, self.rng

        def pick(choices: Sequence[T]) -> T:
            return choices[int(rng.integers(len(choices)))]

        widths = rng.integers(*settings.units, size=pick(settings.layers), endpoint=True)
        units = tuple(sorted(widths.tolist(), reverse=True))
        projected = pick(settings.projections)
        projections = tuple(int(rng.integers(-(-n // 4), n)) * projected for n in units)
        gates = len(self.space.gates)
        shape = Architecture(
            gates, gates, units, projections, pick(settings.peepholes), settings.truncation
        )
        adam = Adam(*map(pick, (settings.rates, settings.beta1, settings.beta2, settings.epsilon)))
        return Model(shape, adam, pick(settings.batch_sizes), Network.random(shape, rng).weights)

    def state(self) -> dict[str, Any]:
        state = super().state()
        models = [
            [asdict(m.architecture), m.adam, m.batch_size, m.score, m.loss] for m in self.models
        ]
        state["models"] = json.dumps([models, self._untried, asdict(self._turn)])
        state |= {f"weights{k}": model.weights for k, model in enumerate(self.models)}
        if learner := self._learner:
            state |= {"weights": learner.weights, "moments": learner.moments}
            state["updates"] = learner.updates
        return state

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        models, self._untried, turn = json.loads(str(state["models"]))
        self._turn, self.models = _Turn(**turn), []
        for k, (shape, adam, batch_size, *scores) in enumerate(models):
            shape |= {key: tuple(shape[key]) for key in ("units", "projections")}
            weights = state[f"weights{k}"]
            self.models.append(
                Model(Architecture(**shape), Adam(*adam), batch_size, weights, *scores)
            )
        if "weights" in state:
            self._learner = Network(self.models[self._turn.model].architecture, state["weights"])
            self._learner.moments, self._learner.updates = state["moments"], int(state["updates"])
