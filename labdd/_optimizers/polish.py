"""Hill climbing on the screen. It costs no evaluations: only what it finds is measured."""

from __future__ import annotations

import numpy as np

from labdd._arrays import Floats, Integers
from labdd._optimizers.frames import Frames
from labdd._optimizers.moves import Moves
from labdd._optimizers.screen import Screen
from labdd._optimizers.seen import Seen

_ROUNDS = 14
_FINDS = 24
_SHORTEST_PERIOD = 16


class Polisher:
    """Some climbs keep to sequences that repeat twice or four times: those are far fewer."""

    def __init__(
        self, gates: int, free: int, frames: Frames, seen: Seen, rng: np.random.Generator
    ) -> None:
        self._free, self._seen, self._rng = free, seen, rng
        periods = [free // n for n in (2, 4) if free % n == 0 and free // n >= _SHORTEST_PERIOD]
        self._moves = {period: Moves(gates, period, frames, rng) for period in (free, *periods)}

    def neighbours(self, parents: Integers, donors: Integers) -> Integers:
        """One random move from each parent."""
        children = self._moves[self._free].children(parents, donors)
        moved = (children != parents[:, None]).any(axis=2)
        return children[np.arange(len(parents)), (moved * self._rng.random(moved.shape)).argmax(1)]

    def polish(self, starts: Integers, donors: Integers, screen: Screen) -> Integers:
        """Unmeasured sequences: each climb's best find, then each one's second best, and so on."""
        periods = self._rng.choice(list(self._moves), len(starts), p=SHARES[len(self._moves)])
        climbs = [
            self._climb(self._pieces(starts[periods == period], period), donors, screen)
            for period in np.unique(periods).tolist()
        ]
        found, predicted = (np.concatenate(part) for part in zip(*climbs, strict=True))
        order = np.argsort(predicted[:, 0], kind="stable")
        finite = np.isfinite(predicted[order].T)
        return self._seen.new(found[order].swapaxes(0, 1)[finite])

    def _pieces(self, sequences: Integers, period: int) -> Integers:
        pieces = sequences.reshape(len(sequences), -1, period)
        return pieces[np.arange(len(pieces)), self._rng.integers(pieces.shape[1], size=len(pieces))]

    def _climb(self, chains: Integers, donors: Integers, screen: Screen) -> tuple[Integers, Floats]:
        period, rows = chains.shape[1], np.arange(len(chains))
        donors = donors.reshape(-1, period)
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
        best = rows[:, None], np.argsort(predicted, axis=1, kind="stable")[:, :_FINDS]
        return found[best], predicted[best]


SHARES = {1: [1.0], 2: [0.75, 0.25], 3: [0.45, 0.45, 0.1]}
