"""Finding the best known family at its best spacing: the rival to beat."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice, zip_longest

import numpy as np

from labdd._record.rows import Baseline, Family
from labdd._sequences.families import Member
from labdd._sequences.timing import Timing
from labdd._strategies.search.goal import Goal
from labdd._strategies.search.model import Model
from labdd._strategies.search.ranking import Ranking
from labdd._strategies.search.readings import Readings
from labdd._strategies.search.statistics import Estimate

_SURVEYED, _PREDICTED = 600, 2000  # Pairs of family and spacing.
_PEAKS = 40  # The best of those, around which every whole number of cycles is predicted too.
_OF_ONE_FAMILY = 4  # Among the nominees, in case the model flatters one family.
_NEIGHBOURS = 45
_ROBUST = ("XY16", "XY8", "KDD", "EDD8", "XY4")


class Families:
    def __init__(self, goal: Goal, readings: Readings, model: Model, repeats: bool) -> None:
        self._goal, self._readings, self._model, self._repeats = goal, readings, model, repeats
        self.fitting = goal.catalogue.first()
        """Every member that fits the user's own cycle. All of them are measured."""

    @cached_property
    def listed(self) -> list[Member]:
        """In the order in which to try them blind: any first part covers families and spacings."""
        spread = self._goal.catalogue.spread(_SURVEYED) if self._repeats else []
        return list(dict.fromkeys([*distinct(self.fitting), *self._others(spread)]))

    def _others(self, members: Iterable[Member]) -> list[Member]:
        spelt = {member.played for member in self.fitting}
        return [member for member in members if member.played not in spelt]

    def reference(self) -> Member | None:
        """A robust one with a middling number of pulses, chosen before anything is known."""
        robust = [member for member in self.listed[:200] if member.family in _ROBUST]
        ranked = sorted(robust or self.listed[:1], key=lambda member: member.pulses)
        return ranked[len(ranked) * 2 // 3] if ranked else None

    def unmeasured(self, members: Iterable[Member]) -> list[Member]:
        return [member for member in dict.fromkeys(members) if not self._readings.score(member)]

    def nominees(self) -> list[Member]:
        """The model's. It sees peaks that are too narrow for a survey to hit."""
        if not self._model.useful:
            return []
        catalogue = self._goal.catalogue
        ranked = self._by_model(catalogue.spread(_PREDICTED))[: 10 * _PEAKS]
        beside = chain.from_iterable(map(catalogue.beside, ranked[:_PEAKS]))
        counts: dict[str, int] = {}
        found = []
        for member in self._by_model(list(dict.fromkeys([*ranked, *beside]))):
            counts[member.family] = counts.get(member.family, 0) + 1
            if counts[member.family] <= _OF_ONE_FAMILY:
                found.append(member)
        return found

    def _by_model(self, members: Sequence[Member]) -> list[Member]:
        pairs = [
            (e.score, m) for m, e in zip(members, self._model.expect(members), strict=True) if e
        ]
        return [member for _, member in sorted(pairs, key=lambda pair: pair[0])]

    def untried(self, ranking: Ranking, count: int) -> list[Member]:
        """For a round with room for so many: the leaders' neighbours, and more of the survey.

        A model that is trusted needs few of them, and the survey only where it has no view.
        """
        leaders = [contender.member for contender in ranking.families[:3]]
        turns = zip_longest(*map(self._goal.catalogue.around, leaders))
        near = self.unmeasured(filter(None, islice(chain.from_iterable(turns), _NEIGHBOURS)))
        if not self._readings.noisy:
            return near
        if not self._model.trusted:
            return by_turns(near, self.unmeasured(self.listed))[: count // 2]
        pairs = zip(self.listed, self._model.expect(self.listed), strict=True)
        unforeseen = self.unmeasured(member for member, expected in pairs if not expected)
        return by_turns(near[: count // 8], unforeseen[: count // 4])

    def contenders(self, ranking: Ranking, count: int) -> list[Member]:
        """Those that could still be the best, whether measured or only predicted."""
        hopes = {c.member: c.estimate.at_best for c in ranking.families[: 4 * count]}
        nominees = self.unmeasured(self.nominees()[: 2 * count])
        for member, expected in zip(nominees, self._model.expect(nominees), strict=True):
            hopes[member] = expected.at_best if expected else np.inf
        best = [c.member for c in ranking.families[: -(-count // 4)]]
        stale = [member for member in ranking.stale if member.family]
        return by_turns(distinct_in_order([*best, *sorted(hopes, key=hopes.__getitem__)]), stale)[
            :count
        ]

    def table(self, timing: Timing | None) -> list[Family]:
        held = [m for m in self._readings.of if m.family and self._goal.holds(m)]
        scores = {m: score for m in held if (score := self._readings.score(m))}
        rows = summarise([*self.fitting, *self._others(held)], scores, timing)
        return sorted(rows, key=lambda row: row.score + 2 * row.error)


def by_turns(*lists: Iterable[Member]) -> list[Member]:
    return list(dict.fromkeys(filter(None, chain.from_iterable(zip_longest(*lists)))))


def distinct_in_order(members: Iterable[Member]) -> list[Member]:
    """Families may share a sequence."""
    found: dict[object, Member] = {}
    for member in members:
        found.setdefault(member.played, member)
    return list(found.values())


def distinct(members: Sequence[Member]) -> list[Member]:
    """One of each sequence, taking the families in turn so that a cut leaves some of each."""
    families: dict[str, list[Member]] = {}
    for member in members:
        families.setdefault(member.family, []).append(member)
    return distinct_in_order(by_turns(*families.values()))


def as_baseline(member: Member, estimate: Estimate, timing: Timing | None) -> Baseline:
    space = member.space
    return Baseline(
        *(space.format(member.indices), *estimate, member.family, space.length, space.mirror),
        slot=timing.slot_of(space) if timing else None,
        cycles=member.cycles,
    )


def summarise(
    members: Sequence[Member], scores: Mapping[Member, Estimate], timing: Timing | None
) -> list[Family]:
    """A row for each family and spacing. Members that spell one sequence each count in the mean."""
    of_sequence = {member.played: score for member, score in scores.items()}
    rows: dict[object, list[Baseline]] = {}
    for member in members:
        if score := of_sequence.get(member.played):
            row = rows.setdefault((member.family, member.space.length * member.cycles), [])
            row.append(as_baseline(member, score, timing))
    return [
        Family(
            **vars(min(row, key=lambda b: b.score + 2 * b.error)),
            mean=float(np.mean([b.score for b in row])),
        )
        for row in rows.values()
    ]
