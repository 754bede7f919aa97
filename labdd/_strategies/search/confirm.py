"""The finalists are measured afresh, and that alone gives the scores and the verdict.

The best noisy score is partly luck, so no shot that chose anything may be reported.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import Scores
from labdd._record.rows import Choice, Verdict
from labdd._sequences.families import Member
from labdd._strategies.base import Allowance, Measured
from labdd._strategies.search.explore import random_members
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.ranking import Contender, Ranking, ties
from labdd._strategies.search.schedule import SHARES
from labdd._strategies.search.shots import add_references
from labdd._strategies.search.sizing import Sheet, shots_in_all
from labdd._strategies.search.statistics import Estimate, exact_verdict, noisy_verdict, pooled

_TURNS, _TURNS_WITHOUT_SHOTS = 12, 256
_FEWEST_SHOTS = 50  # In one reading, so that its error bar means something.
_TUNING = 0.03  # The race may leave a family this far from its best, which is no gain of ours.
_GAIN = 3 * _TUNING  # A smaller gain is not worth leaving a known family for.
_KEPT_GAIN = 0.7  # A winner is chosen where the model flatters it, so it shows about this share.
_SURE = 5.5  # The standard errors that the expected gain should span, for the verdict to show it.
_STILL_GOOD = 0.1  # The share by which an earlier sequence may trail, beyond noise.
_REPLACE = 2.33  # That noise, in standard errors: a test at 1%, as for the verdict.
_CHANGE = 1.5  # The standard errors by which a new sequence must lead, to replace the user's.
_WEIGHTS = (0.6, 3.5)  # How far the confirmation's share may shrink or grow for that.


class Finalists(NamedTuple):
    """For one storage time: the search's best, the best family, and what the user plays already."""

    winner: Member | None
    rival: Member | None
    played: Member | None

    @property
    def pair(self) -> list[Member]:
        """The two that the verdict is about."""
        return self._replace(played=None).members

    @property
    def members(self) -> list[Member]:
        return list({member.played: member for member in filter(None, self)}.values())


class Conclusion(NamedTuple):
    """`scores` has those finalists that were measured, by what they play."""

    finalists: Finalists
    scores: dict[object, Estimate]
    verdict: Verdict | None
    confirmed: bool
    pick: Contender | None
    why: Choice | None


def finalists_of(known: Knowledge) -> list[Finalists]:
    found = []
    for goal, ranking, played in zip(
        known.goals, known.rankings, known.earlier.played, strict=True
    ):
        # With very few rounds, no candidate may have been measured for the whole time.
        others = [*(known.learner.climbers if known.learner else ()), *known.leaders()]
        usual = goal.given or goal.usual
        others += random_members([usual], 1, np.random.default_rng(0)) if usual else []
        untried = (member for member in map(goal.filled, others) if member)
        winner = ranking.winner.member if ranking.winner else next(untried, None)
        found.append(Finalists(winner, ranking.rival and ranking.rival.member, played))
    return found


def weight(known: Knowledge, left: Allowance, others: float) -> float:
    """The confirmation's, beside the `others` ahead: enough to show the gain that is expected."""
    usual, needed = SHARES["confirm"] * math.sqrt(len(known.goals)), 0.0
    if not known.readings.noisy:
        return usual / 100
    for ranking in known.rankings:
        if ranking.winner and ranking.rival and ranking.gain > _GAIN:
            family = ranking.rival.estimate.score
            gap = (_KEPT_GAIN * ranking.gain - _TUNING) * abs(family)
            shots = 4 * known.readings.shot_variance(family) * (_SURE / gap) ** 2
            needed += shots / max(shots_in_all(known.merit, left, [ranking.rival.member]), 1)
    if not known.plan.shots or not any(ranking.candidates for ranking in known.rankings):
        return usual
    wanted = others * needed / max(1 - needed, 0.01)
    return min(max(wanted, _WEIGHTS[0] * usual), _WEIGHTS[1] * usual)


