"""Hill climbing on the screen. It costs no evaluations: only what it finds is measured."""

from __future__ import annotations

from typing import Any

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers
from labdd._proposers.base import Screen, nested, prefixed
from labdd._proposers.default.moves import Moves
from labdd._proposers.default.seen import Seen
from labdd._proposers.frames import Frames
from labdd._proposers.training_set import TrainingSet

_ROUNDS = 14
_FINDS = 24
_SHORTEST_PERIOD = 16
_NICHE = 100
_CLIMBS = {1: 30, 2: 24, 4: 6}  # For sequences that are one piece, repeated that often.


class Polisher:
    """Some climbs keep to sequences that repeat twice or four times: those are far fewer.

    Each period has a niche of its own best sequences, which the others cannot crowd out.
    """

    def __init__(
        self, gates: int, free: int, frames: Frames, seen: Seen, rng: np.random.Generator
    ) -> None:
        self._free, self._seen, self._rng = free, seen, rng
        periods = [free // n for n in (2, 4) if free % n == 0 and free // n >= _SHORTEST_PERIOD]
        self._moves = {period: Moves(gates, period, frames, rng) for period in (free, *periods)}
        self._niches = {period: TrainingSet(_NICHE, period) for period in periods}

    def tell(self, indices: Integers, scores: Scores) -> None:
        for period, niche in self._niches.items():
            rows = (indices[:, period:] == indices[:, :-period]).all(axis=1)
            niche.merge(indices[rows, :period], Scores(scores.values[rows], scores.errors[rows]))

    def neighbours(self, best: Integers, count: int) -> Integers:
        """Sequences one random move away from those in `best`, which come best first."""
        parents = self._favoured(best, count)
        children = self._moves[best.shape[1]].children(parents, best)
        moved = (children != parents[:, None]).any(axis=2)
        chosen = (moved * self._rng.random(moved.shape)).argmax(axis=1)
        return np.asarray(children[np.arange(count), chosen])

    def polish(self, samples: Integers, best: Integers, screen: Screen) -> Integers:
        """Unmeasured sequences: each climb's best find, then each one's second best, and so on."""
        climbs = []
        for period in self._moves:
            niche = self._niches.get(period)
            own = niche.indices if niche else self._pieces(best, period)
            count = _CLIMBS[self._free // period] // 3
            fresh = self._pieces(samples[:count], period)
            starts = [fresh, self._favoured(own, count), self.neighbours(own, count)]
            climbs.append(self._climb(np.concatenate(starts), best.reshape(-1, period), screen))
        found, predicted = (np.concatenate(part) for part in zip(*climbs, strict=True))
        order = np.argsort(predicted[:, 0], kind="stable")
        finite = np.isfinite(predicted[order].T)
        return self._seen.new(found[order].swapaxes(0, 1)[finite])

    def _favoured(self, best: Integers, count: int) -> Integers:
        return best.take((self._rng.random(count) ** 2 * len(best)).astype(int), axis=0)

    def _pieces(self, sequences: Integers, period: int) -> Integers:
        pieces = sequences.reshape(len(sequences), self._free // period, period)
        chosen = self._rng.integers(pieces.shape[1], size=len(pieces))
        return np.asarray(pieces[np.arange(len(pieces)), chosen])

    def _climb(self, chains: Integers, donors: Integers, screen: Screen) -> tuple[Integers, Floats]:
        period, rows = chains.shape[1], np.arange(len(chains))
        current = np.full(len(chains), np.inf)  # So each climb leaves its start, better or not.
        finds, predictions = [], []
        for _ in range(_ROUNDS):
            children = self._moves[period].children(chains, donors)
            whole = np.tile(children, self._free // period)
            new = (children != chains[:, None]).any(axis=2)
            new[new] = ~self._seen.has(whole[new])
            predicted = np.full(new.shape, np.inf)
            predicted[new] = screen.predict(whole[new], current[new.nonzero()[0]])
            finds.append(whole)
            predictions.append(predicted)
            best = predicted.argmin(axis=1)
            better = predicted[rows, best] < current
            chains[better] = children[rows, best][better]
            current[better] = predicted[rows, best][better]
        found, predicted = np.concatenate(finds, axis=1), np.concatenate(predictions, axis=1)
        kept = rows[:, None], np.argsort(predicted, axis=1, kind="stable")[:, :_FINDS]
        return found[kept], predicted[kept]

    def state(self) -> dict[str, Any]:
        states = [prefixed(str(period), niche.state()) for period, niche in self._niches.items()]
        return {key: value for state in states for key, value in state.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for period, niche in self._niches.items():
            # A run of another length, whose model starts this one, has other periods.
            if saved := nested(str(period), state):
                niche.restore(saved)
