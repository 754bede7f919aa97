"""The search, round by round: explore, refine, race, confirm."""

from __future__ import annotations

import json
from itertools import groupby
from typing import Any

import numpy as np

from labdd._backend.merit import FigureOfMerit, Scores
from labdd._proposers.base import nested, prefixed
from labdd._record.reader import RunReader
from labdd._record.rows import Phase, key_at
from labdd._sequences.families import member_from_json, member_to_json
from labdd._sequences.places import Place
from labdd._strategies.base import Allowance, Measured, Request, Strategy
from labdd._strategies.search import confirm, summary
from labdd._strategies.search.confirm import Conclusion, Finalists
from labdd._strategies.search.drift import References
from labdd._strategies.search.earlier import Earlier, needs_start
from labdd._strategies.search.explore import probing_places, random_members
from labdd._strategies.search.extras import Extras, process_matrices
from labdd._strategies.search.generations import Generations
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.learning import Learner
from labdd._strategies.search.limits import ending, one_reading, schedule_for
from labdd._strategies.search.rounds import Composer
from labdd._strategies.search.schedule import MOST_ROUNDS, SEARCHING, Schedule
from labdd._study.plan import Plan

_LEAST_ENDING = 200  # Readings at measure.shots, for a search that ended early.
_SETTLED = (
    3  # The rounds that must follow a change, for a gain to be claimed: two races, and fresh shots.
)


