"""What a search makes of its limits: the least that it needs, its schedule, and its reserve."""

from __future__ import annotations

import math
from math import inf

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._record.rows import Totals
from labdd._strategies.base import Allowance, Request, cost_of
from labdd._strategies.search import confirm
from labdd._strategies.search.goal import goals_of
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.schedule import (
    ENDING,
    MOST_ROUNDS,
    RETUNE_ROUNDS,
    ROUNDS,
    SEARCHING,
    SHARES,
    Schedule,
    outline,
)
from labdd._strategies.search.sizing import fraction
from labdd._study.optimizers import USUAL_GENERATION, LstmSettings
from labdd._study.plan import Plan
from labdd._study.settings import SettingError
from labdd._study.values import format_time

_EXTRAS = 12  # Evaluations: two storage curves and two process matrices.
_WITH_SHOTS = 200  # With shots, one evaluation can be made as precise as needed.
_WITHOUT_SHOTS = 2000
_EXPLORED = 500  # Scores that are enough for a fit.
_USEFUL = 200  # Readings at measure.shots. With fewer, a search rarely beats the families.


def ending(plan: Plan, *, noisy: bool) -> Allowance:
    """What the search must leave unspent."""
    stop, times = plan.stop, 1 + len(plan.more_times)
    limit = stop.evaluations or 0
    if not noisy:
        wanted = (_EXTRAS + 16) * times if plan.cycles > 1 or plan.storage_time else 0
        return Allowance(min(wanted, int(ENDING * limit)), 0, 0, 0, 0)
    most = times * (_WITH_SHOTS if plan.shots else _WITHOUT_SHOTS)
    evaluations = max(min(int(ENDING * limit), most), min(8, limit // 2))
    return Allowance(evaluations, ENDING * (stop.shots or 0), 1, ENDING * (stop.qubit_time or 0), 0)


def one_reading(plan: Plan, merit: FigureOfMerit) -> Allowance:
    """The cost of one candidate at `measure.shots`, for the whole storage time."""
    row = np.zeros((1, plan.space.free), np.uint8)
    return cost_of(merit, [Request("search", plan.space, row, plan.cycles, plan.shots)])


def schedule_for(known: Knowledge, left: Allowance) -> Schedule:
    """From here to the end. What a resumed or a retuned run knows already is not explored again."""
    plan, model, settings = known.plan, known.model, known.plan.optimizer
    own_size = not isinstance(settings, LstmSettings) or settings.generation != USUAL_GENERATION
    paced = known.readings.noisy and not own_size
    paced |= bool(plan.stop.rounds) and isinstance(settings, LstmSettings)
    usual = MOST_ROUNDS if not model.possible else RETUNE_ROUNDS if model.qubit else ROUNDS
    rounds = left.rounds if plan.stop.rounds else usual - (known.readings.count > 0)
    one = one_reading(plan, known.merit)
    # Readings can be briefer than measure.shots, but a round of under eight is not worth its wait.
    readings = min(left.evaluations, 8 * fraction(left, one._replace(evaluations=0)))
    rounds = int(
        min(
            rounds,
            max(readings / 8 / len(known.goals), 3),
            usual if model.possible or not paced else 200,
        )
    )
    stages = outline(rounds, explores=model.possible)
    if known.readings.count:
        unexplored = model.possible and model.rows < _EXPLORED
        stages = [
            "refine" if s == "pilot" or (s == "explore" and not unexplored) else s for s in stages
        ]
    if not paced:
        first = stages.index("refine") if "refine" in stages else len(stages)
        stages = [stage for k, stage in enumerate(stages) if stage != "refine" or k == first]
    return Schedule.of(stages, paced)


def allowance_for(
    known: Knowledge, schedule: Schedule, left: Allowance, spent: Totals
) -> Allowance:
    """For the schedule's next round."""
    if known.plan.shots:
        left = left._replace(shots=min(left.shots, _usable_shots(known, schedule, left, spent)))
    others = sum(weight for stage, weight in schedule.ahead if stage != "confirm")
    kept = ending(known.plan, noisy=known.readings.noisy)
    return schedule.allowance(left, kept, confirm.weight(known, left, others))


def _usable_shots(known: Knowledge, schedule: Schedule, left: Allowance, spent: Totals) -> float:
    """A vast limit, or none, may be meant for the clock or a target to cut short."""
    stop, least = known.plan.stop, _USEFUL * one_reading(known.plan, known.merit).shots
    if schedule.stage not in SEARCHING:
        if not schedule.cut_short and min(left.shots, left.qubit_time) < inf:
            return inf
        # The ending stays in proportion to the search.
        whole = max(spent.shots * ENDING / (1 - ENDING), least)
        return whole * schedule.weight / (SHARES["race"] + SHARES["confirm"])
    soft = stop.time or stop.converged or stop.target is not None
    if not (soft and schedule.paced) or min(left.shots, left.time) == inf:
        return inf
    # Each round may be twice all before it, and the rest must fit into the time that is left.
    growing = max(2 * spent.shots, least) * schedule.weight / schedule.ahead[0][1]
    return min(growing, max(left.time * spent.shots / spent.seconds, least) if spent.shots else inf)


def require_enough(plan: Plan, merit: FigureOfMerit) -> None:
    """Refuse, before any shot, what cannot end with something to play."""
    goals, stop = goals_of(plan, merit), plan.stop
    if plan.storage_time and (unfilled := [goal for goal in goals if not goal.places.first()]):
        slot = f" of {format_time(plan.spacing)}" if plan.spacing else ""
        raise SettingError(
            "measure.storage_time",
            f"is {format_time(unfilled[0].seconds or 0)}, but the backend's `plays` accepts no "
            f"cycle of X and Y pulses whose slots{slot} fill that. Use a whole number of slots "
            "that it plays, or give a sequence to search.",
        )
    first = goals[0].catalogue
    if stop.target == "baseline" and not (
        first.first() or (merit.takes_cycles and first.spread(1))
    ):
        raise SettingError(
            "stop.target",
            "is baseline, but no known family fits, so none can be beaten. Remove it.",
        )
    if plan.shots and stop.rounds == 1:
        raise SettingError(
            "stop.rounds",
            "is 1, which is too few: noisy scores need a second round to be confirmed. "
            "Use 2 at the least, or 12 for a full search.",
        )
    # Each storage time needs a candidate, and with no space a family to set beside it.
    readings, one = len(goals) * (2 if plan.storage_time else 1), one_reading(plan, merit)
    for key in ("evaluations", "shots", "qubit_time"):
        limit, each = getattr(stop, key), getattr(one, key)
        if limit and limit < readings * each:
            least, useful = (math.ceil(count * each) for count in (readings, _USEFUL * len(goals)))
            shown = format_time if key == "qubit_time" else "{:,}".format
            raise SettingError(
                f"stop.{key}",
                f"is {shown(limit)}, too small for one candidate"
                f"{' and one family' if plan.storage_time else ''}. Use {shown(useful)} or more "
                f"for a useful search. The least that runs is {shown(least)}.",
            )
