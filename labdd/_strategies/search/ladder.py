"""Measuring at rising cycle counts, so that shots go only to candidates still in the race.

After one cycle all good sequences look perfect, and after many all poor ones are scrambled.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import SCRAMBLED, Scores
from labdd._base.arrays import Booleans, Floats, Integers
from labdd._study.sections import Stop

STEP = 4
_TELLING = 0.35  # A rung tells most while infidelities stay below this.


def step_for(stop: Stop) -> int:
    """Each rung is an evaluation, however few its shots. If those are scarce, rungs are fewer."""
    return 2 * STEP if stop.evaluations and not stop.shots else STEP


def rungs(cycles: int, step: int = STEP) -> list[int]:
    """256 cycles give 1, 4, 16, 64, 256."""
    found = [cycles]
    while found[0] > 1:
        found.insert(0, max(found[0] // step, 1))
    return found


class Climb(NamedTuple):
    """`scores` are projected to the top rung, as if nothing saturated. They rank all candidates.

    `top` are the scores as measured there, of those that `finished`.
    """

    scores: Scores
    finished: Booleans
    top: Scores


class Ladder:
    def __init__(self, cycles: int, step: int = STEP) -> None:
        self.rungs, self._step = rungs(cycles, step), step
        self.bottom = 0  # Rungs below this one are skipped: they would show too little.

    @property
    def height(self) -> int:
        return len(self.rungs) - self.bottom

    def climb(
        self,
        measure: Callable[[Integers, int], Scores],
        indices: Integers,
        bar: float,
        room: Callable[[], int] | None = None,
    ) -> Climb:
        """`bar` is the score on the top rung that would still be of interest.

        `room` says how many more can be measured.
        """
        values, errors = np.zeros((2, len(indices)))
        racing, top = np.arange(len(indices)), self.rungs[-1]
        for cycles in self.rungs[self.bottom :]:
            scores = measure(indices[racing], cycles)
            found = unsaturated(scores) if top > 1 else scores
            if cycles == top:
                values[racing], errors[racing] = found.values, found.errors
                break
            # Coherent errors grow as the square. Slower growth would keep this order too.
            growth = (top / cycles) ** 2
            values[racing] = np.maximum(found.values, found.errors) * growth
            errors[racing] = found.errors * growth
            promoted = _promoted(scores, bar * cycles / top)
            best = promoted[np.argsort(scores.values[promoted], kind="stable")]
            racing = racing[np.sort(best[: room() if room else None])]
        finished = np.zeros(len(indices), bool)
        finished[racing] = True
        return Climb(Scores(values, errors), finished, scores)

    def adapt(self, projected: Floats, fewest: int = 30) -> None:
        """Start the next candidates on the highest rung that would not scramble most of these."""
        top = self.rungs[-1]
        self.rungs = rungs(top, self._step)
        self.bottom = min(self.bottom, len(self.rungs) - 1)
        if len(projected) >= fewest:
            usual = float(np.quantile(projected, 0.6))
            self.bottom = max(sum(usual * (c / top) ** 2 <= _TELLING for c in self.rungs) - 1, 0)

    def shown(self, projected: Floats) -> Floats:
        """Projections rank candidates, but no qubit does worse than a scrambled one."""
        return projected if len(self.rungs) == 1 else -SCRAMBLED * np.expm1(-projected / SCRAMBLED)


def unsaturated(scores: Scores) -> Scores:
    """Near a scrambled qubit's score, a reading tells only that the error is large."""
    left = np.maximum(1 - scores.values / SCRAMBLED, 0.1)
    beyond = np.maximum(scores.values - 0.9 * SCRAMBLED, 0)
    return Scores(beyond - SCRAMBLED * np.log(left), scores.errors / left)


def _promoted(scores: Scores, bar: float) -> Integers:
    """Those that could still reach the bar if their error grew only linearly.

    The best tenth always go on, since preparation and readout may put a floor under all of them.
    """
    hopeful = scores.values - 2 * scores.errors <= bar
    hopeful[np.argsort(scores.values, kind="stable")[: -(-len(hopeful) // 10)]] = True
    return np.flatnonzero(hopeful)
