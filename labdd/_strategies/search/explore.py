"""Random trains that tell the fit about the qubit. Most are short: a long one is just scrambled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from labdd._models import closed, information
from labdd._sequences.families import Member
from labdd._sequences.places import QUADRATURES, UNSIGNED, WITH_IDLE, Place
from labdd._strategies.search.goal import Goal
from labdd._strategies.search.ladder import rungs
from labdd._strategies.search.model import Model, rows_of

_SLOTS = (1.5, 2.7, 5, 9, 20)  # In pulse widths. Short slots show the pulses, long ones the line.
# Gates, length and mirror. A mirror hides the signs of the faults, and idles show detunings.
_CYCLES = (
    (QUADRATURES, 16, True),
    (QUADRATURES, 8, False),
    (WITH_IDLE, 16, True),
    (WITH_IDLE, 8, False),
)
_FIRST_REPEATS = (1, 4, 16)
_CHOICE = 4  # Trains are drawn for each one that is measured, once a fit can tell them apart.


def probing_places(goal: Goal, blind: bool) -> list[Place]:
    """While `blind`, only short trains. After that, any up to the storage time."""
    if goal.given:
        return [Place(goal.given.space, cycles) for cycles in rungs(goal.given.cycles)]
    spacings, found = goal.places.spacings, []
    for widths in _SLOTS:
        if (usual := goal.places.first(widths * float(spacings.least))) is None:
            continue
        stretch = usual.space.stretch
        spaces = [spacings.nearest(*cycle, stretch) for cycle in _CYCLES]
        unsigned = [spacings.nearest(UNSIGNED, length, False, stretch) for length in (8, 16)]
        for space in filter(None, spaces if any(spaces) else [*unsigned, usual.space]):
            most = int(goal.storage / space.stretch / space.length)
            counts = _FIRST_REPEATS if blind else [4**k for k in range(10)]
            found += [Place(space, cycles) for cycles in counts if cycles <= most]
    return list(dict.fromkeys(found)) or list(filter(None, [goal.places.first()]))


def random_members(places: Sequence[Place], count: int, rng: np.random.Generator) -> list[Member]:
    """The places take turns, so that any first part covers them all."""
    each, rows = -(-count // len(places)), []
    for space, _ in places:
        drawn = space.sample(8 * each, rng)
        if not any(gate.axis[2] for gate in space.gates):  # The fit needs cycles that close.
            drawn = drawn[np.argsort(~closed(space, drawn), kind="stable")]
        rows.append(drawn[:each].tolist())
    order = rng.permutation(len(places)).tolist()
    return [
        Member("", places[k].space, tuple(rows[k][turn]), places[k].cycles)
        for turn in range(each)
        for k in order
    ]


def probes(
    goal: Goal, model: Model, count: int, overhead: float | None, rng: np.random.Generator
) -> list[Member]:
    """Those that tell most for a shot, or for a second if a shot's `overhead` in slots is given."""
    if model.qubit is None or model.timing is None:
        return random_members(probing_places(goal, blind=True), count, rng)
    drawn = random_members(probing_places(goal, blind=False), _CHOICE * count, rng)
    drawn, rows = rows_of(drawn)
    worth = np.nan_to_num(information(model.qubit, model.timing, rows))
    if overhead is not None:
        worth = worth / (np.array([member.duration for member in drawn]) + overhead)
    # Drawn by lot, in proportion to their worth: the very best would all tell the same thing.
    lots = rng.exponential(size=len(drawn)) / (worth + 1e-300)
    return [drawn[k] for k in np.argsort(lots, kind="stable")[:count].tolist()]
