"""The default optimiser: the paper's idea, made to fit a lab's budget.

An LSTM learns from the best sequences and proposes many more than can be measured. A screen
fitted to the scores picks among them, and guides local moves that polish them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers
from labdd._base.threads import one_blas_thread
from labdd._proposers.architecture import Architecture
from labdd._proposers.base import Optimizer, Proposal, Screen, nested, prefixed
from labdd._proposers.default.polish import Polisher
from labdd._proposers.default.screen import Algebra, best_screen
from labdd._proposers.default.seen import Seen
from labdd._proposers.inputs import FrameInputs, Inputs
from labdd._proposers.network import Adam, Network
from labdd._sequences.space import SequenceSpace
from labdd._study.optimizers import LstmSettings

_BATCH = 64
_EXTRA_SAMPLES = 400
_MEMORY = 2000  # The screen is fitted to the first generation and the latest scores.
_GROWTH = 10  # Generations grow to this many times their first size, as gains get rarer.
_POLISHED = 0.8
_PATTERNED = 0.1


class LstmOptimizer(Optimizer):
    def __init__(self, space: SequenceSpace, seed: int, settings: LstmSettings) -> None:
        super().__init__(space, seed, settings.keep)
        self._settings = settings
        self._screens: list[Screen | None] = []  # Holds the screen once it is fitted.
        self._algebra = Algebra(space)
        self._inputs = FrameInputs(space) if settings.frames else Inputs(space)
        shape = Architecture(self._inputs.width, len(space.gates), (settings.units,), (0,))
        self._network = Network.random(shape, self.rng)
        self._seen = Seen(space.free)
        self._polisher = Polisher(
            len(space.gates), space.free, self._algebra.frames, self._seen, self.rng
        )
        self._told = 0
        self._memory, self._memory_scores = self.training.indices, np.zeros((0, 2))

    @property
    def size(self) -> int:  # type: ignore[override]
        smallest = self._settings.generation
        if not len(self.training):
            return self._settings.first_size
        return min(max(self._told // 8, smallest), _GROWTH * smallest)

    def ask(self, limit: int, fill: bool = False) -> Proposal:
        size = min(_GROWTH * self._settings.generation if fill else self.size, limit)
        if not len(self.training) or len(self.start):
            return Proposal(self._filled(self._first_generation(size), size))
        # These matrices are small, and one thread also makes the result repeatable.
        with one_blas_thread():
            return Proposal(self._filled(self._propose(size), size))

    def tell(self, indices: Integers, scores: Scores) -> None:
        super().tell(indices, scores)
        self._screens.clear()
        self._seen.add(indices)
        self._polisher.tell(indices, scores)
        self._told += len(indices)
        rows = np.concatenate([self._memory, indices])
        values = np.concatenate([self._memory_scores, np.c_[scores.values, scores.errors]])
        first = min(self._settings.first_size, _MEMORY // 8)
        forgotten = slice(first, max(len(rows) - _MEMORY + first, first))
        self._memory = np.delete(rows, forgotten, axis=0)
        self._memory_scores = np.delete(values, forgotten, axis=0)

    def hear(self, indices: Integers, scores: Scores) -> None:
        self.tell(indices, scores)

    def inherit(self, weights: Floats) -> None:
        if weights.shape == self._network.weights.shape:
            self._network.weights = weights

    def expected(self, indices: Integers) -> Floats | None:
        with one_blas_thread():
            screen = self._screen()
            return screen.expected(indices) if screen else None

    def remember(self, indices: Integers) -> None:
        self._seen.add(indices)

    def forget(self, indices: Integers) -> None:
        self._seen.discard(indices)

    def sample(self, count: int) -> Integers:
        if not self._settings.lstm:
            return self.space.sample(count, self.rng)
        return self._network.sample(count, self._inputs, self.rng)

    def _propose(self, size: int) -> Integers:
        screen = self._screen()
        if self._settings.lstm:
            self._train(screen)
        samples = self.sample(2 * size + (_EXTRA_SAMPLES if screen else 0))
        self._note_samples(samples)
        samples = self._seen.new(samples)
        if screen:
            # A few go unscreened, so that the screen keeps learning what it gets wrong.
            rest = samples[size // 20 :]
            rest[:] = rest[np.argsort(screen.predict(rest), kind="stable")]
        if not self._settings.polish:
            return samples
        best = self.training.indices
        if not screen:  # Blind moves only make sense on the best sequences.
            return np.concatenate([self._polisher.neighbours(best, -(-size // 3)), samples])
        polished = self._polisher.polish(samples[size // 20 :], best, screen)
        parts = [self._patterns(screen)[: int(size * _PATTERNED)], polished]
        return np.concatenate([np.concatenate(parts)[: int(size * _POLISHED)], samples])

    def _screen(self) -> Screen | None:
        if self._settings.screen and not self._screens:
            scores = Scores(*self._memory_scores.T)
            rng = np.random.default_rng(self._told)  # So that asking for it changes nothing else.
            self._screens.append(best_screen(self._algebra, self._memory, scores, rng))
        return next(iter(self._screens), None)

    def _patterns(self, screen: Screen) -> Integers:
        """Unmeasured trains of two gates, best first.

        Among many unrelated gates, few other sequences cancel anything, and no move leads to them.
        """
        pairs = np.argwhere(~np.eye(len(self.space.gates), dtype=bool)).astype(np.uint8)
        places = np.arange(self.space.free)
        rows = np.concatenate([pairs[:, (places + places // n) % 2] for n in (4, len(places))])
        rows = self._seen.new(rows)
        return rows[np.argsort(screen.predict(rows), kind="stable")] if len(rows) else rows

    def _train(self, screen: Screen | None) -> None:
        data = self.training.indices
        if self._settings.symmetry and screen:
            # Relabelled axes are as good only if the noise is alike on them. The screen knows.
            copies = self._algebra.frames.relabellings()[1:, data].reshape(-1, self.space.free)
            data = np.concatenate(
                [data, copies[screen.predict(copies) <= screen.predict(data).max()]]
            )
        inputs = self._inputs.of(data)
        rows = self.rng.integers(len(data), size=(self._settings.steps, _BATCH))
        self.loss = self._network.train(((inputs[:, r], data[r].T) for r in rows), Adam())

    def _filled(self, candidates: Integers, size: int) -> Integers:
        """`size` new sequences. If the model repeats itself, moves and chance step in."""
        chosen = self._seen.new(candidates)[:size]
        if len(chosen) < size and len(self.training) and self._settings.polish:
            near = self._polisher.neighbours(self.training.indices, size - len(chosen))
            chosen = self._seen.new(np.concatenate([chosen, near]))
        if len(chosen) < size:
            spare = self.space.sample(max(4 * size, 4096), self.rng)
            chosen = self._seen.new(np.concatenate([chosen, spare]))[:size]
        return chosen

    def state(self) -> dict[str, Any]:
        network = self._network
        return super().state() | {
            "weights": network.weights,
            "moments": network.moments,
            "counters": np.array([network.updates, self._told]),
            "memory": self._memory,
            "memory_scores": self._memory_scores,
            **prefixed("polisher", self._polisher.state()),
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        network = self._network
        network.weights, network.moments = state["weights"], state["moments"]
        network.updates, self._told = state["counters"].tolist()
        self._memory, self._memory_scores = state["memory"], state["memory_scores"]
        self._polisher.restore(nested("polisher", state))
