"""All that a search knows so far. Most of it follows from the record."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from labdd._backend.merit import FigureOfMerit, Scores
from labdd._sequences.families import Member
from labdd._sequences.places import WITH_IDLE, Place, carried
from labdd._sequences.space import SequenceSpace
from labdd._strategies.base import Measured
from labdd._strategies.search import ladder
from labdd._strategies.search.drift import References
from labdd._strategies.search.earlier import Earlier
from labdd._strategies.search.families import Families, by_turns
from labdd._strategies.search.goal import Goal, goals_of
from labdd._strategies.search.learning import Learner
from labdd._strategies.search.model import Model
from labdd._strategies.search.ranking import Ranking
from labdd._strategies.search.readings import Readings
from labdd._strategies.search.statistics import Estimate
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan


class Knowledge:
    """`goals`, `families` and `rankings` have one entry for each storage time."""

    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        self.plan, self.merit, self.goals = plan, merit, goals_of(plan, merit)
        self.readings, self.model = Readings(), Model(plan, merit)
        self.readings.noisy = plan.shots is not None
        self.references = References(self.readings)
        self.families = [
            Families(goal, self.readings, self.model, merit.takes_cycles) for goal in self.goals
        ]
        self.earlier = Earlier.none(len(self.goals))
        self.learner: Learner | None = None
        self._rankings: list[Ranking] | None = None

    @property
    def rankings(self) -> list[Ranking]:
        if self._rankings is None:
            self._rankings = [Ranking(goal, self.readings, self._expect) for goal in self.goals]
        return self._rankings

    def changed(self) -> None:
        self._rankings = None

    def _expect(self, members: Sequence[Member]) -> list[Estimate | None]:
        fitted = self.model.expect(members)
        if self.learner is None or self.model.trusted:
            return fitted
        measured = {member: score for member in members if (score := self.readings.score(member))}
        screened = self.learner.expect(measured)
        return [own or screened.get(member) for member, own in zip(members, fitted, strict=True)]

    def take_in(self, measured: Sequence[Measured], number: int, *, test: bool) -> None:
        """The scores of the round of that number. With `test`, the model is first tried on them."""
        observed = self.model.add(measured, self.readings.count + 1)
        if test:
            self.model.foresee(observed, number)
        if self.learner:
            self.learner.remember(measured, self.readings.count)
        self.readings.add(measured, number)
        self.readings.forget_the_worst(self.references.members)
        self.changed()

    @property
    def model_proposes(self) -> bool:
        settings = self.plan.optimizer
        return self.model.useful and isinstance(settings, LstmSettings) and settings.polish

    def model_share(self, turn: int) -> float:
        """Of the proposals. The learner has the rest: half, once the model is in doubt."""
        return 0.0 if not self.model_proposes else 0.5 if turn and self.model.doubtful else 1.0

    def forget_all_before(self, number: int) -> None:
        """The qubit jumped, as that evaluation was the first to show."""
        self.readings.changes.append(number)
        self.model.forget(number)
        if isinstance(self.plan.optimizer, LstmSettings):  # It starts again from the old leaders.
            self.learner = None
        self.changed()

    def stand_ins(self) -> list[Member]:
        """A reading for the whole of each storage time, to tell what such readings cost."""
        places = [goal.given or goal.usual for goal in self.goals]
        return [Member("", p.space, (0,) * p.space.free, p.cycles) for p in places if p]

    def contenders(self, time: int, count: int) -> list[Member]:
        """The best candidates at one storage time, with newcomers that have had no chance there."""
        goal, ranking, played = self.goals[time], self.rankings[time], self.earlier.played[time]
        others = [*(self.learner.climbers[:4] if self.learner else ()), *self.leaders()]
        fresh = self.families[time].unmeasured(filter(None, map(goal.filled, others[:24])))
        ranked = [contender.member for contender in ranking.candidates[:count]]
        fresh = fresh[: count if not ranked or ranking.stale else count // 3]
        return by_turns(ranked, [played] if played and not played.family else [], fresh)[:count]

    def leaders(self) -> list[Member]:
        """The best candidates of every storage time, and then an earlier run's."""
        ranked = [
            contender.member for ranking in self.rankings for contender in ranking.candidates[:20]
        ]
        stale = [member for ranking in self.rankings for member in ranking.stale[:20]]
        hints = [member for own in self.earlier.hints for member in own]
        return [member for member in (*ranked, *stale, *hints) if not member.family]

    def start_learner(self) -> Learner:
        """With the sequences that are known to be good, and on the rung that suits the space."""
        goal, ranking = self.goals[0], self.rankings[0]
        place = goal.given or self._place(goal, ranking)
        self.learner = learner = Learner(self.plan, place, self.readings.count)
        space, top, optimizer = learner.space, learner.place.cycles, learner.optimizer
        lent = self.leaders() if self.plan.storage_time or self.readings.changes else []
        if self.plan.settings.start == "families" or self.plan.storage_time:
            lent += [c.member for c in ranking.families if c.member.space.gates == space.gates]
        starts = [carried(np.array([m.indices]), m.space, space) for m in lent[:200]]
        first = self.earlier.arrays.get("first", optimizer.start)
        optimizer.start = np.concatenate([first, *starts])
        if "weights" in self.earlier.arrays:
            optimizer.inherit(self.earlier.arrays["weights"])
        learner.rung = ladder.rungs(top)[:2][-1]  # Unless random sequences have shown otherwise.
        for cycles in ladder.rungs(top):
            known = self._measured_in(space, cycles)
            if rows := [member.indices for member in known]:
                scores = Scores(*np.transpose(list(known.values())))
                learner.hear_of_the_past(np.array(rows, np.uint8), scores, cycles)
            tried = [score for member, score in known.items() if not member.family]
            if tried and (cycles == 1 or np.mean([s.score for s in tried]) < ladder.TELLING):
                learner.rung = ladder.rung_for(Scores(*np.transpose(tried)), cycles, top)
        return learner

    def _measured_in(self, space: SequenceSpace, cycles: int) -> dict[Member, Estimate]:
        """The families' exact scores are a head start. Noisy ones only hold the search back."""
        blind, with_families = self.references.members[:1], not self.readings.noisy
        own = [m for m in self.readings.of if m.cycles == cycles and m.space == space]
        own = [m for m in own if (with_families if m.family else m not in blind)]
        return {member: score for member in own if (score := self.readings.score(member))}

    @staticmethod
    def _place(goal: Goal, ranking: Ranking) -> Place:
        """The best candidate's, or if that is far behind, one at the best family's spacing."""
        winner, rival = ranking.winner, ranking.rival
        if winner and ranking.gain > -1:
            return Place(winner.member.space, winner.member.cycles)
        pulses = rival and rival.member.pulses
        stretch = float(goal.storage) / (pulses or 256)
        near = partial(goal.places.near, stretch)
        place = near(WITH_IDLE) or goal.places.first(stretch)
        assert place is not None  # A storage time that nothing fills was refused.
        return place
