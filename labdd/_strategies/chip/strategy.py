"""A run on a chip, round by round."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from labdd._backend.chip import Chip, Experiment
from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import BackendError, InputError
from labdd._record.reader import RunReader
from labdd._record.rows import Baseline, Phase, Role, Scored, Standing, Totals
from labdd._strategies.base import Allowance, Measured, Request, Strategy
from labdd._study.plan import Plan
from labdd._study.values import format_time

from . import budget
from .knowledge import Knowledge
from .readings import Raw
from .rounds import Rounds

_RIVAL = "Qiskit's context-aware pass"
_PLACES: dict[str, tuple[Role, Phase]] = {
    "crosstalk": ("scout", "scout"),
    "fine crosstalk": ("scout", "scout"),
    "spacing": ("search", "search"),
    "phases": ("search", "search"),
    "confirm": ("confirm", "finale"),
}
_SHORTEST = 8  # Pulse widths. A shorter wait has no room to stagger two pulses on each qubit.
_SCRAMBLED = 0.5  # A mean score beyond which paddings can no longer be told apart.


class ChipStrategy(Strategy):
    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        super().__init__(plan, merit)
        assert isinstance(merit, Chip)
        self._chip = merit
        self._known = Knowledge(merit, _storage_time(plan, merit))
        self._rounds = Rounds(merit, self._known, plan.seed)
        self._standings: list[Standing] = []
        self._finishing = False
        self._least = max(budget.LEAST_SHOTS, merit.fewest_shots)
        for key, given in (
            ("stop.target", plan.stop.target is not None),
            ("stop.converged", plan.stop.converged),
            ("measure.spacing", plan.spacing),
            ("baselines", plan.baselines),
        ):
            if given:
                raise InputError(f"{key} is for a search on one qubit, and not a chip. Remove it.")

    def ask(self, left: Allowance) -> list[Request]:
        self._report()
        if not self._known.tuning:
            reasons = (f"qubit {r.qubit}: {r.left_out}" for r in self._known.findings.qubits[:4])
            raise BackendError(f"No qubit works ({'; '.join(reasons)}). Check the device.")
        left = self._bounded(left)
        if not (stages := self._stages(left)):
            return []
        stage, names = stages[0].name, {each.name for each in stages}
        role, phase = _PLACES[stage]
        self.publish(phase=phase)
        shots = self._shots(stages, left)
        unused = np.zeros((1, self.plan.space.free), int)
        return [
            Request(role, self.plan.space, unused, 1, shots, details=vars(experiment))
            for experiment in self._rounds.experiments(stage, "fine crosstalk" not in names)
        ]

    def tell(self, measured: list[Measured]) -> None:
        self._add([_raw(m.request.details, m.request.shots, m.scores.details) for m in measured])
        self._report()

    def restore(self, run: RunReader, state: dict[str, Any], batches: int) -> None:
        rounds: dict[int, list[Raw]] = {}
        totals: dict[int, Totals] = {}
        for batch in run.batches():
            if batch.totals.batches <= batches:
                number = batch.totals.rounds
                rounds.setdefault(number, []).append(
                    _raw(batch.details, batch.shots, batch.readings)
                )
                totals[number] = batch.totals
        for number, raws in rounds.items():
            self._add(raws, totals[number])

    def finish(self) -> bool:
        ahead, self._finishing = self._rounds.ahead(), True
        return len(ahead) == 1

    def outline(self) -> list[str]:
        """What the run would do, for `labdd check`. It raises if the budget is too small."""
        left = self._bounded(Allowance.of(self.plan))
        stages, spent, seconds = self._stages(left), 0, 0.0
        for k, stage in enumerate(stages):
            rest = left._replace(shots=left.shots - spent, qubit_time=left.qubit_time - seconds)
            shots = self._shots(stages[k:], rest)
            spent, seconds = spent + shots * stage.circuits, seconds + shots * stage.seconds
        seconds += len(stages) * self._chip.upload_overhead
        return [
            f"It will measure {len(self._known.tuning)} qubits in every shot, and look for ZZ on "
            f"{len(self._known.pairs)} pairs.",
            f"Estimate: {len(stages)} rounds ({', '.join(stage.name for stage in stages)}), with "
            f"at most {sum(stage.circuits for stage in stages)} circuits, {spent:,} shots and "
            f"{format_time(seconds, 2)} of processor time. Each round waits in the queue.",
        ]

    def _bounded(self, left: Allowance) -> Allowance:
        if math.isfinite(min(left.shots, left.qubit_time)) or self.plan.shots:
            return left
        return left._replace(shots=budget.USUAL_SHOTS - self.spent.shots)

    def _stages(self, left: Allowance) -> list[budget.Stage]:
        stages = budget.fitted(self._rounds.ahead(), left.rounds)
        if self._finishing or left.time <= 0:
            stages = stages[-1:]
        # A budget that did at the start does to the end, unless a resume has cut it.
        while stages:
            try:
                budget.require_enough(stages, left, self._least, self.plan.shots)
                break
            except InputError:
                if not self.spent.batches:
                    raise
                self.say("warning", f"Too little budget is left for the stage {stages[0].name}.")
                stages = stages[1:]
        return stages

    def _shots(self, stages: Sequence[budget.Stage], left: Allowance) -> int:
        return self._chip.shots_within(budget.shots_for(stages, left, self._least, self.plan.shots))

    def _add(self, raws: Sequence[Raw], totals: Totals | None = None) -> None:
        known, totals = self._known, totals or self.spent
        known.add(raws)
        if (mine := known.estimate) and (rival := known.rival):
            self._standings.append(
                Standing(
                    totals.rounds,
                    totals.evaluations,
                    totals.shots,
                    totals.seconds,
                    score=mine.score,
                    error=mine.error,
                    family=None,
                    best_family=_RIVAL,
                    family_score=rival.score,
                    family_error=rival.error,
                    measured=known.findings.verdict is not None,
                )
            )

    def _report(self) -> None:
        known, found = self._known, self._known.findings
        self.publish(chip=found.to_json(), standings=self._standings, caveats=self._caveats())
        for row in found.qubits:
            if row.left_out:
                self.say("warning", f"Qubit {row.qubit} is left out: {row.left_out}.")
        if not math.isclose(found.storage_time, self.plan.storage_time or 0, rel_tol=1e-9):
            time = format_time(found.storage_time, 8)
            self.say("info", f"The storage time is {time}, the nearest on the device's grid.")
        if (mine := known.estimate) and (rival := known.rival):
            name = "tuned padding" if found.tuning_stands else "untuned padding"
            outcome = {
                "best": asdict(Scored(name, mine.score, mine.error)),
                "baseline": asdict(Baseline(_RIVAL, rival.score, rival.error, _RIVAL, 1, False)),
                "verdict": found.verdict,
                "confirmed": found.verdict is not None,
            }
            self.publish(outcome=outcome)

    def _caveats(self) -> list[str]:
        known, caveats = self._known, []
        unknown = set(known.pairs) - {(pair.a, pair.b) for pair in known.findings.pairs}
        if unknown and known.echoes:
            named = ", ".join(f"{a}–{b}" for a, b in sorted(unknown))
            caveats.append(f"The ZZ of {named} is unknown: both qubits lose their phase too soon.")
        if known.estimate and known.estimate.score > _SCRAMBLED:
            caveats.append("No padding kept the qubits' states. Use a shorter storage time.")
        return caveats


def _raw(details: Any, shots: int | None, ones: Any) -> Raw:
    return Raw(Experiment(**details), shots or 0, np.asarray(ones))


def _storage_time(plan: Plan, chip: Chip) -> float:
    if (plan.storage_time or 0) < _SHORTEST * chip.width:
        raise InputError(
            f"measure.storage_time is {format_time(plan.storage_time or 0)}, too short to stagger "
            f"pulses in. Use {format_time(_SHORTEST * chip.width * 1.05, 2)} or more."
        )
    return round((plan.storage_time or 0) / chip.grid) * chip.grid
