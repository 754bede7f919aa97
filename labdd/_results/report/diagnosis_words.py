"""The diagnosis as lines and as a table."""

from __future__ import annotations

from labdd._record.diagnosis import Diagnosis, Fault
from labdd._record.reader import RunReader
from labdd._results.report.scores import each_time, storage_of, value_text

COLUMNS = ("fault", "value", "cost")
LOSS = "incoherent_loss"


def lines(found: Diagnosis) -> list[tuple[str, str]]:
    """Each finding, the costliest first, with what to do about it. None if it is not trusted."""
    if not found.trusted:
        return []
    costed = [(fault.cost, fault.sentence, fault.advice) for fault in found.faults]
    costed += [(group.cost, group.sentence, "") for group in found.groups]
    return [(sentence, advice) for _, sentence, advice in sorted(costed, key=lambda row: -row[0])]


def table(found: Diagnosis) -> list[tuple[str, ...]]:
    """A row of `COLUMNS` for each fault, and for each group that cannot be told apart."""
    if not found.trusted:
        return []
    rows = [(f.cost, (f.name, fault_text(f), _cost(f.cost, f.cost_error))) for f in found.faults]
    rows += [
        (g.cost, (" or ".join(g.names), "not told apart", _cost(g.cost, g.cost_error)))
        for g in found.groups
    ]
    return [row for _, row in sorted(rows, key=lambda row: -row[0])]


def cost_meaning(found: Diagnosis, run: RunReader) -> str:
    return (
        f"A cost is how far {found.family or 'the best family'}'s score after {storage_of(run)} "
        "would fall, by the model, if that fault alone were mended."
    ) + " A negative one means that the fault helps it." * any(row.cost < 0 for row in found.faults)


def floors(run: RunReader) -> list[str]:
    """For each storage time that has one."""
    views = each_time(run)
    return [
        f"For {storage_of(view)}: " * (len(views) > 1) + found.floor_sentence
        for view in views
        if (found := view.diagnosis()) and found.trusted and found.floor_sentence
    ]


def share_unit(name: str) -> str:
    """For a fault with no unit. The loss is itself a score, and is written as scores are."""
    return "" if name == LOSS else "%"


def fault_text(fault: Fault) -> str:
    text = value_text(fault.value, fault.error, fault.unit or share_unit(fault.name))
    return text if fault.signed else f"{text}, of either sign"


def _cost(cost: float, error: float) -> str:
    return value_text(cost, error) if error else f"{cost:.2g}"
