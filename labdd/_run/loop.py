"""The search: Algorithm 1 of arXiv:1604.00279, with what a noisy qubit adds to it."""

from __future__ import annotations

import json
from dataclasses import asdict
from functools import partial
from typing import Any, Literal

import numpy as np

from labdd._arrays import Integers
from labdd._errors import InputError
from labdd._merit import Scores
from labdd._optimizers import Proposal, TrainingSet, nested, prefixed
from labdd._run import finale
from labdd._run.known import Known
from labdd._run.ladder import Climb, Ladder
from labdd._run.meter import Allowance, Meter
from labdd._run.plan import Plan
from labdd._run.reader import Outcome
from labdd._run.rows import Generation, Role, Scored, Totals
from labdd._run.start import first_generation
from labdd._run.statistics import exact_verdict
from labdd._sequences.families import Member

Phase = Literal["baselines", "search", "finale"]
_PATIENCE = 5


class Loop:
    def __init__(self, plan: Plan, meter: Meter) -> None:
        self._plan, self._meter, self._record = plan, meter, meter.record
        self._optimizer = plan.optimizer.build(plan.space, plan.seed)
        self._known = Known(plan, meter)
        self._ladder = Ladder(plan.cycles)
        self._leaders = TrainingSet(2 * finale.FINALISTS, plan.space.free)
        self._phase: Phase = "baselines"
        self._proposal: Proposal | None = None
        self._gain = {"generation": 0, "best": np.inf, "mean": np.inf}

    def run(self) -> None:
        if self._phase == "baselines":
            self._known.measure_families(self._search_allowance())
            self._optimizer.start = first_generation(self._plan, self._known.ranked())
            self._phase = "search"
        while self._phase == "search":
            if self._proposal is None:
                self._proposal = self._ask()
                self._save()
            if self._proposal is not None:
                self._step(self._proposal)
                self._proposal = None
        self._finish()

    def _ask(self) -> Proposal | None:
        """The next candidates, unless the search is over."""
        room = self._room() // self._ladder.height
        if not self._meter.generation and not self._known.noisy:
            # Until a score has been repeated, the backend may yet turn out to be noisy.
            room -= room // 3
        reason = self._reason_to_stop(room)
        if reason is None and len((proposal := self._optimizer.ask(room)).indices):
            return proposal
        if not len(self._leaders):
            raise InputError("The budget is too small for one candidate. Raise the stop limits.")
        self._record.set(ended_by=reason or "exhausted")
        self._phase = "finale"
        return None

    def _step(self, proposal: Proposal) -> None:
        climb = self._score("probe" if proposal.probe else "search", proposal.indices)
        self._optimizer.tell(proposal.indices, climb.scores)
        if proposal.probe:
            self._record.set(**self._standings())
            return
        if self._room():
            self._known.read_reference(self._finalists()[0], float(self._leaders.scores[0]))
        if self._known.noisy:
            self._refresh(len(proposal.indices) // 10)
        self._end_generation(climb)

    def _score(self, role: Role, indices: Integers) -> Climb:
        measure = partial(self._meter.measure, role, self._plan.space, shots=self._plan.shots)
        climb = self._ladder.climb(measure, indices, self._bar())
        done = climb.finished
        self._leaders.merge(
            indices[done], Scores(climb.scores.values[done], climb.scores.errors[done])
        )
        return climb

    def _refresh(self, count: int) -> None:
        """Measure the oldest members again, so that no lucky or stale score lasts."""
        training = self._optimizer.training
        stale = training.oldest(min(max(count, 1), self._room() // self._ladder.height))
        if len(stale):
            training.merge(stale, self._score("refresh", stale).scores)

    def _bar(self) -> float:
        """The score that a candidate must come near to be worth the top rung."""
        leaders = self._leaders.scores
        return float(leaders[-1]) if len(leaders) else self._known.best_score(default=0.0)

    def _search_allowance(self) -> Allowance:
        left, kept = self._meter.left(), finale.reserve(self._plan, self._meter, self._known.noisy)
        return Allowance(left.evaluations - kept.evaluations, left.shots - kept.shots)

    def _room(self) -> int:
        """The evaluations that the search can still afford."""
        allowance, merit, shots = self._search_allowance(), self._meter.merit, self._plan.shots
        # Each further rung may start one more batch, with its own calibration.
        starts = (self._ladder.height - 1) * merit.shot_cost(1, shots) if shots else 0
        return self._meter.affordable(allowance._replace(shots=allowance.shots - starts), shots)

    def _reason_to_stop(self, room: int) -> str | None:
        stop = self._plan.stop
        if room < 1:
            return "budget"
        if not len(self._leaders):
            return None
        # Shrinking generations would only chase the last few evaluations that the ladder saved.
        if room < 8 and self._ladder.height > 1:
            return "budget"
        if stop.time and self._meter.seconds >= stop.time * (1 - finale.SHARE * self._known.noisy):
            return "time"
        best = self._leaders.scores[0] + 2 * self._leaders.errors[0]
        if stop.target == "baseline":
            if exact_verdict(best, self._known.best_score(default=-np.inf)) == "better":
                return "target"
        elif stop.target is not None and best <= stop.target:
            return "target"
        patience = _PATIENCE if stop.converged is True else stop.converged
        if patience and self._meter.generation - self._gain["generation"] > patience:
            return "converged"
        return None

    def _end_generation(self, climb: Climb) -> None:
        training, spent = self._optimizer.training, self._meter.spent
        shown = self._ladder.shown(climb.scores.values)
        best = float(self._leaders.scores[0])
        for key, value in (("best", best), ("mean", float(training.scores.mean()))):
            if value + 0.01 * abs(value) < self._gain[key]:
                self._gain |= {"generation": self._meter.generation, key: value}
        low, median, high = np.percentile(shown, [10, 50, 90]).tolist()
        row = Generation(
            number=self._meter.generation,
            evaluations=spent.evaluations,
            shots=spent.shots,
            seconds=self._meter.seconds,
            best=best,
            best_error=float(self._leaders.errors[0]),
            training_mean=float(self._ladder.shown(training.scores).mean()),
            low=low,
            median=median,
            high=high,
            mean=float(shown.mean()),
            loss=self._optimizer.loss,
            model_score=self._optimizer.model_score,
        )
        gates = range(len(self._plan.space.gates))
        frequencies = np.array([(training.indices == g).mean(axis=0) for g in gates]).round(4)
        self._record.add_generation(row, frequencies=frequencies, **self._standings())
        self._meter.generation += 1

    def _standings(self) -> dict[str, Any]:
        """The leaders, and the outcome if the run were to end now."""
        space, leaders = self._plan.space, self._leaders
        top = [
            Scored(space.format(row), float(score), float(error))
            for row, score, error in zip(
                leaders.indices[:20], leaders.scores, leaders.errors, strict=False
            )
        ]
        baseline, exact = self._known.best(), not self._known.noisy
        verdict = exact_verdict(top[0].score, baseline.score) if exact and baseline else None
        outcome = Outcome(top[0], baseline, verdict, confirmed=exact)
        return {"leaders": [asdict(leader) for leader in top], "outcome": asdict(outcome)}

    def _finalists(self) -> list[Member]:
        rows = self._leaders.indices[: finale.FINALISTS].tolist()
        return [Member("", self._plan.space, tuple(row)) for row in rows]

    def _finish(self) -> None:
        end = finale.Finale(self._plan, self._meter)
        finalists, rivals = self._finalists(), self._known.ranked()[: finale.RIVALS]
        pair, skipped = finalists[:1] + rivals[:1], []
        if self._known.noisy:
            pair = end.choose(finalists, rivals)
            if outcome := end.confirm(pair):
                self._record.set(outcome=asdict(outcome))
            else:
                skipped.append("fresh shots of the winner, so there is no verdict")
        for what in skipped + end.characterise(pair):
            self._record.warn_once(f"The budget left no room for {what}.")

    def _save(self) -> None:
        progress = {
            "phase": self._phase,
            "spent": self._meter.spent,
            "generation": self._meter.generation,
            "saw_errors": self._meter.saw_errors,
            "bottom": self._ladder.bottom,
            "gain": self._gain,
            "probe": self._proposal and self._proposal.probe,
        }
        arrays = {
            "loop": json.dumps(progress),
            **({"proposal": self._proposal.indices} if self._proposal else {}),
            **prefixed("optimizer", self._optimizer.state()),
            **prefixed("leaders", self._leaders.state()),
            **prefixed("known", self._known.state()),
        }
        self._record.save_checkpoint(arrays, phase=self._phase, reopen=False)

    def restore(self, *, reopen: bool = False, finish: bool = False) -> None:
        """Go back to the last checkpoint. The meter then replays the batches since.

        `reopen` lets a search that had ended go on; `finish` ends one that had not.
        """
        arrays = self._record.checkpoint()
        recorded = self._meter.spent
        if arrays is None:
            self._meter.spent = Totals()
            return
        progress = json.loads(str(arrays["loop"]))
        self._phase, self._gain = progress["phase"], progress["gain"]
        self._meter.spent = spent = Totals(*progress["spent"])
        self._meter.generation = progress["generation"]
        self._meter.saw_errors = progress["saw_errors"]
        self._ladder.bottom = progress["bottom"]
        if "proposal" in arrays:
            self._proposal = Proposal(arrays["proposal"], progress["probe"])
        self._optimizer.restore(nested("optimizer", arrays))
        self._leaders.restore(nested("leaders", arrays))
        self._known.restore(nested("known", arrays))
        for batch in self._record.batches(role="search"):
            if batch.totals.batches <= spent.batches:
                self._optimizer.remember(batch.indices)
        if reopen and self._phase == "finale":
            self._phase, self._meter.spent = "search", recorded
            self._gain["generation"] = self._meter.generation
            self._record.set(ended_by=None, process_best=None, process_baseline=None)
            self._record.set(**self._standings())
            self._save()
        elif finish and self._phase == "search" and len(self._leaders):
            self._phase, self._meter.spent, self._proposal = "finale", recorded, None
            self._record.set(ended_by="request")
            self._save()