def fresh_readings(
    known: Knowledge, finalists: Sequence[Finalists], allowance: Allowance, number: int
) -> Sheet:
    """In the order AB BA AB …, so that a drift falls on both alike."""
    merit, everyone = known.merit, [member for own in finalists for member in own.members]
    if not known.readings.noisy:
        sheet = Sheet(merit, allowance, None)
        sheet.add("confirm", [m for m in everyone if known.readings.score(m) is None])
        return sheet
    most = _TURNS if known.plan.shots else _TURNS_WITHOUT_SHOTS
    turns = int(min(most, max((allowance.evaluations - 2) // len(everyone), 1)))
    shots = known.plan.shots and shots_in_all(merit, allowance, everyone)
    if shots:
        turns = int(max(min(turns, shots / len(everyone) // _FEWEST_SHOTS), 1))
        shots /= turns * len(everyone) + 2 * (turns >= 4)
    while True:
        # In eighths, so that briefer readings can share the upload.
        sheet = Sheet(merit, allowance, shots // 8 * 8 if shots and shots > 160 else shots)
        if turns >= 4:
            add_references(known, sheet, number, most=1)
        for turn in range(turns):
            for own in finalists:
                sheet.add_singly("confirm", own.members[:: -1 if turn % 2 else 1])
        if (fits := sheet.fits()) >= 1:
            return sheet
        if sheet.shots and sheet.shots > 1 and allowance.evaluations >= sheet.evaluations:
            shots = min(sheet.shots * fits, sheet.shots - 1)
        elif turns := turns - 1:
            continue
        else:
            return Sheet(merit, allowance, shots)


def conclude(
    known: Knowledge, finalists: Finalists, ranking: Ranking, measured: Sequence[Measured]
) -> Conclusion:
    """From the confirmation's round. `ranking` must already know of it."""
    noisy, readings = known.readings.noisy, {}
    for member in finalists.members:
        own = [
            scores
            for request, scores, _ in measured
            if request.role == "confirm"
            and (request.space, tuple(request.indices[0].tolist()), request.cycles) == member.played
        ]
        exact = None if noisy else known.readings.score(member)
        if exact or (own and noisy):
            values = [exact] if exact else [(s.values[0], s.errors[0]) for s in own]
            readings[member.played] = Scores(*zip(*values, strict=True))
    scores: dict[object, Estimate] = {key: pooled(own) for key, own in readings.items()}
    winner, rival, _ = finalists
    if not winner or not all(member.played in scores for member in filter(None, (winner, rival))):
        return provisional(known, finalists, ranking)
    verdict: Verdict | None = None
    if rival:
        margin = _unequal(winner, rival)
        verdict = exact_verdict(scores[winner.played].score, scores[rival.played].score, margin)
        if noisy:
            margin += _TUNING * known.merit.takes_cycles
            verdict = noisy_verdict(readings[winner.played], readings[rival.played], margin)
        verdict = "tie" if winner.played == rival.played else verdict
    pick, why = _choose(finalists, verdict, ranking, scores)
    return Conclusion(finalists, scores, verdict, True, Contender(pick, scores[pick.played]), why)


def _unequal(winner: Member, rival: Member) -> float:
    """The share of a score that the difference of their storage times could explain."""
    return 2 * abs(winner.duration / rival.duration - 1)


def _choose(
    finalists: Finalists, verdict: Verdict | None, ranking: Ranking, fresh: dict[object, Estimate]
) -> tuple[Member, Choice | None]:
    """On a tie: what the user plays already, the likelier gain, or the fewest pulses.

    A tie in the verdict may only mean too few shots, so all that is known must show one too.
    """
    winner, rival, played = finalists
    assert winner is not None

    def known(member: Member) -> Estimate:
        return ranking.of(member) or fresh[member.played]

    why: Choice | None = ("better" if verdict == "better" else "family") if rival else None
    pick = rival if rival and why == "family" else winner
    if rival and verdict == "tie":
        ahead = fresh[winner.played].score < fresh[rival.played].score
        if ahead and known(winner).at_worst < (1 - _GAIN) * known(rival).score:
            pick, why = winner, "likely better"
        elif winner.pulses < rival.pulses and ties(known(winner), known(rival)):
            pick, why = winner, "fewer pulses"
    if played and played.played in fresh:
        old, new = known(played), known(pick)
        noise = math.hypot(old.error, new.error)
        allowed = _CHANGE * noise + _TUNING * abs(new.score)
        # "Replace it" is a claim too. A win over the family settles it only for a sequence that
        # does no better than the family, or on exact scores.
        then, now = fresh[played.played], fresh[pick.played]
        gap = then.score - now.score - _REPLACE * math.hypot(then.error, now.error)
        ahead = rival is not None and then.error > 0 and then.score < fresh[rival.played].score
        holds = (verdict != "better" or ahead) and gap <= _STILL_GOOD * abs(now.score)
        holds |= then.score <= now.score
        if played.played == pick.played or holds or old.score - new.score <= allowed:
            return played, "already played"
    return pick, why


def provisional(known: Knowledge, finalists: Finalists, ranking: Ranking) -> Conclusion:
    """What stands if the run ends now. Only exact scores give a verdict without fresh shots."""
    winner, rival = (member if member and ranking.of(member) else None for member in finalists[:2])
    scores: dict[object, Estimate] = {
        member.played: estimate
        for member in (winner, rival)
        if member and (estimate := ranking.of(member))
    }
    exact, verdict = not known.readings.noisy, None
    if exact and winner and rival:
        margin = _unequal(winner, rival)
        verdict = exact_verdict(scores[winner.played].score, scores[rival.played].score, margin)
    return Conclusion(
        Finalists(winner, rival, None), scores, verdict, exact and bool(winner), None, None
    )
