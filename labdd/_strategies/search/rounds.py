"""What each kind of round measures before the confirmation, and how it shares its shots."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from labdd._models import covers
from labdd._sequences.families import Member
from labdd._strategies.base import Allowance, cost_of
from labdd._strategies.search.explore import probes, probing_places, random_members
from labdd._strategies.search.families import by_turns, distinct
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.proposals import places_to_try, propose
from labdd._strategies.search.sizing import Sheet, requests_for, shots_in_all
from labdd._study.optimizers import LstmSettings

# The readings that a round aims at. Models pool many brief ones better than a few long ones.
READINGS = {"explore": 400, "proposals": 120, "learning": 300, "race": 64}
_MOST_READINGS = 1000
_BLURRED = 0.06  # A good sequence's score with a larger error tells nothing by itself.
_FEWEST_SHOTS = 8
_REFERENCES = 0.06  # Of each round.
_PROBES = 0.2  # Of a round of proposals, to keep the fit honest, and to judge it on.
# The families' share: while exploring; once the search is clearly ahead; and while it is not.
_SURVEY, _AHEAD, _BEHIND = 0.3, 0.2, 0.45
_CLEAR_GAIN = 0.2
_TUNING = 0.08  # The families' share of a generation that takes its own size.
_FINALISTS = {3: 24, 2: 12, 1: 4}  # Of each kind, by the races that are left.


class Composer:
    """Draws up one round within its allowance."""

    def __init__(self, known: Knowledge, allowance: Allowance, number: int) -> None:
        self._known, self._plan, self._merit = known, known.plan, known.merit
        self._allowance, self._number = allowance, number
        self._rng = np.random.default_rng([known.plan.seed, number])
        self._noisy = known.readings.noisy
        self._repeats = _MOST_READINGS if self._noisy else 1

    def explore(
        self, readings: float = READINGS["explore"], floor: Allowance | None = None
    ) -> Sheet:
        """Random trains for the fit, and a first look at the families.

        `floor` is what the families that fit a given space may take, if they need it.
        """
        known, goal = self._known, self._known.goals[0]
        if known.model.possible:
            trains = probes(goal, known.model, _MOST_READINGS, self._overhead(), self._rng)
        else:  # A few on each rung show where the ladder should start.
            places = probing_places(goal, blind=True)
            trains = random_members(places, 8 * len(places), self._rng) * (len(places) > 1)
        families = by_turns(*(f.unmeasured(f.listed) for f in known.families))
        due = by_turns(*(f.unmeasured(distinct(f.fitting)) for f in known.families))
        sheet = self._sheet(readings, trains or families, floor if due else None)
        self._add_references(sheet)
        sheet.add("baseline", due)
        sheet.narrow(self._allowance)
        hints = by_turns(
            *(f.unmeasured(h) for f, h in zip(known.families, known.earlier.hints, strict=True))
        )
        sheet.add("scout", [member for member in hints if not member.family], 0.15)
        families = by_turns(
            [m for m in hints if m.family], families, self._tuning(_MOST_READINGS // 8)
        )
        families = [member for member in families if member not in due]
        if known.model.possible:
            sheet.add("baseline", families[: int(2 * readings)], _SURVEY)
            sheet.add("scout", trains[: _MOST_READINGS if self._limited else int(readings)])
        else:
            sheet.add("scout", trains, 0.4)
            sheet.add("baseline", families[: _MOST_READINGS if self._noisy else 60])
        return sheet

    def refine(self, turn: int, paced: bool, last: bool) -> tuple[Sheet, bool]:
        """Proposals, and the families' best hopes. Also returns whether the learner has a part."""
        known = self._known
        by_model = 0.0 if not known.model_proposes else 0.5 if self._doubted(turn) else 1.0
        learner = known.learner if by_model == 1 else known.learner or known.start_learner()
        if by_model == 1 or learner is None:
            readings, sample = READINGS["proposals"], self._usual()
        else:
            readings = READINGS["learning"]
            sample = [Member("", learner.space, (0,) * learner.space.free, learner.rung)]
        if not paced:
            readings = (
                learner.optimizer.size
                if learner and by_model < 1
                else max(readings, known.readings.count // 8)
            )
        sheet = self._sheet(readings, sample, stated=not paced)
        if not (learner and learner.probing):
            self._add_references(sheet)
            self._add_families(sheet, readings, paced)
        if by_model:
            self._add_proposals(sheet, turn, by_model, readings)
        if by_model == 1 or learner is None:
            return sheet, False
        return sheet, learner.fill(sheet, 1.0, paced and self._limited, self._noisy, last)

    def race(self, races_left: int) -> Sheet:
        """The best of both kinds get more shots, and each round there are fewer."""
        known, count = self._known, _FINALISTS[min(races_left, 3)]
        readings = READINGS["race"] * len(known.goals)
        sheet = self._sheet(readings if self._plan.shots else inf, self._usual(), brief=False)
        self._add_references(sheet)
        most = readings if self._plan.shots else self._repeats
        for k, (ranking, families) in enumerate(zip(known.rankings, known.families, strict=True)):
            candidates, rivals = self._finalists(k, count), families.contenders(ranking, count)
            if not self._noisy:
                candidates, rivals = families.unmeasured(candidates), families.unmeasured(rivals)
            share = 0.35 if ranking.gain > _CLEAR_GAIN else 0.65 if ranking.gain > -0.5 else 0.85
            share *= bool(rivals)
            for members, own in ((candidates, 1 - share), (rivals, share if candidates else 1)):
                own *= (1 - _REFERENCES) / len(known.goals)
                repeats = -(-most // len(members)) if self._noisy and members else 1
                role = "race" if self._noisy else "baseline" if members is rivals else "search"
                sheet.add(role, members, own if self._noisy else 1, repeats)
        return sheet

    def _finalists(self, time: int, count: int) -> list[Member]:
        """The leaders, with newcomers that have not yet had their chance at this storage time."""
        known, goal, ranking = self._known, self._known.goals[time], self._known.rankings[time]
        others = [*(known.learner.climbers[:4] if known.learner else ()), *known.leaders()]
        fresh = known.families[time].unmeasured(filter(None, map(goal.filled, others[:24])))
        ranked = [contender.member for contender in ranking.candidates[:count]]
        played = known.earlier.played[time]
        fresh = fresh[: count if not ranked or ranking.stale else count // 3]
        return by_turns(ranked, [played] if played and not played.family else [], fresh)[:count]

    def _doubted(self, turn: int) -> bool:
        """Whether the model has had its chance, and does not explain the scores."""
        return not self._known.model.trusted and turn >= 1

    def _add_proposals(self, sheet: Sheet, turn: int, share: float, readings: int) -> None:
        known, goals = self._known, self._known.goals
        room = min(sheet.room(self._usual(), 1.0), _MOST_READINGS if self._limited else readings)
        trains = probes(goals[0], known.model, max(room // 4, 8), self._overhead(), self._rng)
        sheet.add("scout", trains, _PROBES * share)
        room = int(min(sheet.room(self._usual(), 1.0), room) * share)
        count = max(min(room // 2 if self._noisy else room, 200) // len(goals), 1)
        for k, (goal, ranking) in enumerate(zip(goals, known.rankings, strict=True)):
            seed = int(self._rng.integers(2**31))
            places = places_to_try(goal, ranking, turn)
            found = propose(
                known.model, places, known.leaders(), count + 20 * (not self._noisy), seed
            )
            if self._noisy:
                found = by_turns(
                    found[:count], [c.member for c in ranking.candidates[: count // 8]]
                )
            else:
                found = known.families[k].unmeasured(found)[:count]
            sheet.add(
                "search",
                found,
                share / (len(goals) - k),
                self._repeats,
                of_rest=True,
                most=room // len(goals) or 1,
            )

    def _add_families(self, sheet: Sheet, readings: int, paced: bool) -> None:
        known = self._known
        for ranking, families in zip(known.rankings, known.families, strict=True):
            share = _AHEAD if ranking.gain > _CLEAR_GAIN or not known.model.useful else _BEHIND
            share = (share if paced else _TUNING) / len(known.goals)
            count = min(int(share * readings), _MOST_READINGS)
            count = min(count, sheet.room(self._usual(), share if paced else 0.2))
            hopes = families.contenders(ranking, max(count // 2, 4))
            tried = families.neighbours(ranking)
            if not self._noisy:
                hopes = families.unmeasured(hopes)
            elif known.model.trusted:
                unforeseen = (m for m in families.listed if not covers(m.space))
                tried = by_turns(tried[: count // 8], families.unmeasured(unforeseen)[: count // 4])
            else:
                tried = by_turns(tried, families.unmeasured(families.listed))[: count // 2]
            chosen = by_turns(hopes, tried)
            most = _MOST_READINGS if paced and self._limited else count
            sheet.add("baseline", chosen, share if paced else 0.2, self._repeats, most=most)

    def _tuning(self, count: int) -> list[Member]:
        known = self._known
        own = (
            f.contenders(r, count // 4) for f, r in zip(known.families, known.rankings, strict=True)
        )
        found = by_turns(*own)
        return found if self._noisy else known.families[0].unmeasured(found)

    def _add_references(self, sheet: Sheet) -> None:
        add_references(self._known, sheet, self._number)

    def _usual(self) -> list[Member]:
        """Readings for the whole of each storage time, to tell what they cost."""
        places = [goal.given or goal.places.first() for goal in self._known.goals]
        return [Member("", p.space, (0,) * p.space.free, p.cycles) for p in places if p]

    def _overhead(self) -> float | None:
        """Where the qubit's time is the limit: the slots that a shot takes beside its train."""
        if not (self._plan.stop.qubit_time and self._merit.timing):
            return None
        (long, *_), shots = self._usual(), 1000
        once, twice = (
            cost_of(self._merit, requests_for("search", [m] * 64, shots)).qubit_time
            for m in (long, Member("", long.space, long.indices, 2 * long.cycles))
        )
        return (
            max(long.duration * (2 * once - twice) / (twice - once), 0.0) if twice > once else None
        )

    @property
    def _limited(self) -> bool:
        return (
            min(self._allowance.evaluations, self._allowance.shots, self._allowance.qubit_time)
            < inf
        )

    def _sheet(
        self,
        readings: float,
        sample: Sequence[Member],
        floor: Allowance | None = None,
        *,
        stated: bool = False,
        brief: bool = True,
    ) -> Sheet:
        """With the shots that make about so many readings. If `stated`, they are `measure.shots`."""
        plan, allowance, shots = self._plan, self._allowance, self._plan.shots
        widest = Allowance(*map(max, allowance, floor)) if floor else allowance
        if shots is None:
            return Sheet(self._merit, widest, None)
        total = shots_in_all(self._merit, allowance, sample)
        if total == inf or (stated and plan.shots_stated and total >= shots):
            return Sheet(self._merit, widest, shots)
        wanted = total / max(min(readings, allowance.evaluations), 1)
        if brief and plan.shots_stated:  # More candidates are worth more than longer looks.
            wanted = min(
                wanted, max(shots, total / max(min(_MOST_READINGS, allowance.evaluations), 1))
            )
        pools = isinstance(plan.optimizer, LstmSettings) and plan.optimizer.screen
        fewest = max(_FEWEST_SHOTS, shots / (8 if pools else 4) if plan.shots_stated else 0)
        best = self._known.rankings[0].rival
        variance = self._known.readings.shot_variance(best.estimate.score if best else 0.0)
        fewest = max(
            fewest, (variance or getattr(self._merit, "shot_noise", 0.0) ** 2) / _BLURRED**2
        )
        return Sheet(self._merit, widest, max(wanted, min(fewest, total / 4)))


def add_references(known: Knowledge, sheet: Sheet, number: int, most: int = 16) -> None:
    """With exact scores one reading is enough, but the first round takes two, to look for noise."""
    if not (members := known.references.members):
        return
    ends = 2 if known.readings.noisy or number == 1 else 1
    room = sheet.room(members, _REFERENCES)
    if sheet.room(members) < 4 * ends:  # The round is too small to spare any.
        return
    count = min(room // 2, most) if known.readings.noisy and sheet.shots else 1
    # The first is listed once, for the record's sake. Its companions show a change better.
    companions = (members[:0:-1] * count)[: count - 1]
    sheet.add_at_both_ends(
        "reference", members[:1] * (1 if companions else max(count, 1)), ends == 2
    )
    sheet.add_at_both_ends("refresh", companions)
