"""A chip's findings in words and tables."""

from __future__ import annotations

from labdd._record.chip import ChipFindings, ChipQubit, MeanScore, Pair
from labdd._results.report.scores import counted, score_text, value_text
from labdd._study.values import format_time

QUBIT_COLUMNS = ("qubit", "score", "spacing", "phases")
PAIR_COLUMNS = ("pair", "ZZ", "in the coupling map")
_NAMED = 3  # The worst qubits and the strongest pairs, in the summary.


def finding(chip: ChipFindings) -> str:
    return chip.sentence or "There is no verdict yet: the chip is still being measured."


def how_to_pad(directory: str) -> str:
    passes = f"ALAPScheduleAnalysis(target=target), QiskitPadding({directory!r}, target)"
    return f"PassManager([{passes}])"


def paddings(chip: ChipFindings) -> dict[str, MeanScore]:
    """Those that were measured on fresh shots."""
    named = {
        "labdd, tuned by this run": chip.tuned,
        "labdd, with no run": chip.untuned,
        "Qiskit's context-aware pass": chip.context_aware,
    }
    return {name: score for name, score in named.items() if score}


def resolved(chip: ChipFindings) -> list[Pair]:
    """The pairs whose ZZ is told from zero, the strongest first."""
    return sorted((pair for pair in chip.pairs if pair.resolved), key=lambda pair: -abs(pair.zz))


def facts(chip: ChipFindings, directory: str) -> dict[str, str]:
    found = {"chip": f"{counted(len(chip.qubits), 'qubit')} of {chip.device}"}
    if chip.tuned:
        found["pad with"] = how_to_pad(directory)
    if scores := paddings(chip):
        found["paddings"] = "\n".join(f"{name}: {score_text(s)}" for name, s in scores.items())
    scored = sorted((q for q in chip.qubits if q.score is not None), key=lambda q: -(q.score or 0))
    if scored:
        found["worst"] = "\n".join(f"qubit {q.qubit}: {_score(q)}" for q in scored[:_NAMED])
    if chip.pairs:
        pairs = resolved(chip)
        hidden = sum(not pair.coupled for pair in pairs)
        lines = [
            f"found in {counted(len(pairs), 'pair')}, of which the coupling map lacks {hidden}"
        ]
        lines += [f"qubits {pair.a} and {pair.b}: {zz_text(pair)}" for pair in pairs[:_NAMED]]
        found["ZZ"] = "\n".join(lines)
    if left_out := [f"qubit {q.qubit}: {q.left_out}" for q in chip.qubits if q.left_out]:
        found["left out"] = "\n".join(left_out)
    return found


def qubit_table(chip: ChipFindings) -> list[tuple[str, ...]]:
    return [
        (
            str(qubit.qubit),
            _score(qubit),
            format_time(qubit.spacing, 4) if qubit.spacing else _unset(qubit),
            _phases(qubit),
        )
        for qubit in chip.qubits
    ]


def pair_table(chip: ChipFindings) -> list[tuple[str, ...]]:
    """The strongest first."""
    return [
        (f"{pair.a}–{pair.b}", zz_text(pair), "yes" if pair.coupled else "no")
        for pair in sorted(chip.pairs, key=lambda pair: -abs(pair.zz))
    ]


def zz_text(pair: Pair) -> str:
    return value_text(pair.zz, pair.error, "Hz")


def _score(qubit: ChipQubit) -> str:
    return "" if qubit.score is None else value_text(qubit.score, qubit.error or 0)


def _phases(qubit: ChipQubit) -> str:
    if qubit.left_out:
        return f"left out: {qubit.left_out}"
    if qubit.bare:
        return "no pulses"
    return " ".join(f"{phase:g}°" for phase in qubit.phases or ()) or _unset(qubit)


def _unset(qubit: ChipQubit) -> str:
    return "" if qubit.bare or qubit.left_out else "default"
