"""What a run measures beside its candidates: the known families, and a reference for drift."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from labdd._merit import Scores
from labdd._record.rows import Baseline, Role
from labdd._search.members import as_baseline, by_space, distinct, measure_members, summarise
from labdd._search.meter import Allowance, Meter, shot_cost
from labdd._search.statistics import DriftWatch, differ
from labdd._sequences.families import Member, members
from labdd._sequences.space import space_from_json, space_to_json
from labdd._study.plan import Plan


class Survey:
    def __init__(self, plan: Plan, meter: Meter) -> None:
        self._plan, self._meter, self._warn = plan, meter, meter.record.warn_once
        self._ranked: list[Member] = []
        self._best = (np.inf, 0.0)
        self._reference: Member | None = None
        self._first_score = 0.0
        self._varied = False
        self._drift = DriftWatch()

    @property
    def noisy(self) -> bool:
        """Whether scores are noisy. A backend need not say so: a repeat shows it."""
        return self._plan.shots is not None or self._meter.saw_errors or self._varied

    def ranked(self) -> list[Member]:
        """The best members of the families, best first."""
        return self._ranked

    def best(self) -> Baseline | None:
        return as_baseline(self._ranked[0], *self._best) if self._ranked else None

    def best_score(self, default: float) -> float:
        return self._best[0] if self._ranked else default

    def measure_families(self, allowance: Allowance) -> None:
        plan = self._plan
        every = members(plan.space, self._meter.merit.plays, plan.baselines, sweep=True)
        wanted = distinct(every)
        chosen = wanted[: allowance.evaluations // 2]
        while self._cost(chosen) > allowance.shots // 2:
            chosen.pop()
        scores = self._measure("baseline", chosen)
        order = np.argsort(scores.values, kind="stable")
        self._ranked = [chosen[k] for k in order[:100]]
        if chosen:
            self._best = (float(scores.values[order[0]]), float(scores.errors[order[0]]))
        rows = sorted(summarise(every, chosen, scores), key=lambda row: row.score)
        self._meter.record.set(families=[asdict(row) for row in rows])
        if len(chosen) < len(wanted):
            self._warn(
                f"Half of the budget allows only {len(chosen)} of the {len(wanted)} sequences "
                "of the known families. The verdict compares with those alone."
            )
        elif not wanted and plan.baselines != ():
            self._warn("No known family fits this space and backend, so there is no verdict.")
        fitting = {member.family for member in every}
        if missing := [name for name in plan.baselines or () if name not in fitting]:
            self._warn(f"This space and backend cannot play {', '.join(missing)}.")

    def read_reference(self, leader: Member, leader_score: float) -> None:
        """Measure the reference: the best family, or else the first generation's leader."""
        if self._reference is None:
            self._reference = self._ranked[0] if self._ranked else leader
            self._first_score = self.best_score(default=leader_score)
        scores = self._measure("reference", [self._reference])
        score, error = float(scores.values[0]), float(scores.errors[0])
        self._varied |= differ(score, self._first_score)
        if warning := self._drift.add(score, error):
            self._warn(warning)

    def _cost(self, chosen: list[Member]) -> int:
        groups = by_space(chosen).values()
        return sum(shot_cost(self._meter.merit, len(group), self._plan.shots) for group in groups)

    def _measure(self, role: Role, chosen: list[Member]) -> Scores:
        return measure_members(
            chosen,
            lambda space, indices, names: self._meter.measure(
                role, space, indices, self._plan.cycles, self._plan.shots, names
            ),
        )

    def state(self) -> dict[str, Any]:
        listed = self._ranked + ([self._reference] if self._reference else [])
        stored = [[m.family, space_to_json(m.space), m.indices] for m in listed]
        facts = [stored, len(self._ranked), self._best, self._first_score, self._varied]
        return {"facts": json.dumps(facts), "readings": self._drift.readings}

    def restore(self, state: dict[str, Any]) -> None:
        stored, count, best, self._first_score, self._varied = json.loads(str(state["facts"]))
        listed = [Member(name, space_from_json(space), tuple(row)) for name, space, row in stored]
        self._ranked, self._reference = listed[:count], next(iter(listed[count:]), None)
        self._best, self._drift.readings = tuple(best), state["readings"]
