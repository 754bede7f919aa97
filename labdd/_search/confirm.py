"""The end of a run: race the finalists, then measure the winner and its rival afresh.

The best noisy score is partly luck. So the figures that a run reports come only from shots that
played no part in choosing anything.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from labdd._merit import Scores
from labdd._record.reader import Outcome
from labdd._record.rows import Role, Scored
from labdd._search.ladder import rungs
from labdd._search.members import as_baseline, by_space, measure_members
from labdd._search.meter import Allowance, Meter, shot_cost
from labdd._search.statistics import noisy_verdict, pooled
from labdd._sequences.families import Member
from labdd._study.plan import Plan
from labdd._study.sections import MAX_SHOTS

SHARE = 0.2
"""The part of a noisy run's budget that is kept for this stage."""
FINALISTS = 64
RIVALS = 16
_ROUNDS = 16


def storage_cycles(cycles: int) -> list[int]:
    """Where fidelity against storage time is measured."""
    return sorted({*rungs(cycles), max(cycles // 4, 1), cycles // 2, cycles}) if cycles > 1 else []


def reserve(plan: Plan, meter: Meter, noisy: bool) -> Allowance:
    """What the search must leave unspent."""
    limit = plan.stop.evaluations or 0
    extras = 2 * (len(storage_cycles(plan.cycles)) + meter.merit.measures_process)
    if not noisy:
        return Allowance(extras if extras <= SHARE * limit else 0, 0)
    # With shots, one evaluation can be made as precise as needed, so few are enough.
    most = 2 * (FINALISTS + RIVALS + _ROUNDS) + extras if plan.shots else 2000
    evaluations = max(min(int(SHARE * limit), most), min(8, limit // 2))
    return Allowance(evaluations, int(SHARE * (plan.stop.shots or 0)))


def confirm(
    plan: Plan, meter: Meter, finalists: Sequence[Member], rivals: Sequence[Member], noisy: bool
) -> None:
    """Both lists come best first."""
    fresh, pair, skipped = _FreshShots(plan, meter), [*finalists[:1], *rivals[:1]], []
    if noisy:
        pair = fresh.choose(finalists, rivals[:RIVALS])
        if outcome := fresh.confirm(pair):
            meter.record.set(outcome=asdict(outcome))
        else:
            skipped.append("fresh shots of the winner, so there is no verdict")
    for what in skipped + fresh.characterise(pair):
        meter.record.warn_once(f"The budget left no room for {what}.")


class _FreshShots:
    def __init__(self, plan: Plan, meter: Meter) -> None:
        self._plan, self._meter = plan, meter
        # Where a target or the clock ended the search, stay in proportion to it.
        spent, left, ratio = meter.spent, meter.left(), SHARE / (1 - SHARE)
        floor = 200 * shot_cost(meter.merit, 1, plan.shots)
        self._budget = Allowance(
            min(left.evaluations, max(int(ratio * spent.evaluations), 210)),
            min(left.shots, max(int(ratio * spent.shots), floor)),
        )

    def choose(self, finalists: Sequence[Member], rivals: Sequence[Member]) -> list[Member]:
        """The winner, and the best family if there is one. Both lists come best first."""
        pair = [self._race(finalists, self._part(0.52, 0.45))]
        return [*pair, self._race(rivals, self._part(0.15, 0.15))] if rivals else pair

    def confirm(self, pair: Sequence[Member]) -> Outcome | None:
        """Returns None if the budget allows no fresh shots."""
        allowance = self._part(0.22, 0.33)
        if allowance.evaluations < 8 * len(pair):  # Too small a budget to share with extras.
            allowance = Allowance(
                min(self._meter.left().evaluations, 8 * len(pair)), allowance.shots
            )
        readings = self._interleave(pair, allowance)
        if not readings:
            return None
        best = Scored(pair[0].space.format(pair[0].indices), *pooled(readings[0]))
        if len(pair) == 1:
            return Outcome(best, None, None, True)
        same = (pair[0].space, pair[0].indices) == (pair[1].space, pair[1].indices)
        verdict = "tie" if same else noisy_verdict(*readings)
        return Outcome(best, as_baseline(pair[1], *pooled(readings[1])), verdict, True)

    def characterise(self, pair: Sequence[Member]) -> list[str]:
        """Measure the process matrix and the storage curve. Returns what did not fit."""
        skipped = []
        if self._meter.merit.measures_process:
            shots = self._shots_each(2 * len(pair), self._part(1, 0.03))
            if shots == 0 or self._meter.left().evaluations < len(pair):
                skipped.append("the process matrix")
            else:
                for member in pair:
                    self._measure("process", [member], shots)
        if points := storage_cycles(self._plan.cycles):
            shots = self._shots_each(len(points) * len(pair), self._part(1, 0.04))
            if shots == 0 or self._meter.left().evaluations < len(pair) * len(points):
                skipped.append("fidelity against storage time")
            else:
                for cycles in points:
                    for member in pair:
                        self._measure("storage", [member], shots, cycles)
        return skipped

    def _part(self, evaluations: float, shots: float) -> Allowance:
        return Allowance(
            int(evaluations * self._budget.evaluations),
            min(int(shots * self._budget.shots), self._meter.left().shots),
        )

    def _race(self, entrants: Sequence[Member], allowance: Allowance) -> Member:
        """Successive halving: each round costs the same, and the better half goes on."""
        count = len(entrants)
        while count > 1 and not self._fits(entrants[:count], allowance):
            count = count * 3 // 4
        racing = list(entrants[:count])
        rounds = _rounds(count)
        sums = np.zeros(count)
        while len(racing) > 1:
            if self._plan.shots:
                weight = self._shots(racing, allowance.shots // rounds)
                values = self._measure("race", racing, weight).values
            else:
                weight = allowance.evaluations // rounds // len(racing)
                repeated = self._measure("race", racing * weight, None).values
                values = repeated.reshape(weight, -1).mean(axis=0)
            sums = sums + weight * values
            order = np.argsort(sums, kind="stable")[: (len(racing) + 1) // 2]
            racing, sums = [racing[k] for k in order], sums[order]
        return racing[0]

    def _fits(self, entrants: Sequence[Member], allowance: Allowance) -> bool:
        count, rounds = len(entrants), _rounds(len(entrants))
        if not self._plan.shots:
            return count * rounds <= allowance.evaluations
        evaluations = sum(math.ceil(count / 2**k) for k in range(rounds))
        shots = self._shots(entrants, allowance.shots // rounds)
        return evaluations <= allowance.evaluations and shots >= self._plan.shots

    def _interleave(self, pair: Sequence[Member], allowance: Allowance) -> list[Scores]:
        """Readings in the order AB BA AB …, each a batch with its own calibration."""
        rounds, shots = allowance.evaluations // len(pair), None
        if self._plan.shots:
            rounds = min(rounds, _ROUNDS)
            while rounds and not (shots := self._shots_each(rounds * len(pair), allowance)):
                rounds -= 1
        readings = np.zeros((len(pair), 2, min(rounds, 256)))
        for turn in range(readings.shape[2]):
            for k in range(len(pair))[:: -1 if turn % 2 else 1]:
                scores = self._measure("confirm", [pair[k]], shots)
                readings[k, :, turn] = scores.values[0], scores.errors[0]
        return [Scores(*reading) for reading in readings] if rounds else []

    def _shots_each(self, batches: int, allowance: Allowance) -> int | None:
        """The shots a setting for that many batches of one sequence."""
        return self._most_shots([1] * batches, allowance.shots) if self._plan.shots else None

    def _shots(self, members: Sequence[Member], total: int) -> int:
        return self._most_shots([len(group) for group in by_space(members).values()], total)

    def _most_shots(self, sizes: Sequence[int], total: int) -> int:
        def cost(shots: int) -> int:
            return sum(shot_cost(self._meter.merit, size, shots) for size in sizes)

        return bisect_right(range(1, MAX_SHOTS + 1), total, key=cost)

    def _measure(
        self, role: Role, members: Sequence[Member], shots: int | None, cycles: int | None = None
    ) -> Scores:
        return measure_members(
            members,
            lambda space, indices, names: self._meter.measure(
                role, space, indices, cycles or self._plan.cycles, shots, names
            ),
        )


def _rounds(entrants: int) -> int:
    return (entrants - 1).bit_length()
