"""What a search says of itself for the record: the outcome, its caveats and the diagnosis."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from labdd._backend.merit import LOST
from labdd._models import diagnose
from labdd._record.reader import Outcome
from labdd._record.rows import Scored, Standing, Totals
from labdd._sequences.families import member_to_json
from labdd._sequences.space import space_to_json
from labdd._strategies.search.confirm import Conclusion
from labdd._strategies.search.families import as_baseline
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.ranking import Contender
from labdd._study.values import format_time

_LEADERS = 20
_EVIDENCE = 200  # Scores.
_FAR_WORSE = 2.0  # Times the earlier run's score.


def meta_of(known: Knowledge, time: int, found: Conclusion) -> dict[str, Any]:
    """For the storage time of that number."""
    (winner, rival, _), timing = found.finalists, known.merit.timing
    best = (
        Scored(winner.space.format(winner.indices), *found.scores[winner.played])
        if winner
        else None
    )
    baseline = as_baseline(rival, found.scores[rival.played], timing) if rival else None
    meta: dict[str, Any] = {
        "outcome": asdict(Outcome(best, baseline, found.verdict, found.confirmed)),
        "rival": rival and member_to_json(rival),
        "pick": found.pick
        and {
            "member": member_to_json(found.pick.member),
            "why": found.why,
            **found.pick.estimate._asdict(),
        },
        "families": [asdict(row) for row in known.families[time].table(timing)],
    }
    if winner:
        place = winner.space, winner.cycles
        ranked = [
            c for c in known.rankings[time].candidates if (c.member.space, c.member.cycles) == place
        ]
        leaders = [Scored(winner.space.format(m.indices), *score) for m, score in ranked[:_LEADERS]]
        meta["leaders"] = [asdict(leader) for leader in leaders]
        meta["chosen"] = {"space": space_to_json(winner.space), "cycles": winner.cycles}
    if before := known.earlier.before[time]:
        meta["earlier"] = {"directory": known.earlier.directory, "before": before}
        meta["earlier"] |= _recalled(known, time, found)
    return meta


def standing(known: Knowledge, time: int, found: Conclusion, spent: Totals) -> Standing | None:
    ranking = known.rankings[time]
    ahead = ranking.winner and (ranking.gain > 0 or not ranking.rival)
    if (pick := found.pick or (ranking.winner if ahead else ranking.rival)) is None:
        return None
    rival = found.finalists.rival
    ours, theirs = pick.estimate, found.scores[rival.played] if rival else None
    if not (found.confirmed or known.model.useful):  # A fitted qubit takes the luck out itself.
        ours = ranking.without_luck(pick)
        theirs = ranking.without_luck(Contender(rival, theirs)) if rival and theirs else None
    return Standing(
        round=spent.rounds,
        evaluations=spent.evaluations,
        shots=spent.shots,
        seconds=spent.seconds,
        score=ours.score,
        error=ours.error,
        family=pick.member.family or None,
        best_family=rival.family if rival else None,
        family_score=theirs.score if theirs else None,
        family_error=theirs.error if theirs else None,
        measured=found.confirmed,
    )


def _recalled(known: Knowledge, time: int, found: Conclusion) -> dict[str, Any]:
    """Today's score of the earlier run's sequence, and whether that is as good as anything."""
    played = found.finalists.played
    if not (played and found.pick and (old := found.scores.get(played.played))):
        return {}
    holds = not (_far_worse(known, time, found.pick) or _lost(known, found.pick))
    return old._asdict() | {"still_good": holds and found.why == "already played"}


def _lost(known: Knowledge, pick: Contender) -> bool:
    return known.merit.takes_cycles and pick.estimate.score > LOST


def _far_worse(known: Knowledge, time: int, pick: Contender) -> bool:
    before, seconds = known.earlier.before[time], known.goals[time].seconds
    if not before or before["score"] + before["error"] <= 0:
        return False
    # A longer storage may cost as much as its square, with nothing amiss.
    longer = max(seconds / before["storage_time"], 1) if seconds and before["storage_time"] else 1
    then = _FAR_WORSE * (before["score"] + 2 * before["error"]) * longer**2
    return bool(pick.estimate.score - 2 * pick.estimate.error > then)


def warnings_of(known: Knowledge, time: int, found: Conclusion) -> list[str]:
    """Those that a user must not miss."""
    seconds, timing, said = known.goals[time].seconds, known.merit.timing, []
    span = f" for {format_time(seconds)}" if seconds and timing and timing.in_seconds else ""
    if found.pick and _lost(known, found.pick):
        said.append(
            f"Nothing kept the state{span}: the best score is {found.pick.estimate.score:.2f}, and "
            "a lost state scores 0.75. Use a shorter storage time. `labdd coherence` suggests one."
        )
    if found.pick and _far_worse(known, time, found.pick):
        said.append(
            f"The qubit is far worse than in the earlier run: the best score{span} is now "
            f"{found.pick.estimate.score:.3g}. Check its coherence and its calibration."
        )
    families, names = known.families[time], known.plan.baselines
    wanted = [member for member in families.listed if member in families.fitting]
    if unmeasured := [member for member in wanted if member not in known.readings.of]:
        said.append(
            f"Half of the budget allows only {len(wanted) - len(unmeasured)} of the {len(wanted)} "
            "sequences of the known families. The verdict compares with those alone."
        )
    elif not families.listed and names != ():
        said.append(
            f"No known family fits this space and backend{span * bool(time)}, so there is no "
            "verdict."
        )
    fitting = {member.family for member in (*families.fitting, *families.listed)}
    if missing := [name for name in names or () if name not in fitting]:
        said.append(f"This space and backend cannot play {', '.join(missing)}.")
    return said


def remarks_of(known: Knowledge, time: int) -> list[str]:
    """Those that only qualify the verdict."""
    families, said = known.families[time], []
    unmeasured = families.unmeasured(families.listed)
    if known.merit.takes_cycles and unmeasured and not known.model.trusted:
        count = sum(bool(m.family) and known.goals[time].holds(m) for m in known.readings.of)
        said.append(
            f"The families were only sampled, at {count:,} pairs of family and spacing, and no "
            "model explains this qubit well enough to fill the gaps. A narrow peak may lie there."
        )
    if known.plan.spacing:
        said.append(
            f"The pulses were kept {format_time(known.plan.spacing)} apart. The score is still how "
            "well the state is kept, and not a sensitivity."
        )
    return said


def diagnosis_of(known: Knowledge, time: int, found: Conclusion) -> dict[str, Any] | None:
    model, rival = known.model, found.finalists.rival
    if model.qubit is None or model.timing is None or found.pick is None:
        return None
    # The first fit had seen little, so it is left out of the test if enough rounds followed.
    later = model.unseen[model.unseen[:, 0] > model.unseen[:, 0].min(initial=math.inf)]
    _, predicted, _, scores, errors = (later if len(later) >= _EVIDENCE else model.unseen).T
    unseen, pick = (predicted, scores, errors), found.pick.member
    plays = known.merit.plays
    return diagnose(model.qubit, model.timing, model.observed, unseen, rival, pick, plays).to_json()
