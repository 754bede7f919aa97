"""The report's extras for the two winners: the process matrix, and the score against time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._sequences.families import Member
from labdd._strategies.search.members import request
from labdd._strategies.search.shared import Shared
from labdd._study.plan import Plan

_TIMES = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1)
_REPEATS = 6  # Their scatter gives χ its error bars.
_RESOLVED = 1 / 8  # An error bar larger than this share of the worse score would show nothing.
_CHI_VARIANCE = 0.05  # Of χ's diagonal, from one perfect shot a setting.


def most_evaluations(plan: Plan, merit: FigureOfMerit) -> int:
    processes = merit.measures_process * (_REPEATS if plan.shots else 1)
    return 2 * (len(_TIMES) * bool(plan.cycles > 1 or plan.storage_time) + processes)


class Extras:
    """Each is left out unless `most` shots can resolve the score `scale` in it."""

    def __init__(self, shared: Shared, pair: Sequence[Member], scale: float, most: int) -> None:
        self._shared, self._pair, budget = shared, pair, shared.budget
        self._curve = [
            replace(member, cycles=cycles)
            for member in pair
            for cycles in sorted({max(round(share * member.cycles), 1) for share in _TIMES})
            if shared.plan.cycles > 1 or shared.plan.storage_time
        ]
        self._processes = list(pair) * shared.meter.merit.measures_process
        self._curve_shots = self._process_shots = budget.to_resolve(_RESOLVED * scale)
        self.shots = 0
        """What they will take in all."""
        if not self._curve_shots:
            return
        needed = self._curve_shots * (1 + _CHI_VARIANCE / max(budget.shot_variance, 1e-9))
        self._processes *= _REPEATS
        self._process_shots = math.ceil(min(needed, 1e9) / _REPEATS)
        # A larger budget sharpens them, up to a point.
        curve = budget.cost([1] * len(self._curve), self._curve_shots)
        process = 2 * budget.cost([1] * len(self._processes), self._process_shots)
        more = int(np.clip(most / 2 / max(curve + process, 1), 1, 16))
        self._curve_shots, self._process_shots = (
            more * self._curve_shots,
            more * self._process_shots,
        )
        self.shots = self._afford(self._curve, more * curve, most, "Fidelity against storage time")
        self.shots += self._afford(
            self._processes, more * process, most - self.shots, "The process matrix"
        )

    def _afford(self, members: list[Member], cost: int, most: int, what: str) -> int:
        if cost <= most:
            return cost
        members.clear()
        self._shared.record.note_once(
            "info", f"{what} is left out: it would need {cost:,} shots to show anything."
        )
        return 0

    def measure(self) -> None:
        meter, record = self._shared.meter, self._shared.record
        if self._room(self._processes, self._process_shots, 2, "the process matrix"):
            requests = [request([member], self._process_shots) for member in self._processes]
            found = np.concatenate(meter.processes("process", requests))
            for k, key in enumerate(("process_best", "process_baseline")[: len(self._pair)]):
                repeats = found[k :: len(self._pair)]
                chi, error = (
                    repeats.mean(axis=0),
                    repeats.std(axis=0) / max(len(repeats) - 1, 1) ** 0.5,
                )
                record.set(**{key: {"real": chi.real, "imag": chi.imag, "error": error}})
        if self._room(self._curve, self._curve_shots, 1, "fidelity against storage time"):
            meter.measure_all("storage", [request([m], self._curve_shots) for m in self._curve])

    def _room(self, members: list[Member], shots: int | None, times: int, what: str) -> bool:
        left, cost = self._shared.meter.left(), self._shared.budget.cost([1] * len(members), shots)
        if len(members) > left.evaluations or times * cost > left.shots:
            self._shared.record.warn_once(f"The budget left no room for {what}.")
            return False
        return bool(members)
