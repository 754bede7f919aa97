"""The search: Algorithm 1 of arXiv:1604.00279, with what a noisy qubit adds to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from labdd._arrays import Integers
from labdd._errors import InputError
from labdd._merit import Scores
from labdd._optimizers import build_optimizer
from labdd._optimizers.base import Proposal, nested, prefixed
from labdd._record.rows import Generation, Role
from labdd._search.ladder import Climb, Ladder
from labdd._search.leaders import Leaders
from labdd._search.meter import Meter
from labdd._search.start import first_generation
from labdd._search.stopping import Stopping
from labdd._search.survey import Survey
from labdd._study.plan import Plan


class Search:
    def __init__(self, plan: Plan, meter: Meter, survey: Survey, stopping: Stopping) -> None:
        self._plan, self._meter, self._survey, self._stopping = plan, meter, survey, stopping
        self._optimizer = build_optimizer(plan.optimizer, plan.space, plan.seed)
        self._ladder = Ladder(plan.cycles)
        self.leaders = Leaders(plan.space, survey)
        self.proposal: Proposal | None = None

    def start(self) -> None:
        self._optimizer.start = first_generation(self._plan, self._survey.ranked())

    def run(self, save: Callable[[], None]) -> None:
        """Ask, measure and tell, until there is a reason to stop."""
        while proposal := self.proposal or self._ask(save):
            climb = self._measure("probe" if proposal.probe else "search", proposal.indices)
            self._optimizer.tell(proposal.indices, climb.scores)
            if proposal.probe:
                self._meter.record.set(**self.leaders.standings())
            else:
                self._measure_again(len(proposal.indices) // 10)
                self._end_generation(climb)
            self.proposal = None

    def _ask(self, save: Callable[[], None]) -> Proposal | None:
        """The next candidates, unless the search is over."""
        room = self._stopping.room(self._ladder.height) // self._ladder.height
        if not self._meter.generation and not self._survey.noisy:
            # Until a score has been repeated, the backend may yet turn out to be noisy.
            room -= room // 3
        reason = self._stopping.reason(room, self._ladder.height, self.leaders)
        if reason is None and len((proposal := self._optimizer.ask(room)).indices):
            self.proposal = proposal
            save()
            return proposal
        if not len(self.leaders):
            raise InputError("The budget is too small for one candidate. Raise the stop limits.")
        self._meter.record.set(ended_by=reason or "exhausted")
        return None

    def _measure(self, role: Role, indices: Integers) -> Climb:
        measure = partial(self._meter.measure, role, self._plan.space, shots=self._plan.shots)
        climb = self._ladder.climb(measure, indices, self.leaders.bar())
        done, scores = climb.finished, climb.scores
        self.leaders.merge(indices[done], Scores(scores.values[done], scores.errors[done]))
        return climb

    def _measure_again(self, count: int) -> None:
        """The reference, for drift; and the oldest members, so that no lucky score lasts."""
        height, training = self._ladder.height, self._optimizer.training
        if self._stopping.room(height):
            self._survey.read_reference(self.leaders.finalists()[0], float(self.leaders.scores[0]))
        if self._survey.noisy:
            stale = training.oldest(min(max(count, 1), self._stopping.room(height) // height))
            if len(stale):
                training.merge(stale, self._measure("refresh", stale).scores)

    def _end_generation(self, climb: Climb) -> None:
        meter, training, leaders = self._meter, self._optimizer.training, self.leaders
        self._stopping.note_gain(float(leaders.scores[0]), float(training.scores.mean()))
        shown = self._ladder.shown(climb.scores.values)
        low, median, high = np.percentile(shown, [10, 50, 90]).tolist()
        row = Generation(
            *(meter.generation, meter.spent.evaluations, meter.spent.shots, meter.seconds),
            *(float(leaders.scores[0]), float(leaders.errors[0])),
            float(self._ladder.shown(training.scores).mean()),
            *(low, median, high, float(shown.mean())),
            *(self._optimizer.loss, self._optimizer.model_score),
        )
        gates = range(len(self._plan.space.gates))
        frequencies = np.array([(training.indices == g).mean(axis=0) for g in gates]).round(4)
        meter.record.add_generation(row, frequencies=frequencies, **leaders.standings())
        meter.generation += 1

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Facts for JSON, and arrays."""
        return {"bottom": self._ladder.bottom, "probe": self.proposal and self.proposal.probe}, {
            **({"proposal": self.proposal.indices} if self.proposal else {}),
            **prefixed("optimizer", self._optimizer.state()),
            **prefixed("leaders", self.leaders.state()),
        }

    def restore(self, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
        self._ladder.bottom = facts["bottom"]
        if "proposal" in arrays:
            self.proposal = Proposal(arrays["proposal"], facts["probe"])
        self._optimizer.restore(nested("optimizer", arrays))
        self.leaders.restore(nested("leaders", arrays))
        for batch in self._meter.record.batches(role="search"):
            if batch.totals.batches <= self._meter.spent.batches:
                self._optimizer.remember(batch.indices)
