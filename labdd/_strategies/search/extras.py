"""The report's figures for the two finalists: the score against time, and the process matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from labdd._sequences.families import Member
from labdd._strategies.base import Allowance, Measured, Request, cost_of
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.sizing import fraction, requests_for

_TIMES = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1)
_REPEATS = 6  # Their scatter gives χ its error bars.
_RESOLVED = 1 / 8  # An error bar larger than this share of the worse score would show nothing.
_CHI_VARIANCE = 0.05  # Of χ's diagonal, from one perfect shot a setting.
_MOST = 0.35  # Of the confirmation's allowance, for each figure.
_SHARPEST = 16  # A larger budget multiplies their shots, up to this.


class Extras:
    """Each is left out unless its share of the allowance resolves it. `left_out` then says why."""

    def __init__(self, known: Knowledge, pair: Sequence[Member], allowance: Allowance) -> None:
        self._known, self._allowance = known, allowance
        self.left_out: dict[str, str] = {}
        scores = [estimate.score for m in pair if (estimate := known.rankings[0].of(m))]
        scale = max(map(abs, scores), default=0.0)
        self._variance = known.readings.shot_variance(scale)
        self._error = _RESOLVED * scale or 1.0
        self._pair = pair

    def storage_curve(self, shots: int | None) -> list[Request]:
        """It joins the confirmation's round, so its shots are in step with that round's."""
        plan = self._known.plan
        if plan.cycles == 1 and not plan.storage_time:
            return []
        curve = [
            replace(member, cycles=cycles)
            for member in self._pair
            for cycles in sorted({max(round(share * member.cycles), 1) for share in _TIMES})
        ]
        step = shots and shots // math.gcd(shots, 8)
        needed = step and step * math.ceil(self._variance / self._error**2 / step or 1)
        return self._afforded("storage", requests_for("storage", curve, needed), sharpen=False)

    def process_matrices(self, rounds: float) -> list[Request]:
        plan = self._known.plan
        if not self._known.merit.measures_process:
            return []
        if rounds < 1:
            self.left_out["process"] = "It needs a round of its own. Add one to stop.rounds."
            return []
        noise = (self._variance + _CHI_VARIANCE) / self._error**2
        shots = plan.shots and math.ceil(min(noise, 1e8) / _REPEATS)
        return self._afforded("process", self.matrices_of(self._pair, shots), sharpen=True)

    @staticmethod
    def matrices_of(pair: Sequence[Member], shots: int | None) -> list[Request]:
        repeats = list(pair) * (_REPEATS if shots else 1)
        return [r for member in repeats for r in requests_for("process", [member], shots)]

    def _afforded(self, name: str, requests: list[Request], sharpen: bool) -> list[Request]:
        cost, allowance = cost_of(self._known.merit, requests), self._allowance
        noisy = self._known.readings.noisy
        times = fraction(allowance, cost._replace(evaluations=0)) * _MOST
        if cost.evaluations > allowance.evaluations * (0.4 if noisy else 1):
            self.left_out[name] = (
                f"The budget left no room for its {cost.evaluations:,.0f} evaluations. "
                "Raise stop.evaluations."
            )
        elif times < 1:
            stop, more = self._known.plan.stop, 1.2 / max(times, 1e-9)
            limit = f"a stop.shots of about {(stop.shots or 0) * more:.1e}".replace("e+0", "e")
            if stop.qubit_time or not stop.shots:
                limit = f"a budget {more:,.2g} times as large"
            self.left_out[name] = f"It takes {cost.shots:,.0f} shots to show anything. Use {limit}."
        else:
            more = int(min(max(times / 2, 1), _SHARPEST)) if sharpen else 1
            self._allowance = allowance._replace(
                evaluations=allowance.evaluations - cost.evaluations
            )
            return [r._replace(shots=r.shots and r.shots * more) for r in requests]
        return []


def process_matrices(measured: Sequence[Measured], count: int) -> dict[str, Any]:
    """χ of each of so many sequences, which were measured by turns, as the record keeps it."""
    found, meta = np.concatenate([chi for *_, chi in measured if chi is not None]), {}
    for k, key in enumerate(("process_best", "process_baseline")[: min(count, len(found))]):
        repeats = found[k::count]
        chi, error = repeats.mean(axis=0), repeats.std(axis=0) / max(len(repeats) - 1, 1) ** 0.5
        meta[key] = {"real": chi.real, "imag": chi.imag, "error": error}
    return meta
