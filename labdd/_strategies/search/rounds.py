"""What each kind of round measures before the confirmation, and how it shares its shots."""

from __future__ import annotations

from math import inf

import numpy as np

from labdd._sequences.families import Member
from labdd._strategies.base import Allowance
from labdd._strategies.search.explore import probes, probing_places, random_members
from labdd._strategies.search.families import by_turns, distinct
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.proposals import places_to_try, propose
from labdd._strategies.search.schedule import ENDING, Schedule
from labdd._strategies.search.shots import add_references, sheet_for
from labdd._strategies.search.sizing import MOST_READINGS, REFERENCES, Sheet, overhead_of

# The readings that a round aims at. Models pool many brief ones better than a few long ones.
READINGS = {"pilot": 200, "explore": 400, "proposals": 120, "learning": 300, "race": 64}
# Of a round of proposals, to keep the fit honest and to judge it on; and where time is the limit.
_PROBES, _TIMED_PROBES = 0.2, 0.35
_HINTS = 0.15  # Of a first round, for an earlier run's leaders.
# The families' share: while exploring; once the search is clearly ahead; and while it is not.
_SURVEY, _AHEAD, _BEHIND = 0.3, 0.2, 0.45
_TUNING = 0.08  # Their share of a generation that takes its own size.
_CLEAR_GAIN, _HOPELESS = 0.2, -0.5
_FINALISTS = {3: 24, 2: 12, 1: 4}  # Of each kind, by the races that are left.


