"""Measuring at rising cycle counts, so that shots go only to candidates still in the race.

After one cycle all good sequences look perfect, and after many all poor ones are scrambled.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from labdd._arrays import Booleans, Floats, Integers
from labdd._merit import SCRAMBLED, Scores

_STEP = 8


def rungs(cycles: int) -> list[int]:
    """256 cycles give 1, 4, 32, 256."""
    found = [cycles]
    while found[0] > 1:
        found.insert(0, max(found[0] // _STEP, 1))
    return found


class Climb(NamedTuple):
    """`scores` are for the top rung: measured where `finished`, and projected elsewhere."""

    scores: Scores
    finished: Booleans


class Ladder:
    def __init__(self, cycles: int) -> None:
        self.rungs = rungs(cycles)
        self.bottom = 0  # Rungs below this one are skipped: nearly everything passed them.

    @property
    def height(self) -> int:
        return len(self.rungs) - self.bottom

    def climb(
        self, measure: Callable[[Integers, int], Scores], indices: Integers, bar: float
    ) -> Climb:
        """`bar` is the score on the top rung that would still be of interest."""
        values, errors = np.zeros((2, len(indices)))
        racing = np.arange(len(indices))
        top, passed = self.rungs[-1], []
        for cycles in self.rungs[self.bottom :]:
            scores = measure(indices[racing], cycles)
            if cycles == top:
                values[racing], errors[racing] = scores.values, scores.errors
                break
            # Coherent errors grow as the square. Slower growth would keep this order too.
            growth = (top / cycles) ** 2
            values[racing] = np.maximum(scores.values, scores.errors) * growth
            errors[racing] = scores.errors * growth
            promoted = _promoted(scores, bar * cycles / top)
            passed.append(promoted.mean())
            racing = racing[promoted]
        finished = np.zeros(len(indices), bool)
        finished[racing] = True
        self._adapt(passed, values)
        return Climb(Scores(values, errors), finished)

    def shown(self, projected: Floats) -> Floats:
        """Projections rank candidates, but no qubit does worse than a scrambled one."""
        return projected if len(self.rungs) == 1 else np.minimum(projected, SCRAMBLED)

    def _adapt(self, passed: list[float], values: Floats) -> None:
        if len(values) < 30:
            return
        # The last rung but one always stays, to catch what the top would only show as scrambled.
        if len(passed) > 1 and passed[0] > 0.7:
            self.bottom += 1
        elif self.bottom and passed[0] < 0.3:
            self.bottom -= 1


def _promoted(scores: Scores, bar: float) -> Booleans:
    """Those that could still reach the bar if their error grew only linearly.

    The best tenth always go on, since preparation and readout may put a floor under all of them.
    """
    hopeful = scores.values - 2 * scores.errors <= bar
    hopeful[np.argsort(scores.values, kind="stable")[: -(-len(hopeful) // 10)]] = True
    return hopeful
