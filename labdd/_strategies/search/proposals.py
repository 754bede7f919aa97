"""The fitted qubit's proposals: which spaces to try, and their best sequences."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from labdd._models import covers, quick_scorer
from labdd._proposers.evolution import evolve
from labdd._sequences.families import Member, members
from labdd._sequences.places import OCTANTS, WITH_IDLE, Place, carried
from labdd._strategies.search.goal import Goal
from labdd._strategies.search.model import Model
from labdd._strategies.search.ranking import Ranking

_SPACINGS = 5
_VARIED = 3  # The turns with variations. After those, only the leaders' spaces are left.
_NEW_STEPS, _STEPS = 10, 7  # Of evolution, in a space that is new, and in one with good sequences.
_LENT = 40  # The leaders that start every space's evolution.
_MOST_OF_ONE = 0.5  # Of the proposals, so that a second space is always measured.


def places_to_try(goal: Goal, ranking: Ranking, turn: int) -> list[Place]:
    """First a range of spacings. Then the leaders' spaces, and one kind of variation each turn."""
    if goal.given:
        return [goal.given]
    near = goal.places.near
    wanted: list[Place | None]
    leading = [Place(c.member.space, c.member.cycles) for c in ranking.candidates[:12]]
    if turn == 0 or not leading:
        # Families hide from faults by using few pulses, so a search often wants more.
        gaps = [goal.storage / c.member.pulses for c in ranking.families[:9] if c.member.pulses]
        usual = float(np.median(np.array(gaps, float))) if gaps else float(goal.storage) / 256
        stretches = np.geomspace(usual / 6, 1.4 * usual, _SPACINGS).tolist()
        wanted = [goal.places.plain(stretch) for stretch in stretches]
        wanted = [*leading[:1], *wanted] if any(wanted) else [goal.places.first(usual)]
    elif turn > _VARIED:
        wanted = [*list(dict.fromkeys(leading))[:3]]
    else:
        space = leading[0].space
        stretch = float(space.stretch)
        like = partial(near, gates=space.gates, length=space.length, mirror=space.mirror)
        factor = (1.4, 1.2, 1.1)[turn - 1]
        variations = [
            # Where a short cycle leaves a fault, a long one has the freedom to cancel it.
            [like(stretch, length=64), like(stretch, length=16)],
            [like(stretch, gates=WITH_IDLE), like(stretch, gates=OCTANTS)],
            [like(stretch, mirror=False), like(stretch, length=48)],
        ][turn - 1]
        wanted = [*list(dict.fromkeys(leading))[:2], like(stretch * factor), like(stretch / factor)]
        wanted += variations
    return [place for place in dict.fromkeys(filter(None, wanted)) if covers(place.space)]


def propose(
    model: Model, places: Sequence[Place], leaders: Sequence[Member], count: int, seed: int
) -> list[Member]:
    """The `count` that it expects most of, best first. `leaders` may be of any space."""
    assert model.qubit is not None and model.timing is not None
    rng = np.random.default_rng(seed)
    found: list[tuple[float, Member]] = []
    for space, cycles in places:
        # What one space has just found may suit the next.
        lenders = [*leaders[:_LENT], *(member for _, member in sorted(found, key=_score)[:_LENT])]
        lenders += members(space, lambda _: False)
        starts = [carried(np.array([m.indices]), m.space, space) for m in lenders]
        known = any(member.space == space for member in leaders)
        scorer = quick_scorer(model.qubit, model.timing, space, cycles, seed)
        rows = evolve(space, scorer, starts, _STEPS if known else _NEW_STEPS, rng)
        own = [Member("", space, tuple(row), cycles) for row in rows[: 2 * count].tolist()]
        ranked = [(e.score, m) for m, e in zip(own, model.expect(own), strict=True) if e]
        most = count if len(places) == 1 else int(_MOST_OF_ONE * count) + 1
        found += sorted(ranked, key=_score)[:most]
    return [member for _, member in sorted(found, key=_score)[:count]]


def _score(entry: tuple[float, Member]) -> float:
    return entry[0]
