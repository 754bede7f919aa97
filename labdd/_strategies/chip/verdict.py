"""What the fresh shots say."""

from __future__ import annotations

from dataclasses import replace

from scipy.special import stdtrit

from labdd._record.chip import ChipFindings, MeanScore
from labdd._record.rows import Verdict

from .readings import Memory

_LEVEL = 0.99  # One-sided, as for a single qubit.
_MARGIN = 0.03  # A large chip can resolve a gain that nobody would notice.


def judged(found: ChipFindings, tuned: Memory, untuned: Memory, aware: Memory) -> ChipFindings:
    """`found` with its verdicts, and with each qubit's score under the padding to use."""
    against_untuned = _compare(tuned, untuned)
    # Dropping the tuning drops the pairs too, so its loss must be surely beyond the margin.
    loss, doubt = _difference(tuned, untuned)
    if against_untuned == "worse" and loss - doubt <= _MARGIN * untuned.mean()[0]:
        against_untuned = "tie"
    used = untuned if against_untuned == "worse" else tuned
    verdict = _compare(used, aware)
    fresh = dict(zip(used.qubits, zip(used.scores, used.errors, strict=True), strict=True))
    rows = tuple(
        row
        if row.left_out
        else replace(row, score=float(fresh[row.qubit][0]), error=float(fresh[row.qubit][1]))
        for row in found.qubits
    )
    return replace(
        found,
        qubits=rows,
        tuned=MeanScore(*tuned.mean()),
        untuned=MeanScore(*untuned.mean()),
        context_aware=MeanScore(*aware.mean()),
        verdict=verdict,
        against_untuned=against_untuned,
        sentence=_sentence(
            verdict, against_untuned, *(m.mean()[0] for m in (used, untuned, aware))
        ),
    )


def _difference(mine: Memory, other: Memory) -> tuple[float, float]:
    """Of the mean scores, and how much of it could be chance."""
    difference, error = (mine - other).mean()
    return difference, float(stdtrit(mine.freedom, _LEVEL)) * error


def _compare(mine: Memory, other: Memory) -> Verdict:
    difference, doubt = _difference(mine, other)
    needed = max(doubt, _MARGIN * other.mean()[0])
    return "tie" if abs(difference) <= needed else "better" if difference < 0 else "worse"


def _sentence(verdict: Verdict, tuning: Verdict, used: float, untuned: float, aware: float) -> str:
    figures = f"Qiskit's context-aware pass on fresh shots: {used:.3g} against {aware:.3g}."
    first = {"better": "beats", "tie": "ties with", "worse": "is worse than"}[verdict]
    alone = 'scheduling_method="labdd", which needs no run,'
    second = {
        "better": f"Measuring helped: labdd's untuned padding scores {untuned:.3g}.",
        "tie": f"Measuring added nothing that these shots can show: {alone} scores {untuned:.3g}.",
        "worse": "Measuring added nothing: the tuning did worse than none, and will not be used.",
    }[tuning]
    return f"The {'untuned' if tuning == 'worse' else 'tuned'} padding {first} {figures} {second}"
