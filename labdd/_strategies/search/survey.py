"""The first stage: the known families over their spacings, to find the rival to beat."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._record.reader import Outcome
from labdd._record.rows import Baseline, Family
from labdd._sequences.catalogue import Catalogue
from labdd._sequences.families import Member, member_from_json, member_to_json
from labdd._strategies.search.budget import Budget
from labdd._strategies.search.members import Tally, as_baseline, at_worst, distinct, summarise
from labdd._strategies.search.meter import Allowance, Meter
from labdd._strategies.search.race import Race
from labdd._study.plan import Plan

_SHARE = 0.08
_FEWEST, _MOST, _KEPT = 60, 600, 100
_BRIEFEST = 16  # Shots a setting that tell a family that works from one that does not.


def catalogue_of(plan: Plan, merit: FigureOfMerit) -> Catalogue:
    given = None if plan.storage_time else (plan.space, plan.cycles)
    storage = plan.storage(merit.timing)
    return Catalogue(merit.plays, merit.timing, plan.baselines, storage, given, merit.takes_cycles)


class Survey:
    def __init__(self, plan: Plan, meter: Meter, budget: Budget) -> None:
        self._plan, self._meter, self._budget = plan, meter, budget
        self.catalogue = catalogue_of(plan, meter.merit)
        self._first = self.catalogue.first()
        self.ranked: list[Member] = []
        """The best members of the families, best first."""
        self._best = (np.inf, 0.0)
        self.tuned = False
        """A run of the first format tried few spacings."""

    def run(self, most: Allowance, hints: Sequence[Member] = ()) -> None:
        """It takes its share, or up to half of `most` if that is too small for a fair look."""
        plan, budget, wanted = self._plan, self._budget, distinct(self._first)
        spread = self.catalogue.spread(_MOST) if self._meter.merit.takes_cycles else []
        spread = [member for member in spread if member not in self._first]
        entrants = list(dict.fromkeys([*hints, *wanted, *spread]))
        least = budget.look if budget.pools or not plan.stop.shots else plan.shots
        if least and plan.shots and plan.stop.shots:
            least = min(least, max(_BRIEFEST, plan.shots // 6))
        fair, share = len(wanted) or min(_FEWEST, len(entrants)), budget.part(_SHARE)
        # A vast limit may be meant for the clock or a target to cut short.
        shots = min(share.shots, 4 * _MOST * budget.cost([1], plan.shots))
        allowance = Allowance(
            min(max(share.evaluations, 2 * fair), most.evaluations // 2),
            min(max(shots, 2 * budget.cost([1] * fair, least)), most.shots // 2),
        )
        around = self.catalogue.around
        race = Race(self._meter, budget, "baseline", least, 3, 3, 0.5, around, self._show)
        if least and len(racing := race.admit(entrants, allowance)) >= fair:
            race.run(racing, allowance, time=0.2)
        else:
            self._measure_once(race, entrants, fair, allowance)
        self.tuned = True
        self.keep(race.tally)
        self._warn(race.tally, wanted, entrants)

    def _measure_once(
        self, race: Race, entrants: list[Member], fair: int, allowance: Allowance
    ) -> None:
        """For exact scores, or too few to race: one reading each, then tune the best's spacing."""
        count = min(
            max(fair, int(0.7 * allowance.evaluations)), allowance.evaluations, len(entrants)
        )
        while self._budget.cost([1] * count, race.least) > allowance.shots:
            count -= 1
        race.measure(entrants[:count], race.least)
        leader = None
        while not race.least and count and leader != (leader := race.tally.ranked()[0]):
            room = min(allowance.evaluations - count, 30)
            nearby = race.newcomers(race.tally.ranked()[:3], room)
            race.measure(nearby, None)
            count += len(nearby)

    def _show(self, tally: Tally) -> None:
        record, timing, ranked = self._meter.record, self._meter.merit.timing, tally.ranked()
        # Members that spell the same sequence each count in their family's mean, as in the paper.
        first = set(self._first)
        members = self._first + [member for member in ranked if member not in first]
        rows = [*record.families(), *summarise(members, tally, timing)]
        latest: dict[object, Family] = {(row.family, row.slots * row.cycles): row for row in rows}
        rows = sorted(latest.values(), key=lambda row: at_worst(row.score, row.error))
        record.set(families=[asdict(row) for row in rows], tuned=self.tuned)

    def keep(self, tally: Tally) -> None:
        """Take these readings in place of any earlier ones."""
        self._show(tally)
        record = self._meter.record
        if ranked := tally.ranked():
            self.ranked, self._best = ranked[:_KEPT], tally.score(ranked[0])
            leaders = [tally.score(m)[1] ** 2 * tally.shots(m) for m in ranked[:5]]
            self._budget.shot_variance = float(np.mean(leaders))
            if record.outcome().best is None:
                record.set_outcome(Outcome(None, self.best(), None, False), ranked[0])

    def _warn(self, tally: Tally, wanted: list[Member], entrants: list[Member]) -> None:
        names, warn = self._plan.baselines, self._meter.record.warn_once
        wanted = wanted or entrants[:_FEWEST]
        if (count := sum(member in tally for member in wanted)) < len(wanted):
            warn(
                f"Half of the budget allows only {count} of the {len(wanted)} sequences "
                "of the known families. The verdict compares with those alone."
            )
        elif not wanted and names != ():
            warn("No known family fits this space and backend, so there is no verdict.")
        fitting = {member.family for member in self._first + entrants}
        if missing := [name for name in names or () if name not in fitting]:
            warn(f"This space and backend cannot play {', '.join(missing)}.")

    def best(self) -> Baseline | None:
        timing = self._meter.merit.timing
        return as_baseline(self.ranked[0], *self._best, timing) if self.ranked else None

    def best_score(self, default: float) -> float:
        return self._best[0] if self.ranked else default

    def state(self) -> str:
        ranked = [member_to_json(member) for member in self.ranked]
        return json.dumps([ranked, self._best, self.tuned, self._budget.shot_variance])

    def restore(self, state: str) -> None:
        ranked, best, self.tuned, self._budget.shot_variance = json.loads(state)
        self.ranked, self._best = [member_from_json(member) for member in ranked], tuple(best)
