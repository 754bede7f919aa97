"""How many shots a round's readings get, and the references that every round begins with."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

from labdd._sequences.families import Member
from labdd._strategies.base import Allowance
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.sizing import MOST_READINGS, REFERENCES, Sheet, shots_in_all
from labdd._study.optimizers import LstmSettings

_BLURRED = 0.06  # A good sequence's score with a larger error tells nothing by itself.
_FEWEST_SHOTS = 8
_BRIEFEST = 8  # Where a model pools the scores, a reading may take this part of measure.shots.
_FEWEST_READINGS = 4


def sheet_for(
    known: Knowledge,
    allowance: Allowance,
    readings: float,
    sample: Sequence[Member],
    *,
    own_size: bool = False,
    brief: bool = True,
) -> Sheet:
    """With the shots that make about so many readings like the `sample`.

    A generation of its `own_size` takes `measure.shots`. Other `brief` readings take no more than
    that, as long as more of them can use up the allowance.
    """
    plan, merit = known.plan, known.merit
    if plan.shots is None:
        return Sheet(merit, allowance, None)
    total = shots_in_all(merit, allowance, sample)
    if total == inf or (own_size and plan.shots_stated and total >= plan.shots):
        return Sheet(merit, allowance, plan.shots)

    def each_of(count: float) -> float:
        return total / max(min(count, allowance.evaluations), 1)

    # A generation of its own size is one of many, so it cannot have the whole allowance.
    shots = each_of(readings * (10 if own_size else 1))
    if brief and plan.shots_stated:
        shots = min(shots, max(plan.shots, each_of(MOST_READINGS)))
    return Sheet(merit, allowance, max(shots, min(_fewest(known), total / _FEWEST_READINGS)))


def _fewest(known: Knowledge) -> float:
    plan, rival = known.plan, known.rankings[0].rival
    pools = isinstance(plan.optimizer, LstmSettings) and plan.optimizer.screen
    stated = (plan.shots or 0) / (_BRIEFEST if pools else _BRIEFEST / 2) * plan.shots_stated
    variance = known.readings.shot_variance(rival.estimate.score if rival else 0.0)
    variance = variance or float(getattr(known.merit, "shot_noise", 0.0)) ** 2
    return max(_FEWEST_SHOTS, stated, variance / _BLURRED**2)


def add_references(known: Knowledge, sheet: Sheet, number: int, most: int = 16) -> None:
    """With exact scores one reading is enough, but the first round takes two, to look for noise."""
    members, twice = known.references.members, known.readings.noisy or number == 1
    if sheet.room(members) < _FEWEST_READINGS * (1 + twice):  # The round is too small to spare any.
        return
    count = max(min(sheet.room(members, REFERENCES) // 2, most), 1) if sheet.shots else 1
    # The first is listed for the record's sake. Its companions show a change better.
    companions = (members[:0:-1] * count)[: count - 1]
    sheet.add_at_both_ends("reference", members[:1] * (count - len(companions)), twice)
    sheet.add_at_both_ends("refresh", companions)
