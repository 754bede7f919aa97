"""Measuring for part of the storage time, where that ranks the candidates better.

After one cycle all good sequences look perfect, and after many all poor ones are scrambled.
"""

from __future__ import annotations

import numpy as np

from labdd._backend.merit import SCRAMBLED, Scores
from labdd._base.arrays import Floats, Integers

_STEP = 4
_TYPICAL = 0.12  # For the median candidate. The screen fits the poorer half too.
TELLING = 0.35  # A rung tells most while infidelities stay below this.


def rungs(cycles: int) -> list[int]:
    """256 cycles give 1, 4, 16, 64, 256."""
    found = [cycles]
    while found[0] > 1:
        found.insert(0, max(found[0] // _STEP, 1))
    return found


def projected(scores: Scores, cycles: int, top: int) -> Scores:
    """What they would be after `top` cycles, if nothing saturated. That ranks across rungs."""
    if top == 1:
        return scores
    # Near a scrambled qubit's score, a reading tells only that the error is large.
    left = np.maximum(1 - scores.values / SCRAMBLED, 0.1)
    values = np.maximum(scores.values - 0.9 * SCRAMBLED, 0) - SCRAMBLED * np.log(left)
    errors = scores.errors / left
    if cycles == top:
        return Scores(values, errors)
    growth = (top / cycles) ** 2  # As coherent errors grow. Slower growth would keep this order.
    return Scores(np.maximum(values, errors) * growth, errors * growth)


def saturated(values: Floats, top: int) -> Floats:
    """Projections as scores: no qubit does worse than a scrambled one."""
    return values if top == 1 else -SCRAMBLED * np.expm1(-values / SCRAMBLED)


def rung_for(scores: Scores, cycles: int, top: int) -> int:
    """The highest that would not scramble most candidates that scored so after these cycles."""
    # Half of many readings lie below their true score, however noisy each one is.
    middle = Scores([np.median(scores.values)], [np.median(scores.errors) / 4])
    (usual,) = projected(middle, cycles, top).values
    return max((c for c in rungs(top) if usual * (c / top) ** 2 <= _TYPICAL), default=1)


def promoted(scores: Scores, bar: float) -> Integers:
    """Those that could be below the bar, best first.

    The best tenth always go on, since preparation and readout may put a floor under all of them.
    """
    order = np.argsort(scores.values, kind="stable")
    hopeful = (scores.values - 2 * scores.errors <= bar)[order]
    hopeful[: -(-len(order) // 10)] = True
    return order[hopeful]
