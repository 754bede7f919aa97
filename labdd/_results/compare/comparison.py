"""What two runs found, paired only where the two are alike."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from labdd._base.errors import InputError
from labdd._record.reader import RunReader
from labdd._record.rows import Family
from labdd._results.compare.changes import Change, Quantity, changes
from labdd._results.report import summary
from labdd._results.report.diagnosis_words import LOSS
from labdd._results.report.scores import each_time, storage_of

Kind = Literal["search", "coherence", "chip"]
_KINDS = {"search": "searched on one qubit", "coherence": "measured coherence"}


@dataclass(frozen=True)
class Comparison:
    """`findings` are faults, coherence times or ZZ. `notes` say what could not be compared."""

    kind: Kind
    a: RunReader
    b: RunReader
    findings: list[Change]
    scores: list[Change] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def runs(self) -> dict[str, RunReader]:
        return {"A": self.a, "B": self.b}

    @property
    def changed(self) -> list[str]:
        return [row.name for row in self.findings if row.moved]

    @property
    def pairs(self) -> list[tuple[RunReader | None, RunReader | None]]:
        return alike(self.a, self.b)

    def to_json(self) -> dict[str, Any]:
        a, b = (
            {"directory": str(run.directory)} | summary.as_json(run) for run in (self.a, self.b)
        )
        facts: dict[str, Any] = {
            "kind": self.kind,
            "changed": self.changed,
            "notes": self.notes,
            "a": a,
            "b": b,
        }
        name = {"search": "faults", "coherence": "times", "chip": "crosstalk"}[self.kind]
        facts[name] = [row.to_json() for row in self.findings]
        if self.kind != "coherence":
            facts["comparable"] = any(all(pair) for pair in self.pairs)
            facts["scores"] = [row.to_json() for row in self.scores]
        if self.kind == "search":
            facts["families"] = [
                {"run": letter, "storage_time": storage_of(view).time if view.timing() else None}
                | {key: getattr(row, key) for key in ("family", "slot", "slots", "score", "error")}
                for letter, run in self.runs.items()
                for view in each_time(run)
                for row in view.families()
            ]
        return facts


def compare(a: RunReader, b: RunReader) -> Comparison:
    kind, other = _kind(a), _kind(b)
    if kind != other:
        did = [f"{run.directory} {_KINDS.get(_kind(run), 'measured a chip')}" for run in (a, b)]
        raise InputError(
            f"{did[0]}, but {did[1]}, so they have nothing to compare. Name two of one kind."
        )
    if kind == "coherence":
        return Comparison(kind, a, b, changes(_lifetimes(a), _lifetimes(b)))
    notes = _unlike(a, b)
    if kind == "chip":
        if len(devices := {chip.device for run in (a, b) if (chip := run.chip())}) > 1:
            raise InputError(
                f"The runs are of different devices, {' and '.join(sorted(devices))}, so their "
                "qubits are not the same. Name two runs of one device."
            )
        scores = [] if notes else changes(_qubit_scores(a), _qubit_scores(b))
        return Comparison(kind, a, b, changes(_crosstalk(a), _crosstalk(b)), scores, notes)
    for letter, run in (("A", a), ("B", b)):
        if (found := run.diagnosis()) is None:
            notes.append(f"{letter} has no diagnosis, so no fault can be compared.")
        elif not found.trusted:
            notes.append(f"The model does not explain {letter}, so no fault can be compared.")
        elif names := [name for group in found.groups for name in group.names]:
            notes.append(f"{letter} cannot tell these faults apart: {', '.join(names)}.")
    both = [(first, second) for first, second in alike(a, b) if first and second]
    scores = changes(*(_picks([pair[k] for pair in both], both) for k in (0, 1)))
    faults = _fault_changes(a, b)
    if any(row.name == LOSS and row.a and row.b and row.moved is None for row in faults):
        notes.append(f"{LOSS} is itself a score, of other times or pulses, so it is not compared.")
    return Comparison(kind, a, b, faults, scores, notes)


def alike(a: RunReader, b: RunReader) -> list[tuple[RunReader | None, RunReader | None]]:
    """The runs at each storage time: together where their scores mean the same, or else alone."""
    rest, same = each_time(b), _label(a) == _label(b)
    pairs: list[tuple[RunReader | None, RunReader | None]] = []
    for view in each_time(a):
        twin = next(
            (its for its in rest if same and storage_of(its).matches(storage_of(view))), None
        )
        rest = [its for its in rest if its is not twin]
        pairs.append((view, twin))
    return pairs + [(None, view) for view in rest]


def best_of_each(run: RunReader) -> dict[str, Family]:
    """Each family at its best spacing, the best first."""
    best: dict[str, Family] = {}
    for row in run.families():
        best.setdefault(row.family, row)
    return best


def _kind(run: RunReader) -> Kind:
    return "coherence" if run.findings() else "chip" if run.chip() else "search"


def _label(run: RunReader) -> str:
    return str(run.meta("backend")["label"])


def _unlike(a: RunReader, b: RunReader) -> list[str]:
    if _label(a) != _label(b):
        return [f"A scores {_label(a)} and B scores {_label(b)}, so scores are not compared."]
    paired = [all(pair) for pair in alike(a, b)]
    if all(paired):
        return []
    first, second = (" and ".join(str(storage_of(v)) for v in each_time(run)) for run in (a, b))
    rule = "Scores are compared only at a time that both have."
    if not any(paired):
        rule = "Scores from different storage times are not comparable, so they are not compared."
    return [f"A's storage time is {first}, and B's is {second}. {rule}"]


def _picks(views: list[RunReader], both: list[tuple[RunReader, RunReader]]) -> dict[str, Quantity]:
    """Only confirmed scores: the others are flattered by luck."""
    return {
        str(storage_of(first)): Quantity(pick.score, pick.error)
        for view, (first, _) in zip(views, both, strict=True)
        if (pick := view.recommended()) and view.outcome().confirmed
    }


def _fault_changes(a: RunReader, b: RunReader) -> list[Change]:
    """The loss is the best family's score with perfect pulses, and so no property of the qubit.

    At one storage time, the floor is tested in its place, since that depends on no family.
    """
    shown = _faults(a), _faults(b)
    tested = [{name: value for name, value in its.items() if name != LOSS} for its in shown]
    if storage_of(a).matches(storage_of(b)) and all(LOSS in its for its in shown):
        floors = [_floor(run) for run in (a, b)]
        pulses = {rival and rival.pulses for rival in (a.rival(), b.rival())}
        for its, own, floor in zip(tested, shown, floors, strict=True):
            if floor and all(floors):
                its[LOSS] = floor
            elif len(pulses) == 1:
                its[LOSS] = own[LOSS]
    moved = {row.name: row.moved for row in changes(*tested)}
    return [replace(row, moved=moved.get(row.name)) for row in changes(*shown)]


def _floor(run: RunReader) -> Quantity | None:
    found = run.diagnosis()
    return Quantity(found.floor, found.floor_error or 0) if found and found.floor else None


def _faults(run: RunReader) -> dict[str, Quantity]:
    found = run.diagnosis()
    faults = [*found.faults, *found.absent] if found and found.trusted else []
    return {row.name: Quantity(row.value, row.error, row.unit, row.signed) for row in faults}


def _lifetimes(run: RunReader) -> dict[str, Quantity]:
    """Not those of a run's own sequences, which need not be the same in both."""
    found = run.findings()
    curves = [row for row in found.curves if not row.slot] if found else []
    return {row.label: Quantity(row.time, row.error or 0, "s") for row in curves if row.time}


def _crosstalk(run: RunReader) -> dict[str, Quantity]:
    pairs = chip.pairs if (chip := run.chip()) else ()
    return {f"zz {pair.a}-{pair.b}": Quantity(pair.zz, pair.error, "Hz") for pair in pairs}


def _qubit_scores(run: RunReader) -> dict[str, Quantity]:
    qubits = chip.qubits if (chip := run.chip()) else ()
    return {
        f"qubit {row.qubit}": Quantity(row.score, row.error or 0)
        for row in qubits
        if row.score is not None
    }
