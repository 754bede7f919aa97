"""A search's last rounds: the confirmation with the storage curve, and then the process matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from labdd._strategies.base import Allowance, Measured, Request, cost_of
from labdd._strategies.search import confirm
from labdd._strategies.search.confirm import Conclusion
from labdd._strategies.search.extras import Extras, process_matrices
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.progress import Progress
from labdd._strategies.search.schedule import MOST_ROUNDS
from labdd._strategies.search.sizing import Sheet

_SETTLED = 3  # The rounds that must follow a jump for a gain to be claimed: two races, and this.


def confirmation(
    known: Knowledge, progress: Progress, allowance: Allowance, left: Allowance
) -> tuple[Sheet, dict[str, str]]:
    """The round, and the figures that are left out."""
    progress.finalists = finalists = confirm.finalists_of(known)
    if not finalists[0].pair:
        return Sheet(known.merit, allowance, None), {}
    extras, number = Extras(known, finalists[0].pair, allowance), progress.rounds + 1
    sheet = confirm.fresh_readings(known, finalists, allowance, number)
    limited = known.plan.stop.rounds or not progress.schedule.paced
    rounds = left.rounds - 1 if limited else MOST_ROUNDS + 1 - number
    chi, curve = extras.process_matrices(rounds), extras.storage_curve(sheet.shots)
    if chi:
        progress.process_shots = chi[0].shots
        progress.schedule.add("process", 1)
    if chi or curve:
        rest = allowance.less(cost_of(known.merit, chi)).less(cost_of(known.merit, curve))
        sheet = confirm.fresh_readings(known, finalists, rest, number)
        sheet.add_in_step(curve)
    return sheet, extras.left_out


def conclusions(
    known: Knowledge, progress: Progress, measured: Sequence[Measured]
) -> list[Conclusion]:
    """A gain is not claimed over families that were tuned for a qubit that has since changed."""
    unsettled = progress.changed_in and progress.rounds - progress.changed_in < _SETTLED
    found = []
    for finalists, ranking in zip(progress.finalists, known.rankings, strict=True):
        conclusion = confirm.conclude(known, finalists, ranking, measured)
        if unsettled and conclusion.verdict == "better":
            conclusion = conclusion._replace(verdict=None, why=None)
            progress.caveats.append(
                "There is no verdict: the qubit changed too late for the families to be tuned "
                "again. Retune from this run once it is steady."
            )
        found.append(conclusion)
    return found


def tomography(known: Knowledge, progress: Progress, left: Allowance) -> list[Request]:
    requests = Extras.matrices_of(progress.finalists[0].pair, progress.process_shots)
    return requests if left.covers(cost_of(known.merit, requests)) else []


def matrices(progress: Progress, measured: Sequence[Measured]) -> dict[str, Any]:
    return process_matrices(measured, len(progress.finalists[0].pair)) if measured else {}
