"""A reference sequence, measured each generation, shows drift and any undeclared noise."""

from __future__ import annotations

import json
import math
from functools import partial
from typing import Any

import numpy as np

from labdd._base.arrays import Floats
from labdd._sequences.families import Member, member_from_json, member_to_json
from labdd._strategies.search.members import measure_members
from labdd._strategies.search.meter import Meter
from labdd._strategies.search.statistics import differ, threshold


class Reference:
    def __init__(self, meter: Meter, shots: int | None) -> None:
        self._meter, self._shots = meter, shots
        self._member: Member | None = None
        self._first_score, self._varied = 0.0, False
        self._drift = DriftWatch()

    @property
    def noisy(self) -> bool:
        """Whether scores are noisy. A backend need not say so: a repeat shows it."""
        return self._shots is not None or self._meter.saw_errors or self._varied

    def read(self, member: Member, score: float) -> None:
        """The first `member` stays the reference. It has been measured before, as `score`."""
        if self._member is None:
            self._member, self._first_score = member, score
        measure = partial(self._meter.measure_all, "reference")
        scores = measure_members([self._member], self._shots, measure)
        score, error = float(scores.values[0]), float(scores.errors[0])
        self._varied |= differ(score, self._first_score)
        if warning := self._drift.add(score, error):
            self._meter.record.warn_once(warning)

    def state(self) -> dict[str, Any]:
        member = self._member and member_to_json(self._member)
        facts = json.dumps([member, self._first_score, self._varied])
        return {"facts": facts, "readings": self._drift.readings}

    def restore(self, state: dict[str, Any]) -> None:
        member, self._first_score, self._varied = json.loads(str(state["facts"]))
        self._member, self._drift.readings = member and member_from_json(member), state["readings"]


class DriftWatch:
    """Compares the reference's latest readings with those since the last warning."""

    WINDOW = 4

    def __init__(self) -> None:
        self.readings: Floats = np.zeros((0, 2))

    def add(self, score: float, error: float) -> str | None:
        """Returns a warning if the reference has moved."""
        readings = np.vstack([self.readings, [score, error]])
        # The first readings stay, so that a slow drift shows too.
        self.readings = readings if len(readings) <= 32 else np.delete(readings, 16, axis=0)
        if len(readings) < 2 * self.WINDOW:
            return None
        early, late = readings[: -self.WINDOW][:16], readings[-self.WINDOW :]
        # The test is made every generation, so only a very unlikely shift counts.
        spread, sigmas = math.sqrt(np.mean(readings[:, 1] ** 2)), 4.0
        if not spread:
            steps = np.abs(np.diff(readings[:, 0]))
            spread = float(np.mean(np.sort(steps)[:-1])) * math.sqrt(math.pi) / 2
            sigmas = threshold(3e-5, len(steps) - 1)
        before, now = early[:, 0].mean(), late[:, 0].mean()
        shift = abs(now - before) / math.sqrt(1 / len(early) + 1 / len(late))
        if shift <= sigmas * spread or not differ(before, now):
            return None
        self.readings = late[-1:]
        return (
            f"Drift: the reference sequence moved from {before:.3g} to {now:.3g}. Scores from "
            "before and after do not compare; the verdict uses interleaved shots, and holds."
        )
