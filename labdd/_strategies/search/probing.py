"""Random sequences at a few spacings, measured where they tell most about the qubit."""

from __future__ import annotations

import numpy as np

from labdd._sequences.places import WITH_IDLE, Places
from labdd._strategies.search.ladder import rungs
from labdd._strategies.search.meter import Request
from labdd._strategies.search.shared import Shared

_PILOT = 8
_VISIBLE = 0.06


def probe(shared: Shared, places: Places, stretches: tuple[float, float], looks: int) -> None:
    """Idles show the detunings, and unbroken trains the pulses' faults."""
    low, high = stretches
    a, b, c, d, e = np.geomspace(low, high / 2, 5).tolist()
    wanted = [places.near(a, WITH_IDLE, 8), places.near(d, WITH_IDLE, 16), places.plain(b, 16)]
    found = list(dict.fromkeys(filter(None, [*wanted, places.plain(c), places.plain(e)])))
    rng, shots = np.random.default_rng([shared.plan.seed, 1]), shared.budget.look
    ladders = {place.space: rungs(place.cycles) for place in found}

    def requests(count: int) -> list[Request]:
        return [Request(s, s.sample(count, rng), ladders[s][0], shots) for s in waiting]

    waiting = list(ladders)
    while (waiting := [s for s in waiting if len(ladders[s]) > 1]) and looks > 30 * len(waiting):
        pilots = shared.meter.measure_all("scout", requests(_PILOT))
        looks -= _PILOT * len(waiting)
        waiting = [s for s, p in zip(waiting, pilots, strict=True) if p.values.mean() < _VISIBLE]
        for space in waiting:
            del ladders[space][0]
    if waiting := list(ladders):
        shared.meter.measure_all("scout", requests(max(looks // len(waiting), 1)))
