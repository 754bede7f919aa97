"""What a search will take, from its own schedule. Nothing is measured."""

from __future__ import annotations

from itertools import cycle, islice
from math import inf
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._sequences.families import Member
from labdd._strategies.base import Allowance, Request, cost_of
from labdd._strategies.search.explore import random_members
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.limits import ending, schedule_for
from labdd._strategies.search.rounds import READINGS, Composer
from labdd._strategies.search.schedule import ENDING, MOST_ROUNDS, SEARCHING, SHARES
from labdd._strategies.search.sizing import Sheet, fraction, shots_in_all
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan

_SAMPLE = 1000  # A larger round is costed by so many of its readings.


class Forecast(NamedTuple):
    """`most_rounds` is for a qubit that no model explains. `uploads` is None if there are none."""

    cost: Allowance
    uploads: int | None
    most_rounds: int


def forecast(plan: Plan, merit: FigureOfMerit) -> Forecast | None:
    """Each round as the schedule allows it, with random sequences in place of the proposals.

    None if no budget limits the run.
    """
    known, left = Knowledge(plan, merit), Allowance.of(plan)
    schedule, rng = schedule_for(known, left), np.random.default_rng(plan.seed)
    if not schedule.paced and min(left[:4]) == inf:
        return None
    places = [place for goal in known.goals if (place := goal.given or goal.places.first())]
    stand_ins = random_members(places, _SAMPLE, rng)
    kept, size = ending(plan, noisy=known.readings.noisy), plan.settings.first_size
    spent, uploads = np.zeros(4), 0.0
    while stage := schedule.stage:
        allowance = schedule.allowance(left, kept, SHARES["confirm"])
        readings = READINGS["race"] if stage not in SEARCHING else READINGS["learning"]
        generations = 1.0
        if stage in ("pilot", "explore"):
            requests = Composer(known, allowance, 1).explore(left, stage == "pilot").within(left)
        elif stage == "refine" and not schedule.paced:
            readings = size // 2 if isinstance(plan.optimizer, LstmSettings) else size
            requests = _filled(merit, Allowance(), plan.shots, stand_ins, min(readings, _SAMPLE))
            generations = fraction(allowance._replace(rounds=inf), cost_of(merit, requests))
            generations = min(generations, (left.rounds - 3) * readings / min(readings, _SAMPLE))
        elif plan.shots:
            readings = (
                READINGS["proposals"] if stage == "refine" and known.model.possible else readings
            )
            readings = int(max(min(readings, allowance.evaluations), 1))
            shots = shots_in_all(merit, allowance, stand_ins) / readings
            if shots == inf:
                share = ENDING / (1 - ENDING) / schedule.count("race", "confirm")
                shots = plan.shots * (
                    1 if stage in SEARCHING else max(share * spent[0] / readings, 1)
                )
            requests = _filled(merit, Allowance(), shots, stand_ins, readings)
        else:
            requests = _filled(
                merit, allowance, None, stand_ins, _SAMPLE if stage in SEARCHING else 0
            )
        cost = np.array(cost_of(merit, requests)[:4]) * generations
        if generations != 1:
            cost[2] = _generations(plan, cost[0], readings)
        batches = [batch for request in requests for batch in request.batches(merit)]
        count = merit.count_uploads(batches) if batches else 0
        uploads += np.nan if count is None else max(count * generations * (count > 1), cost[2])
        spent += cost
        left = Allowance(*np.subtract(left[:4], cost))
        del schedule.ahead[0]
    rounds = int(spent[2])
    learns_longer = schedule.paced and known.model.possible and not plan.stop.rounds
    return Forecast(
        Allowance(int(spent[0]), int(spent[1]), rounds, float(spent[3])),
        None if np.isnan(uploads) else round(uploads),
        MOST_ROUNDS + 1 if learns_longer else rounds,
    )


def _filled(
    merit: FigureOfMerit,
    allowance: Allowance,
    shots: float | None,
    members: list[Member],
    count: int,
) -> list[Request]:
    sheet = Sheet(merit, allowance, shots)
    sheet.add("search", list(islice(cycle(members), count)))
    return sheet.requests


def _generations(plan: Plan, evaluations: float, size: int) -> int:
    """The default optimiser's grow by an eighth of what it has been told, up to tenfold."""
    if not isinstance(plan.optimizer, LstmSettings):
        return max(round(evaluations / size), 1)
    count, told = 0, 0.0
    while told < min(evaluations, 80 * size):
        count, told = count + 1, told + max(size, told / 8)
    return count + round(max(evaluations - told, 0) / (10 * size))
