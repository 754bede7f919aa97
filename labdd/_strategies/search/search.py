"""The search: Algorithm 1 of arXiv:1604.00279, with what a noisy qubit adds to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from labdd._backend.merit import FigureOfMerit, Scores
from labdd._base.arrays import Integers
from labdd._base.errors import InputError
from labdd._proposers import build_optimizer
from labdd._proposers.base import Proposal, nested, prefixed
from labdd._proposers.qubit.layout import covers
from labdd._proposers.training_set import TrainingSet
from labdd._record.reader import Outcome
from labdd._record.rows import Generation, Role
from labdd._sequences.space import SequenceSpace
from labdd._strategies.search.ladder import Climb, Ladder, step_for
from labdd._strategies.search.leaders import Leaders
from labdd._strategies.search.shared import Shared
from labdd._strategies.search.statistics import exact_verdict
from labdd._strategies.search.stopping import Stopping

_GENERATION = 30_000  # Shots. In smaller generations the qubit would wait for the optimiser.
_QUEUED = 3  # Where each round waits in a queue, generations are this many times larger.


def least_generation(merit: FigureOfMerit, look: float) -> int:
    """For looks of so many shots. Candidates take one and a half each, on the whole."""
    queued = merit._count_jobs([]) is not None
    return int(_GENERATION * (_QUEUED if queued else 1) / 1.5 / look)


class Search:
    def __init__(
        self, shared: Shared, stopping: Stopping, space: SequenceSpace, cycles: int
    ) -> None:
        self._shared, self._meter, self._stopping = shared, shared.meter, stopping
        self.space, self.cycles = space, cycles
        self.optimizer = build_optimizer(shared.plan.optimizer, space, shared.plan.seed)
        self.ladder, self.leaders = (
            Ladder(cycles, step_for(shared.plan.stop)),
            Leaders(space, cycles),
        )
        self.proposal: Proposal | None = None
        self._shots = shared.budget.look

    def take_over(self, hopes: Integers, found: TrainingSet, leaders: Leaders) -> None:
        """Go on from what was `found` while this space was chosen."""
        self.optimizer.start, self.leaders = hopes, leaders
        self._remember()
        if len(leaders):
            self.optimizer.hear(found.indices, Scores(found.scores, found.errors))
            self.ladder.adapt(found.scores, fewest=6)
            self._advise()
            if self._shared.budget.pools and self.optimizer.advice:
                leaders.weigh(
                    self.optimizer.expected, found.indices, Scores(found.scores, found.errors)
                )
            self.publish()

    def run(self, save: Callable[[], None]) -> None:
        """Ask, measure and tell, until there is a reason to stop."""
        while proposal := self.proposal or self._ask(save):
            climb = self._measure("probe" if proposal.probe else "search", proposal.indices)
            self.optimizer.tell(proposal.indices, climb.scores)
            self.ladder.adapt(climb.scores.values)
            if proposal.probe:
                self.publish()
            else:
                self._measure_again(len(proposal.indices) // 10)
                self._learn(proposal.indices[climb.finished], climb)
                self._end_generation(climb)
            self.proposal = None

    def _ask(self, save: Callable[[], None]) -> Proposal | None:
        """The next candidates, unless the search is over."""
        shared, height = self._shared, self.ladder.height
        if not shared.survey.tuned:
            shared.survey.run(self._stopping.allowance())
        self._advise()
        self._set_shots()
        fewest = 30 if self.optimizer.least else 8 if height > 1 else 1
        room = self._stopping.room(self._shots, height, self.leaders)
        if not len(self.leaders) and 0 < room < height:  # One candidate must reach the top.
            self.ladder.bottom, height = self.ladder.bottom + height - room, room
        room //= min(height, 2) if len(self.leaders) else height
        if not self._meter.generation and not shared.reference.noisy:
            # Until a score has been repeated, the backend may yet turn out to be noisy.
            room -= room // 3
        reason = self._stopping.reason(room, fewest, self.leaders)
        if reason is None and len((proposal := self.optimizer.ask(room)).indices):
            self.proposal = proposal
            save()
            return proposal
        if not len(self.leaders):
            raise InputError("The budget is too small for one candidate. Raise the stop limits.")
        shared.record.set(ended_by=reason or "exhausted")
        return None

    def _set_shots(self) -> None:
        budget, most = self._shared.budget, self._shared.plan.shots
        self._shots = budget.look
        if budget.pools and self._shots and most:
            if self.optimizer.advice:  # Its candidates are few and good.
                self._shots = min(max(self._shots, budget.most_shots([100], _GENERATION)), most)
            self.optimizer.least = least_generation(
                self._meter.merit, budget.cost([64], self._shots) / 64
            )

    def _measure(self, role: Role, indices: Integers) -> Climb:
        def measure(rows: Integers, cycles: int) -> Scores:
            return self._meter.measure(role, self.space, rows, cycles, self._shots)

        leaders = self.leaders
        bar = leaders.scores[-1] if len(leaders) else self._shared.survey.best_score(default=0.0)
        climb = self.ladder.climb(measure, indices, bar, partial(self._stopping.room, self._shots))
        leaders.add(indices[climb.finished], climb.top)
        return climb

    def _measure_again(self, count: int) -> None:
        """The reference, for drift; and the oldest members, so that no lucky score lasts."""
        shared, height, training = self._shared, self.ladder.height, self.optimizer.training
        if self._stopping.room(shared.plan.shots):
            reference = [*shared.survey.ranked[:1], *self.leaders.finalists()[:1]][0]
            shared.reference.read(
                reference, shared.survey.best_score(float(self.leaders.scores[0]))
            )
        if shared.reference.noisy:
            room = self._stopping.room(self._shots, height) // height
            if len(stale := training.oldest(min(max(count, 1), room))):
                training.merge(stale, self._measure("refresh", stale).scores)

    def _learn(self, finished: Integers, climb: Climb) -> None:
        """Fit the qubit to the new scores, and rank the leaders by the screen too."""
        if self.optimizer.takes_advice and covers(self.space):
            self._shared.modelling.refit()
            self._advise()
        if self._shared.budget.pools:
            self.leaders.weigh(self.optimizer.expected, finished, climb.top)

    def _advise(self) -> None:
        self.optimizer.advice = self._shared.modelling.screen(self.space, self.cycles)

    def _end_generation(self, climb: Climb) -> None:
        meter, training, leaders = self._meter, self.optimizer.training, self.leaders
        self._stopping.note_gain(float(leaders.scores[0]), float(training.scores.mean()))
        shown = self.ladder.shown(climb.scores.values)
        low, median, high = np.percentile(shown, [10, 50, 90]).tolist()
        row = Generation(
            *(meter.generation, meter.spent.evaluations, meter.spent.shots, meter.seconds),
            *(float(leaders.scores[0]), float(leaders.errors[0])),
            float(self.ladder.shown(training.scores).mean()),
            *(low, median, high, float(shown.mean())),
            *(self.optimizer.loss, self.optimizer.model_score),
        )
        gates = range(len(self.space.gates))
        frequencies = np.array([(training.indices == g).mean(axis=0) for g in gates]).round(4)
        meter.record.add_generation(row, frequencies=frequencies)
        self.publish()
        meter.generation += 1

    def publish(self) -> None:
        """Record the leaders, and the outcome if the run were to end now."""
        shared, top, verdict = self._shared, self.leaders.top(), None
        baseline, exact = shared.survey.best(), not shared.reference.noisy
        rival = shared.survey.ranked[0] if baseline else None
        if exact and baseline and rival:
            margin = shared.unequal(self.leaders.finalists()[0], rival)
            verdict = exact_verdict(top[0].score, baseline.score, margin)
        outcome = Outcome(top[0], baseline, verdict, confirmed=exact)
        shared.record.set_outcome(outcome, rival, leaders=[asdict(leader) for leader in top])

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Facts for JSON, and arrays."""
        facts = {"rungs": self.ladder.rungs, "bottom": self.ladder.bottom, "shots": self._shots}
        return facts | {"probe": self.proposal and self.proposal.probe}, {
            **({"proposal": self.proposal.indices} if self.proposal else {}),
            **prefixed("optimizer", self.optimizer.state()),
            **prefixed("leaders", self.leaders.state()),
        }

    def restore(self, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
        self.ladder.rungs, self.ladder.bottom = facts["rungs"], facts["bottom"]
        self._shots = facts["shots"]
        if "proposal" in arrays:
            self.proposal = Proposal(arrays["proposal"], facts["probe"])
        self.optimizer.restore(nested("optimizer", arrays))
        self.leaders.restore(nested("leaders", arrays))
        self._remember()

    def _remember(self) -> None:
        record = self._meter.record
        for batch in chain(record.batches(role="scout"), record.batches(role="search")):
            if batch.totals.batches <= self._meter.spent.batches and batch.space == self.space:
                self.optimizer.remember(batch.indices)
