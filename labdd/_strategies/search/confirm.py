"""The last stage: race the finalists and the families, then measure the two winners afresh.

The best noisy score is partly luck. So the figures that a run reports come only from shots that
played no part in choosing anything.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, zip_longest

import numpy as np

from labdd._backend.merit import Scores
from labdd._record.reader import Outcome
from labdd._record.rows import Scored
from labdd._sequences.families import Member
from labdd._strategies.search.characterise import Extras, most_evaluations
from labdd._strategies.search.leaders import FINALISTS, Leaders
from labdd._strategies.search.members import Tally, as_baseline, request
from labdd._strategies.search.meter import Allowance, Meter, shot_cost
from labdd._strategies.search.race import Race
from labdd._strategies.search.shared import Shared
from labdd._strategies.search.statistics import exact_verdict, noisy_verdict, pooled
from labdd._study.plan import Plan

SHARE = 0.2
"""The part of a noisy run's budget that is kept for this stage."""
_RIVALS = 32
_ROUNDS = 16
_MOST_DUE = 0.25
_TUNING = 0.03  # The family's race may leave it this far from its best, which is no gain of ours.


def reserve(plan: Plan, meter: Meter, noisy: bool) -> Allowance:
    """What the search must leave unspent."""
    limit, extras = plan.stop.evaluations or 0, most_evaluations(plan, meter.merit)
    if not noisy:
        extras += _RIVALS // 2 * bool(meter.merit.takes_cycles and meter.merit.timing)
        return Allowance(extras if extras <= SHARE * limit else 0, 0)
    # With shots, one evaluation can be made as precise as needed, so few are enough.
    most = 2 * (FINALISTS + _RIVALS + _ROUNDS) + extras if plan.shots else 2000
    evaluations = max(min(int(SHARE * limit), most), min(8, limit // 2))
    return Allowance(evaluations, int(SHARE * (plan.stop.shots or 0)))


def rivals_due(shared: Shared, leaders: Leaders) -> int:
    """Further shots for this stage, while a family may well be what the lab will play.

    They are enough to tell the best from one that is a tenth worse, if the budget allows.
    """
    rival, budget = shared.survey.best(), shared.budget
    if rival is None or not shared.plan.storage_time or not len(leaders):
        return 0
    if np.median(leaders.scores[:10] + leaders.errors[:10]) < 0.75 * rival.score:
        return 0
    shots = budget.to_resolve(0.05 * max(rival.score, 2 * rival.error))
    return min(12 * budget.cost([1], shots), int(_MOST_DUE * budget.shots))


class Confirm:
    def __init__(self, shared: Shared, leaders: Leaders) -> None:
        self._shared, self._plan, self._meter = shared, shared.plan, shared.meter
        self._leaders, meter = leaders, shared.meter
        # Where a target or the clock ended the search, stay in proportion to it.
        spent, left, ratio = meter.spent, meter.left(), SHARE / (1 - SHARE)
        floor, due = 200 * shot_cost(meter.merit, 1, self._plan.shots), rivals_due(shared, leaders)
        due = min(due, spent.shots)
        shots = min(left.shots, max(int(ratio * (spent.shots + due)), floor) + due)
        self._due = min(due, max(shots - int(SHARE * (spent.shots + shots)), 0))
        self._fresh_share = 0.45
        if shared.modelling.trusted:  # It shortens both races, and the verdict gains.
            self._due, self._fresh_share = self._due // 2, 0.62
        self._budget = Allowance(
            min(left.evaluations, max(int(ratio * spent.evaluations), 250)), shots - self._due
        )

    def run(self, earlier: Member | None) -> None:
        """`earlier` is the recommendation of the run that this one started from."""
        shared, noisy = self._shared, self._shared.reference.noisy
        pair = [self._winner() if noisy else self._leaders.finalists()[0]]
        if shared.survey.ranked:
            pair.append(self._rival() if noisy else self._exact_rival())
        scale = max(abs(shared.survey.best_score(default=0.0)), abs(self._leaders.scores[0]))
        extras = Extras(shared, pair, scale, self._part(1, 0.5 * self._fresh_share).shots)
        trio = (
            [*pair, earlier] if earlier and earlier.played not in [m.played for m in pair] else pair
        )
        if readings := self._fresh(trio, extras) if noisy else self._exact(trio, len(pair)):
            self._conclude(pair, readings, noisy)
            if earlier:
                self._recall(earlier, readings[[m.played for m in trio].index(earlier.played)])
        else:
            shared.record.warn_once(
                "The budget left no room for fresh shots, so there is no verdict."
            )
        extras.measure()

    def _winner(self) -> Member:
        finalists = self._leaders.finalists()[
            : FINALISTS // 2 if self._shared.budget.pools else None
        ]
        return self._race(finalists, self._part(0.45, 0.85 - self._fresh_share))[0]

    def _rival(self) -> Member:
        survey, part = self._shared.survey, self._part(0.22, 0.15)
        turns = zip_longest(survey.ranked, self._nominees())
        entrants = list(dict.fromkeys(filter(None, chain.from_iterable(turns))))[:_RIVALS]
        rival, tally = self._race(entrants, part._replace(shots=part.shots + self._due), True)
        survey.keep(tally)
        return rival

    def _nominees(self) -> list[Member]:
        """The best by the fitted qubit, which sees peaks too narrow for the survey to have hit."""
        modelling = self._shared.modelling
        if not modelling.trusted:
            return []
        every = self._shared.survey.catalogue.spread(3000)
        expected = modelling.expect(every)
        return [every[k] for k in np.argsort(expected)[:_RIVALS] if np.isfinite(expected[k])]

    def _race(
        self, entrants: list[Member], allowance: Allowance, families: bool = False
    ) -> tuple[Member, Tally]:
        shared = self._shared
        around = shared.survey.catalogue.around if families else None
        race = Race(self._meter, shared.budget, "race", shared.budget.look, around=around)
        racing = race.admit(entrants, allowance)
        return (race.run(racing, allowance) if len(racing) > 1 else entrants)[0], race.tally

    def _exact_rival(self) -> Member:
        survey = self._shared.survey
        spare = self._meter.left().evaluations - most_evaluations(self._plan, self._meter.merit)
        if nominees := self._nominees()[: max(min(spare - 1, _RIVALS // 2), 0)]:
            race = Race(self._meter, self._shared.budget, "baseline", None)
            race.measure(list(dict.fromkeys([survey.ranked[0], *nominees])), None)
            survey.keep(race.tally)
        return survey.ranked[0]

    def _exact(self, members: Sequence[Member], known: int) -> list[Scores]:
        scores = [self._leaders.scores[0], self._shared.survey.best_score(default=0.0)][:known]
        rest = members[known:][: self._meter.left().evaluations]
        more = self._meter.measure_all("confirm", [request([member], None) for member in rest])
        return [*(Scores([score]) for score in scores), *more, Scores([])]

    def _fresh(self, members: Sequence[Member], extras: Extras) -> list[Scores]:
        """Readings in the order AB BA AB …, each a batch with its own calibration."""
        left, count, shots = self._meter.left(), len(members), None
        # A small budget goes to these readings before any extras.
        evaluations = max(self._part(0.22, 0).evaluations, min(left.evaluations, 8 * count))
        rounds = min(evaluations // count, _ROUNDS if self._plan.shots else 256)
        total = min(self._part(0, self._fresh_share).shots, left.shots) - extras.shots
        while self._plan.shots and rounds:
            if shots := self._shared.budget.most_shots([1] * rounds * count, total):
                break
            rounds -= 1
        order = [k for turn in range(rounds) for k in range(count)[:: -1 if turn % 2 else 1]]
        found = self._meter.measure_all("confirm", [request([members[k]], shots) for k in order])
        readings = np.array([[scores.values[0], scores.errors[0]] for scores in found])
        return [Scores(*readings[np.equal(order, k)].T) for k in range(count)] if rounds else []

    def _conclude(self, pair: Sequence[Member], readings: Sequence[Scores], noisy: bool) -> None:
        shared, winner = self._shared, pair[0]
        best = Scored(winner.space.format(winner.indices), *pooled(readings[0]))
        if len(pair) == 1:
            shared.record.set_outcome(Outcome(best, None, None, True), None)
            return
        baseline = as_baseline(pair[1], *pooled(readings[1]), self._meter.merit.timing)
        margin = shared.unequal(*pair)
        verdict = exact_verdict(best.score, baseline.score, margin)
        if noisy:
            verdict = noisy_verdict(
                readings[0], readings[1], margin + _TUNING * self._meter.merit.takes_cycles
            )
        verdict = "tie" if winner.played == pair[1].played else verdict
        shared.record.set_outcome(Outcome(best, baseline, verdict, True), pair[1])

    def _recall(self, earlier: Member, readings: Scores) -> None:
        """Say whether the earlier run's sequence is still as good as today's."""
        record = self._shared.record
        if len(readings.values) and (today := record.recommended()):
            score, error = pooled(readings)
            excess = score - today.score - 2 * float(np.hypot(error, today.error))
            found = {"score": score, "error": error, "still_good": excess <= 0.1 * abs(today.score)}
            record.set(earlier=record.meta("earlier", {}) | found)

    def _part(self, evaluations: float, shots: float) -> Allowance:
        return Allowance(
            int(evaluations * self._budget.evaluations),
            min(int(shots * self._budget.shots), self._meter.left().shots),
        )