class Composer:
    """Draws up the round of that number, within its allowance."""

    def __init__(self, known: Knowledge, allowance: Allowance, number: int) -> None:
        self._known, self._allowance, self._number = known, allowance, number
        self._rng = np.random.default_rng([known.plan.seed, number])
        self._noisy = known.readings.noisy
        self._limited = min(allowance.evaluations, allowance.shots, allowance.qubit_time) < inf

    def explore(self, left: Allowance, pilot: bool) -> Sheet:
        """Random trains for the fit, and a first look at the families."""
        known, readings = self._known, READINGS["pilot" if pilot else "explore"]
        if known.model.possible:
            trains = self._probes(MOST_READINGS if self._limited else readings)
        else:  # A few on each rung show where the ladder should start.
            places = probing_places(known.goals[0], blind=True)
            trains = random_members(places, 8 * len(places), self._rng) if places[1:] else []
        listed = by_turns(*(own.unmeasured(own.listed) for own in known.families))
        sheet = sheet_for(known, self._allowance, readings, trains or listed)
        # The families that fit a given space are the least that a verdict needs.
        due = by_turns(*(own.unmeasured(distinct(own.fitting)) for own in known.families))
        with sheet.widened(left.times((1 - ENDING * self._noisy) / 2) if due else None):
            add_references(known, sheet, self._number)
            sheet.add("baseline", due)
        hints = by_turns(*known.earlier.hints) if self._number == 1 else []
        sheet.add("scout", [member for member in hints if not member.family], _HINTS)
        hopes = [member for member in hints if member.family] + self._hopes(readings // 8)
        families = [member for member in by_turns(hopes, listed) if member not in due]
        if known.model.possible:
            sheet.add("baseline", families[: 2 * readings], _SURVEY)
            sheet.add("scout", trains)
        else:
            sheet.add("scout", trains, 1 - _SURVEY)
            sheet.add("baseline", families[: MOST_READINGS if self._noisy else readings // 4])
        return sheet

    def refine(self, turn: int, schedule: Schedule) -> tuple[Sheet, bool]:
        """Proposals, and the families' best hopes. Also returns whether the learner has a part."""
        known, paced = self._known, schedule.paced
        by_model = known.model_share(turn)
        learner = None if by_model == 1 else known.learner or known.start_learner()
        if learner:
            readings = READINGS["learning"] if paced else learner.optimizer.size
            sample = [Member("", learner.space, (0,) * learner.space.free, learner.rung)]
        else:
            readings = max(READINGS["proposals"], 0 if paced else known.readings.count // 8)
            sample = known.stand_ins()
        sheet = sheet_for(known, self._allowance, readings, sample, own_size=not paced)
        most = MOST_READINGS if paced and self._limited else readings
        if not (learner and learner.probing):
            add_references(known, sheet, self._number)
            self._add_families(sheet, most, paced)
        if by_model and not self._add_proposals(sheet, turn, by_model, most):
            learner = known.learner or known.start_learner()  # The model has no view of the space.
        # With no race to follow, this is the last chance to measure for the whole storage time.
        last = not schedule.count("race") and schedule.count("refine") == 1 and paced
        return sheet, bool(
            learner and learner.fill(sheet, paced and self._limited, self._noisy, last)
        )

    def race(self, races_left: int) -> Sheet:
        """The best of both kinds get more shots, and each round there are fewer."""
        known, count = self._known, _FINALISTS[min(races_left, 3)]
        readings = READINGS["race"] * len(known.goals) if known.plan.shots else MOST_READINGS
        sheet = sheet_for(known, self._allowance, readings, known.stand_ins(), brief=False)
        add_references(known, sheet, self._number)
        for time, (ranking, own) in enumerate(zip(known.rankings, known.families, strict=True)):
            candidates, rivals = known.contenders(time, count), own.contenders(ranking, count)
            if not self._noisy:  # Only newcomers have anything to show.
                sheet.add("search", own.unmeasured(candidates))
                sheet.add("baseline", own.unmeasured(rivals))
                continue
            # The shots go to the kind that is likely to be played.
            theirs = (
                0.35 if ranking.gain > _CLEAR_GAIN else 0.65 if ranking.gain > _HOPELESS else 0.85
            )
            theirs = theirs if rivals and candidates else float(bool(rivals))
            for members, share in ((candidates, 1 - theirs), (rivals, theirs)):
                sheet.add("race", members, share * (1 - REFERENCES) / len(known.goals), readings)
        return sheet

    def _probes(self, count: int) -> list[Member]:
        known = self._known
        timed = known.plan.stop.qubit_time and known.merit.timing
        overhead = overhead_of(known.merit, known.stand_ins()[0]) if timed else None
        longest = max(known.goals, key=lambda goal: goal.storage)
        return probes(longest, known.model, count, overhead, self._rng)

    def _add_proposals(self, sheet: Sheet, turn: int, share: float, most: int) -> int:
        known, times, added = self._known, len(self._known.goals), 0
        room = min(sheet.room(known.stand_ins()), most)
        if known.plan.stop.qubit_time:  # Short trains are cheap, so many more of them fit.
            sheet.add("scout", self._probes(READINGS["explore"] // 2), _TIMED_PROBES * share)
        else:
            sheet.add("scout", self._probes(max(room // 4, 8)), _PROBES * share)
        each = max(int(share * min(sheet.room(known.stand_ins()), room) / times), 1)
        count = max(min(each // 2 if self._noisy else each, 200), 1)
        for goal, ranking, own in zip(known.goals, known.rankings, known.families, strict=True):
            places, seed = places_to_try(goal, ranking, turn), int(self._rng.integers(2**31))
            found = propose(known.model, places, known.leaders(), count + 20, seed)
            if self._noisy and found:  # The leaders get another look.
                found = by_turns(
                    found[:count], [c.member for c in ranking.candidates[: count // 8]]
                )
                added += sheet.add("search", found, most=each)
            else:
                added += sheet.add("search", own.unmeasured(found)[:count])
        return added

    def _add_families(self, sheet: Sheet, readings: int, paced: bool) -> None:
        known = self._known
        for ranking, own in zip(known.rankings, known.families, strict=True):
            ahead = ranking.gain > _CLEAR_GAIN or not known.model.useful
            share = (_AHEAD if ahead or not paced else _BEHIND) / len(known.goals)
            count = sheet.room(known.stand_ins(), share)
            count = min(count, int(readings * (share if paced else _TUNING)), MOST_READINGS)
            hopes, untried = (
                own.contenders(ranking, max(count // 2, 4)),
                own.untried(ranking, count),
            )
            if self._noisy:
                sheet.add("baseline", by_turns(hopes, untried), share, most=count)
            else:
                sheet.add("baseline", by_turns(own.unmeasured(hopes), untried)[:count], share)

    def _hopes(self, count: int) -> list[Member]:
        pairs = zip(self._known.families, self._known.rankings, strict=True)
        hopes = by_turns(*(own.contenders(ranking, count) for own, ranking in pairs))
        return hopes if self._noisy else self._known.families[0].unmeasured(hopes)