class Search(Strategy):
    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        super().__init__(plan, merit)
        self.known = Knowledge(plan, merit)
        self._generations = Generations(self.known)
        self._schedule: Schedule | None = None
        self._finalists: list[Finalists] = []
        self._process_shots: int | None = None
        self._learning = self._finishing = False
        self._reads_start = True
        self._rounds = 0
        self._changed_in: int | None = None
        self._standings: list[list[Any]] = [[] for _ in self.known.goals]
        self._notes: list[str] = []

    def ask(self, left: Allowance) -> list[Request]:
        schedule = self._schedule = self._schedule or self._begin(left)
        while True:
            if schedule.stage in SEARCHING and (reason := self._reason_to_end(left)):
                self.publish(ended_by=reason)
                schedule.end_search(early=reason not in ("budget", "exhausted"))
            schedule.fit_into(left.rounds)
            self.publish(phase=self._phase(schedule))
            if schedule.stage is None:
                return []
            if requests := self._round(schedule, left):
                return requests
            self._learn(schedule, [])

    def tell(self, measured: list[Measured]) -> None:
        assert self._schedule is not None
        self._rounds += 1
        known = self.known
        known.take_in(measured, self._rounds, test=True)
        if known.readings.noisy and (change := known.references.change()):
            self.say("warning", change.sentence)
            self._notes.append(change.sentence)
            if change.is_jump:
                self._start_over(change.number)
        if self._schedule.stage != "process":
            known.model.refit(self._rounds)
        self._learn(self._schedule, measured)

    def _begin(self, left: Allowance) -> Schedule:
        known = self.known
        if self._reads_start:
            known.earlier = Earlier.read(self.plan, self.merit, known.goals)
            known.model.inherit(known.earlier.qubit)
        if not known.references.members:
            rng, goal = np.random.default_rng(self.plan.seed), known.goals[0]
            blind = random_members(probing_places(goal, blind=True)[-1:], 1, rng)[0]
            known.references.offer(known.families[0].reference() or blind)
        return schedule_for(known, left)

    def _reason_to_end(self, left: Allowance) -> str | None:
        if not any(ranking.candidates for ranking in self.known.rankings):
            return "request" if self._finishing and self._generations.count else None
        return "request" if self._finishing else self._generations.reason(left)

    def _round(self, schedule: Schedule, left: Allowance) -> list[Request]:
        known, plan, stage = self.known, self.plan, schedule.stage
        soft = bool(plan.stop.time or plan.stop.converged or plan.stop.target is not None)
        least = _LEAST_ENDING * int(one_reading(plan, self.merit).shots)
        usable = schedule.usable(left, self.spent, soft, least) if plan.shots else left
        others = sum(weight for name, weight in schedule.ahead if name != "confirm")
        kept = ending(plan, noisy=known.readings.noisy)
        allowance = schedule.allowance(usable, kept, confirm.weight(known, usable, others))
        composer, self._learning = Composer(known, allowance, self._rounds + 1), False
        if stage == "pilot":
            half = Allowance(*((have - held) / 2 for have, held in zip(usable, kept, strict=True)))
            return composer.explore(150, half).within(left)
        if stage == "explore":
            return composer.explore().within(left)
        if stage == "refine":
            last = not schedule.count("race") and (schedule.count("refine") == 1 and schedule.paced)
            sheet, self._learning = composer.refine(self._generations.count, schedule.paced, last)
            return sheet.within(left) if sheet.has("search", "probe") else []
        if stage == "race":
            sheet = composer.race(schedule.count("race"))
            return sheet.within(left) if sheet.has("race", "search", "baseline") else []
        return (
            self._confirmation(schedule, allowance, left)
            if stage == "confirm"
            else self._tomography(left)
        )

    def _confirmation(
        self, schedule: Schedule, allowance: Allowance, left: Allowance
    ) -> list[Request]:
        known, number = self.known, self._rounds + 1
        self._finalists = finalists = confirm.finalists_of(known)
        if not (pair := finalists[0]._replace(played=None).members):
            return []
        extras = Extras(known, pair, allowance)
        sheet = confirm.fresh_readings(known, finalists, allowance, number)
        most = (
            left.rounds
            if self.plan.stop.rounds or not schedule.paced
            else MOST_ROUNDS + 1 - self._rounds
        )
        matrices, curve = extras.process_matrices(most - 1), extras.storage_curve(sheet.shots)
        if matrices:
            self._process_shots = matrices[0].shots
            schedule.add("process", 1)
        if matrices or curve:
            taken = zip(allowance, self.cost(matrices), self.cost(curve), strict=True)
            rest = Allowance(*(have - one - other for have, one, other in taken))
            sheet = confirm.fresh_readings(known, finalists, rest, number)
            sheet.add_if_alike(curve)
        self.publish(left_out=extras.left_out)
        return sheet.within(left)

    def _tomography(self, left: Allowance) -> list[Request]:
        requests = Extras.matrices_of(
            self._finalists[0]._replace(played=None).members, self._process_shots
        )
        return requests if left.covers(self.cost(requests)) else []

    def _learn(self, schedule: Schedule, measured: list[Measured]) -> None:
        """Draw the round's conclusions, and move on. An empty round passes its stage over."""
        known, stage = self.known, schedule.stage
        schedule.advance()
        if stage == "process":
            if measured:
                count = len(self._finalists[0]._replace(played=None).members)
                self.publish(**process_matrices(measured, count))
            return
        if stage == "refine" and not self._generations.note(measured, self._learning, self):
            if not measured and (not schedule.paced or not schedule.count(*SEARCHING)):
                self.publish(ended_by=self._generations.why_empty())
                schedule.end_search(early=False)
            return
        if stage == "confirm":
            self._report(self._conclusions(measured), final=True)
        elif measured:
            if stage == "refine" and not schedule.count(*SEARCHING):
                self.publish(ended_by="budget")
            self._adapt(schedule)
            pairs = zip(confirm.finalists_of(known), known.rankings, strict=True)
            self._report([confirm.provisional(known, *pair) for pair in pairs], final=False)

    def _adapt(self, schedule: Schedule) -> None:
        known = self.known
        for leader in (known.rankings[0].rival, known.rankings[0].winner):
            if leader and known.readings.noisy:
                known.references.offer(leader.member)
        if schedule.stage in SEARCHING:
            left = Allowance.of(self.plan, self.spent)
            if known.readings.noisy and not schedule.paced and self._rounds == 1:
                self._schedule = schedule_for(known, left)  # A repeat has shown noise.
            elif (
                self._learning
                and schedule.paced
                and not self.plan.stop.rounds
                and known.model.possible
            ):
                # Without a model that explains the scores, learning takes more generations.
                spare = MOST_ROUNDS - 1 - self._rounds - len(schedule.ahead)
                if spare > 0 and len(schedule.ahead) >= 6:
                    schedule.add("refine", spare)

    def _start_over(self, number: int) -> None:
        """After a jump, nothing from before that evaluation is compared with what follows."""
        known, schedule = self.known, self._schedule
        assert schedule is not None
        known.readings.changes.append(number)
        known.model.forget(number)
        known.changed()
        self._changed_in = self._rounds
        if known.learner and self.plan.settings.kind == "lstm":
            known.learner, self._learning = None, False
        if known.model.possible and schedule.count("refine") >= 3 and schedule.paced:
            schedule.ahead[1] = ("explore", 2 * schedule.ahead[1][1])
        elif schedule.stage == "race" and self._rounds + len(schedule.ahead) <= MOST_ROUNDS:
            schedule.add("race", 1)

    def _conclusions(self, measured: list[Measured]) -> list[Conclusion]:
        known, found = self.known, []
        for own, ranking in zip(self._finalists, known.rankings, strict=True):
            conclusion = confirm.conclude(known, own, ranking, measured)
            unsettled = self._changed_in is not None and self._rounds - self._changed_in < _SETTLED
            if not conclusion.confirmed:
                self.say(
                    "warning", "The budget left no room for fresh shots, so there is no verdict."
                )
            elif unsettled and conclusion.verdict == "better":
                conclusion = conclusion._replace(verdict=None, why=None)
                self._notes.append(
                    "There is no verdict: the qubit changed too late for the families to be tuned "
                    "again. Retune from this run once it is steady."
                )
            found.append(conclusion)
        return found

    def _report(self, conclusions: list[Conclusion], final: bool) -> None:
        known = self.known
        for time, found in enumerate(conclusions):
            if now := summary.standing(known, time, found, self.spent):
                own = self._standings[time]
                own[:] = [row for row in own if row[0] < now.round] + [list(now)]
                if len(own) > 400:  # A long run keeps every other one.
                    del own[1:-1:2]
            meta = summary.meta_of(known, time, found) | {"standings": self._standings[time]}
            meta["caveats"] = list(dict.fromkeys(self._notes))
            if final:
                for warning in (warnings := summary.warnings_of(known, time, found)):
                    self.say("warning", warning)
                meta["caveats"] += warnings + summary.remarks_of(known, time)
                meta["diagnosis"] = summary.diagnosis_of(known, time, found)
            self.publish(**{key_at(time, key): value for key, value in meta.items()})
        self.publish(tuned=True, qubit=known.model.qubit and known.model.qubit.to_json())

    def _phase(self, schedule: Schedule) -> Phase:
        if schedule.stage in ("pilot", "explore") and not self._generations.count:
            return "scout" if self.plan.storage_time and self._rounds else "baselines"
        return "search" if schedule.stage in SEARCHING else "finale"

    def finish(self) -> bool:
        self._finishing = True
        return not (self._schedule and self._schedule.stage in SEARCHING)

    def reopen(self) -> None:
        self._schedule = schedule_for(self.known, Allowance.of(self.plan, self.spent))
        self._generations.be_patient_again()
        self.publish(ended_by=None, process_best=None, process_baseline=None)

    def state(self) -> dict[str, Any]:
        known, schedule = self.known, self._schedule
        facts = {
            "schedule": schedule and vars(schedule),
            "rounds": self._rounds,
            "generations": self._generations.state(),
            "learning": self._learning,
            "learner": known.learner and known.learner.facts(),
            "model": known.model.state(),
            "references": known.references.state(),
            "changes": [known.readings.changes, self._changed_in, self._notes],
            "earlier": known.earlier.facts(),
            "finalists": [[m and member_to_json(m) for m in own] for own in self._finalists],
            "process_shots": self._process_shots,
            "standings": self._standings,
        }
        arrays = known.learner.arrays() if known.learner else {}
        return {"search": json.dumps(facts), **arrays, **prefixed("earlier", known.earlier.arrays)}

    def restore(self, run: RunReader, state: dict[str, Any], batches: int) -> None:
        known = self.known
        if not state:
            return self._restore_older(run, batches)
        facts = json.loads(str(state["search"]))
        self._schedule = facts["schedule"] and Schedule(**facts["schedule"])
        self._rounds, self._learning = facts["rounds"], facts["learning"]
        self._process_shots, self._standings = facts["process_shots"], facts["standings"]
        self._finalists = [
            Finalists(*(m and member_from_json(m) for m in own)) for own in facts["finalists"]
        ]
        self._generations.restore(facts["generations"])
        self.generation, self._reads_start = self._generations.count, False
        known.references = References(known.readings, facts["references"])
        known.earlier = Earlier.restored(facts["earlier"], nested("earlier", state))
        known.model.restore(facts["model"])
        if facts["learner"]:
            known.learner = Learner.restored(
                self.plan, facts["learner"], state)
        known.readings.changes, self._changed_in, self._notes = facts["changes"]
        self._replay(run, batches, self._rounds)
        known.model.forget(known.readings.since)
        return None

    def _restore_older(self, run: RunReader, batches: int) -> None:
        """From its measurements, and from its optimiser if that had begun."""
        known, arrays = self.known, nested("optimizer", run.checkpoint() or {})
        self._reads_start = needs_start(run)
        self._generations.count = self.generation = len(run.generations())
        if arrays:
            known.learner = Learner(self.plan, Place(run.space, run.cycles), 0)
            known.learner.optimizer.restore(arrays)
            known.learner.optimizer.start = known.learner.optimizer.start[:0]
        self._replay(run, batches, 0)
        known.model.refit(0)
        known.changed()

    def _replay(self, run: RunReader, batches: int, rounds: int) -> None:
        """Take in the record again, up to that batch, which ended so many of this search's rounds."""
        known = self.known
        history = [b for b in run.batches() if b.totals.batches <= batches]
        last = history[-1].totals.rounds if history else 0
        # The rounds that an older format left count as one, before the first.
        for number, own in groupby(history, lambda b: max(b.totals.rounds - last + rounds, 0)):
            measured = []
            for b in own:
                request = Request(b.role, b.space, b.indices, b.cycles, b.shots, b.families)
                chi = np.zeros((1, 4, 4), complex) if b.role == "process" else None
                measured.append(Measured(request, Scores(b.scores, b.errors), chi))
            known.take_in(measured, number, test=False)
