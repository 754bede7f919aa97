"""The search, round by round: explore, refine, race, confirm."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._record.reader import RunReader
from labdd._record.rows import Phase, key_at
from labdd._strategies.base import Allowance, Measured, Request, Strategy
from labdd._strategies.search import confirm, history, summary
from labdd._strategies.search.confirm import Conclusion
from labdd._strategies.search.earlier import Earlier, needs_start
from labdd._strategies.search.ending import conclusions, confirmation, matrices, tomography
from labdd._strategies.search.explore import probing_places, random_members
from labdd._strategies.search.generations import Generations
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.limits import allowance_for, schedule_for
from labdd._strategies.search.progress import Progress
from labdd._strategies.search.rounds import Composer
from labdd._strategies.search.schedule import MOST_ROUNDS, SEARCHING, Schedule
from labdd._study.plan import Plan

_MOST_STANDINGS = 400  # A longer run keeps every other one.
_NEWS = {
    "baseline",
    "scout",
    "search",
    "race",
    "confirm",
    "storage",
}  # References alone are no round.


class Search(Strategy):
    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        super().__init__(plan, merit)
        self.known = Knowledge(plan, merit)
        self._generations = Generations(self.known)
        self._progress = Progress(Schedule([], False), standings=[[] for _ in self.known.goals])
        self._begun, self._reads_start, self._finishing = False, True, False

    def ask(self, left: Allowance) -> list[Request]:
        if not self._begun:
            self._begin(left)
        while True:
            schedule = self._progress.schedule
            if schedule.stage in SEARCHING and (reason := self._reason_to_end(left)):
                self.publish(ended_by=reason)
                schedule.end_search(early=True)
            searching = schedule.stage in SEARCHING
            schedule.fit_into(left.rounds)
            if searching and schedule.stage not in SEARCHING:
                self.publish(ended_by="budget")
            self.publish(phase=self._phase())
            if schedule.stage is None:
                return []
            if requests := self._round(left):
                return requests
            self._move_on([])  # There was nothing to measure at this stage, or no room.

    def tell(self, measured: list[Measured]) -> None:
        known, progress = self.known, self._progress
        progress.rounds += 1
        known.take_in(measured, progress.rounds, test=True)
        if known.readings.noisy and (change := known.references.change()):
            self.say("warning", change.sentence)
            progress.caveats.append(change.sentence)
            if change.is_jump:
                self._start_over(change.number)
        if progress.schedule.stage != "process":
            known.model.refit(progress.rounds)
        self._move_on(measured)

    def _begin(self, left: Allowance) -> None:
        known, self._begun = self.known, True
        if self._reads_start:
            known.earlier = Earlier.read(self.plan, self.merit, known.goals)
            known.model.inherit(known.earlier.qubit)
        places = probing_places(known.goals[0], blind=True)[-1:]
        blind = random_members(places, 1, np.random.default_rng([self.plan.seed, 0]))[0]
        known.references.offer(known.families[0].reference() or blind)
        self._progress.schedule = schedule_for(known, left)

    def _reason_to_end(self, left: Allowance) -> str | None:
        """Never before there is a candidate to show for it."""
        if not self._generations.count:
            return None
        return "request" if self._finishing else self._generations.reason(left)

    def _round(self, left: Allowance) -> list[Request]:
        known, progress, schedule = self.known, self._progress, self._progress.schedule
        allowance = allowance_for(known, schedule, left, self.spent)
        composer, progress.learning = Composer(known, allowance, progress.rounds + 1), False
        match schedule.stage:
            case "pilot" | "explore":
                sheet = composer.explore(left, pilot=schedule.stage == "pilot")
            case "refine":
                sheet, progress.learning = composer.refine(self._generations.count, schedule)
            case "race":
                sheet = composer.race(schedule.count("race"))
            case "confirm":
                sheet, left_out = confirmation(known, progress, allowance, left)
                self.publish(left_out=left_out)
            case _:
                return tomography(known, progress, left)
        requests = sheet.within(left)
        wanted = {"search", "probe"} if schedule.stage == "refine" else _NEWS
        return requests if any(request.role in wanted for request in requests) else []

    def _move_on(self, measured: list[Measured]) -> None:
        """Draw the round's conclusions, and go to the next."""
        known, progress, schedule = self.known, self._progress, self._progress.schedule
        stage = schedule.stage
        schedule.advance()
        if stage == "process":
            self.publish(**matrices(progress, measured))
        elif stage == "confirm":
            self._report(conclusions(known, progress, measured), final=True)
        elif stage == "refine":
            was_generation = self._generations.note(measured, progress.learning, self)
            if not (measured or schedule.paced) or not schedule.count(*SEARCHING):
                self.publish(ended_by=self._generations.why_over())
                schedule.end_search(early=False)
            if was_generation:
                self._take_stock()
        elif measured:
            self._take_stock()

    def _take_stock(self) -> None:
        """Say where things stand, and suit the references and the schedule to it."""
        known, progress, schedule = self.known, self._progress, self._progress.schedule
        pairs = zip(confirm.finalists_of(known), known.rankings, strict=True)
        self._report([confirm.provisional(known, *pair) for pair in pairs], final=False)
        if not known.readings.noisy:
            return
        for leader in filter(None, (known.rankings[0].rival, known.rankings[0].winner)):
            known.references.offer(leader.member)
        if progress.rounds == 1 and not schedule.paced and schedule.stage in SEARCHING:
            # Only now, with a repeat, may a backend have shown that it is noisy.
            progress.schedule = schedule_for(known, Allowance.of(self.plan, self.spent))
        elif schedule.paced and not (known.model_proposes or self.plan.stop.rounds):
            # With no model that explains the scores, learning takes more generations.
            spare = MOST_ROUNDS - progress.rounds - len(schedule.ahead)
            if progress.learning and spare > 0 and schedule.count("refine") >= 3:
                schedule.add("refine", spare)

    def _start_over(self, number: int) -> None:
        """After a jump, nothing from before that evaluation is compared with what follows."""
        known, progress, schedule = self.known, self._progress, self._progress.schedule
        known.forget_all_before(number)
        progress.changed_in = progress.rounds
        progress.learning &= known.learner is not None
        if known.model.possible and schedule.paced and schedule.count("refine") >= 3:
            schedule.ahead[1] = ("explore", 2 * schedule.ahead[1][1])
        elif schedule.stage == "race" and progress.rounds + len(schedule.ahead) <= MOST_ROUNDS:
            schedule.add("race", 1)

    def _report(self, found: list[Conclusion], final: bool) -> None:
        known, progress = self.known, self._progress
        for time, conclusion in enumerate(found):
            standings = progress.standings[time]
            if now := summary.standing(known, time, conclusion, self.spent):
                standings[:] = [row for row in standings if row[0] < now.round] + [list(now)]
            if len(standings) > _MOST_STANDINGS:
                del standings[1:-1:2]
            meta = summary.meta_of(known, time, conclusion)
            meta |= {"standings": standings, "caveats": list(dict.fromkeys(progress.caveats))}
            if final:
                warnings = summary.warnings_of(known, time, conclusion)
                if not conclusion.confirmed:
                    warnings.append(
                        "The budget left no room for fresh shots, so there is no verdict."
                    )
                for warning in warnings:
                    self.say("warning", warning)
                meta["caveats"] += warnings + summary.remarks_of(known, time)
                meta["diagnosis"] = summary.diagnosis_of(known, time, conclusion)
            self.publish(**{key_at(time, key): value for key, value in meta.items()})
        self.publish(tuned=True, qubit=known.model.qubit and known.model.qubit.to_json())

    def _phase(self) -> Phase:
        stage = self._progress.schedule.stage
        if stage in ("pilot", "explore") and not self._generations.count:
            return "scout" if self.plan.storage_time and self._progress.rounds else "baselines"
        return "search" if stage in SEARCHING else "finale"

    def finish(self) -> bool:
        self._finishing = True
        return self._progress.schedule.stage not in SEARCHING

    def reopen(self) -> None:
        self._progress.schedule = schedule_for(self.known, Allowance.of(self.plan, self.spent))
        self._generations.be_patient_again()
        self.publish(ended_by=None, process_best=None, process_baseline=None)

    def state(self) -> dict[str, Any]:
        known, arrays = history.saved(self.known)
        facts = [self._progress.to_json(), self._generations.state(), known]
        return {"search": json.dumps(facts), **arrays}

    def restore(self, run: RunReader, state: dict[str, Any], batches: int) -> None:
        if state:
            progress, generations, known = json.loads(str(state["search"]))
            self._progress, self._begun = Progress.from_json(progress), True
            self._generations.restore(generations)
            history.restore(self.known, known, state)
        else:
            self._reads_start, self._generations.count = needs_start(run), len(run.generations())
            history.restore_older(self.known, run)
        self.generation = self._generations.count
        history.replay(self.known, run, batches, self._progress.rounds)
        if not state:
            self.known.model.refit(0)
