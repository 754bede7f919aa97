"""The paper's loop, in one space: a model learns from the best sequences, and proposes more.

It does the searching wherever the fitted qubit cannot.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers
from labdd._proposers import build_optimizer
from labdd._proposers.base import nested, prefixed
from labdd._record.rows import Role
from labdd._sequences.families import Member
from labdd._sequences.places import Place
from labdd._sequences.space import space_from_json, space_to_json
from labdd._strategies.base import Measured, Request
from labdd._strategies.search import ladder
from labdd._strategies.search.sizing import Sheet
from labdd._strategies.search.statistics import Estimate
from labdd._study.plan import Plan

_CLIMBING = 0.3  # Of a round, for last round's best on their way up the ladder.
_STRAIGHT_UP = 4  # The very best skip to the whole storage time.
_RENEWED = 0.1  # Of a noisy round, for the training set's oldest, so that no lucky score lasts.
_SCREEN_MISFIT = 0.3  # The screen misses a score by at least this share.


class Learner:
    """New candidates are measured on one `rung`. The best climb a rung in each later round."""

    def __init__(self, plan: Plan, place: Place, born: int) -> None:
        """`born` is the number of evaluations that the run had by then."""
        self.born, self._heard = born, np.zeros((0, place.space.free), np.uint8)
        self.place, self.space, self._top = place, place.space, place.cycles
        self.optimizer = build_optimizer(plan.settings, place.space, plan.seed)
        self.rung, self.probing, self.exhausted = place.cycles, False, False
        self._climbers: list[tuple[list[int], int]] = []

    @property
    def climbers(self) -> list[Member]:
        """Those on their way up, as they would be at the top."""
        return [Member("", self.space, tuple(row), self._top) for row, _ in self._climbers]

    def hear(self, indices: Integers, scores: Scores, cycles: int) -> Scores:
        """Scores of sequences that the optimiser has not just asked for."""
        found = ladder.projected(scores, cycles, self._top)
        self.optimizer.hear(indices, found)
        return found

    def hear_of_the_past(self, indices: Integers, scores: Scores, cycles: int) -> None:
        """The best may be a family's, and the search must be free to arrive at that too."""
        self.hear(indices, scores, cycles)
        order = np.argsort(scores.values, kind="stable")
        self._heard = np.concatenate([self._heard, indices[order[1:]]])
        self.optimizer.forget(indices[order[:1]])
        self.optimizer.remember(self._heard)

    def remember(self, measured: Sequence[Measured], before: int) -> None:
        """Never to propose a round's candidates again. `before` evaluations came before it."""
        for request, *_ in measured if before >= self.born else ():
            if request.space == self.space and request.role not in ("reference", "baseline"):
                self.optimizer.remember(request.indices)

    def fill(self, sheet: Sheet, paced: bool, noisy: bool, at_top: bool) -> bool:
        """Add a generation. False if there is no room, or the space is used up."""
        optimizer, rung = self.optimizer, self._top if at_top else self.rung
        if not (room := sheet.room([Member("", self.space, (0,) * self.space.free, rung)])):
            return False
        climbers = [Member("", self.space, tuple(row), cycles) for row, cycles in self._climbers]
        old = []
        if not self.probing:
            size = room if paced else min(room, optimizer.size)
            if noisy and size >= 10:
                rows = optimizer.training.oldest(int(_RENEWED * size)).tolist()
                old = [Member("", self.space, tuple(row), rung) for row in rows]
            room -= sheet.add("refresh", climbers[: int(_CLIMBING * size)] + old)
        if noisy and not (paced or len(optimizer.training)) and room < optimizer.size:
            room -= room // 2  # Or a budget below one generation would leave none to learn from it.
        proposal = optimizer.ask(room, fill=paced)
        self.probing = proposal.probe
        role: Role = "probe" if proposal.probe else "search"
        if len(proposal.indices):
            sheet.requests.append(Request(role, self.space, proposal.indices, rung, sheet.shots))
        self.exhausted = not len(proposal.indices)
        return not self.exhausted

    def tell(self, measured: Sequence[Measured], bar: float) -> Floats | None:
        """Returns the generation's scores, or None for a probe. `bar` is a leader's score."""
        *others, (request, scores, _) = measured
        found = ladder.projected(scores, request.cycles, self._top)
        self.optimizer.tell(request.indices, found)
        if len(found.values) >= 6:
            self.rung = ladder.rung_for(scores, request.cycles, self._top)
        if self.probing:
            return None
        rising = self._rising(request, scores, found, bar)
        for request, scores, _ in others:
            heard = self.hear(request.indices, scores, request.cycles)
            rising += self._rising(request, scores, heard, bar)
        rising.sort(key=lambda entry: entry[0])
        self._climbers = [
            (row, self._top if k < _STRAIGHT_UP else cycles)
            for k, (_, row, cycles) in enumerate(rising[:1000])
        ]
        return ladder.saturated(found.values, self._top)

    def _rising(
        self, request: Request, scores: Scores, found: Scores, bar: float
    ) -> list[tuple[float, list[int], int]]:
        higher = [cycles for cycles in ladder.rungs(self._top) if cycles > request.cycles]
        if not higher:
            return []
        # One that reached the bar with an error that grew only linearly would be here.
        chosen = ladder.promoted(scores, bar * request.cycles / self._top)[:1000]
        return [(found.values[k], request.indices[k].tolist(), higher[0]) for k in chosen.tolist()]

    def expect(self, measured: Mapping[Member, Estimate]) -> dict[Member, Estimate]:
        """The screen's view of these. It ranks well, but their own scores must set its scale."""
        own = [m for m in measured if (m.space, m.cycles) == self.place and not m.family]
        values = self.optimizer.expected(np.array([m.indices for m in own])) if own[9:] else None
        if values is None or not np.ptp(values):
            return {}
        foreseen, (scores, errors) = (
            ladder.saturated(values, self._top),
            np.transpose([measured[m] for m in own]),
        )
        slope, offset = np.polyfit(foreseen, scores, 1)
        expected = offset + slope * foreseen if slope > 0 else np.full(len(own), scores.mean())
        better = expected <= np.median(expected)
        missed = np.mean(((scores - expected) ** 2 - errors**2)[better])
        doubts = np.maximum(np.sqrt(max(missed, 0.0)), _SCREEN_MISFIT * np.abs(expected))
        return dict(zip(own, map(Estimate, expected.tolist(), doubts.tolist()), strict=True))

    def facts(self) -> list[Any]:
        return [
            space_to_json(self.space),
            self._top,
            self.born,
            self.rung,
            self.probing,
            self._climbers,
        ]

    def arrays(self) -> dict[str, Any]:
        return {"heard": self._heard, **prefixed("optimizer", self.optimizer.state())}

    @classmethod
    def restored(cls, plan: Plan, facts: list[Any], arrays: dict[str, Any]) -> Learner:
        learner = cls(plan, Place(space_from_json(facts[0]), facts[1]), facts[2])
        learner.rung, learner.probing, learner._climbers = facts[3:]
        learner.optimizer.restore(nested("optimizer", arrays))
        learner._heard = arrays["heard"]
        learner.optimizer.remember(learner._heard)
        return learner
