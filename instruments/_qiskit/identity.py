"""What tells one device from another. A `Target` has no name, so a run keeps its traits."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Any

from labdd._study.values import format_time

# Fixed-frequency qubits drift by under 1 MHz, and chips of one design differ by tens.
_SAME_FREQUENCY = 5e6
_FAULTY = 0.1  # The share of its pairs that a provider may drop from the map, and take back.


def traits(target: Any, qubits: Iterable[int]) -> dict[str, Any]:
    """As JSON, for a run on `qubits`. It goes into the snapshot, under the key "target"."""
    return {
        "description": target.description or None,
        "size": target.num_qubits,
        "dt": target.dt,
        "coupling": [list(edge) for edge in coupled_pairs(target)],
        "gates": sorted({name for name in target.operation_names if _on_pairs(target, name)}),
        "qubits": {str(qubit): _qubit(target, qubit) for qubit in qubits},
    }


def coupled_pairs(target: Any) -> list[tuple[int, int]]:
    """The pairs that have a gate, lower qubit first. A gate that any pair may play names none."""
    return sorted({(min(on), max(on)) for on in target.qargs or () if on and len(on) == 2})


def difference(then: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """Why two sets of traits are not one device's, or None. A trait that `then` lacks passes."""
    if then.get("size", now["size"]) != now["size"]:
        return f"it had {then['size']} qubits, and this target has {now['size']}"
    if "dt" in then and not math.isclose(then["dt"] or 0, now["dt"] or 0, rel_tol=1e-6):
        old, new = (format_time(each["dt"]) if each["dt"] else "none" for each in (then, now))
        return f"its dt was {old}, and this target's is {new}"
    if then.get("description", now["description"]) != now["description"]:
        return f"its target was called {then['description']!r}, and this is {now['description']!r}"
    old_pairs, new_pairs = ({*map(tuple, e.get("coupling", now["coupling"]))} for e in (then, now))
    if len(old_pairs ^ new_pairs) > _FAULTY * len(old_pairs | new_pairs):
        return "its qubits were coupled differently"
    if then.get("gates") and set(then["gates"]).isdisjoint(now["gates"]):
        return f"its gate on two qubits was {' or '.join(then['gates'])}, which this target lacks"
    for before, after in _stated_by_both(then, now, "pulse"):
        if not math.isclose(before, after, rel_tol=1e-6):
            return f"its pulses lasted {format_time(before)}, and these last {format_time(after)}"
    shifts = [abs(new - old) for old, new in _stated_by_both(then, now, "frequency")]
    if shifts and (shift := statistics.median(shifts)) > _SAME_FREQUENCY:
        return f"its qubits' frequencies were {shift / 1e6:.0f} MHz from this target's"
    return None


def recalibrated(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """True also of another chip of the same design, if neither states its frequencies."""
    return any(not math.isclose(old, new) for old, new in _stated_by_both(then, now, "t1"))


def _on_pairs(target: Any, name: str) -> bool:
    return any(on and len(on) == 2 for on in target[name])


def _qubit(target: Any, qubit: int) -> dict[str, float | None]:
    listed = target.qubit_properties or []
    stated = listed[qubit] if qubit < len(listed) else None
    pulses = (target[name].get((qubit,)) for name in ("x", "r", "rx", "sx") if name in target)
    return {
        "frequency": getattr(stated, "frequency", None),
        "t1": getattr(stated, "t1", None),
        "pulse": getattr(next(pulses, None), "duration", None),
    }


def _stated_by_both(
    then: Mapping[str, Any], now: Mapping[str, Any], key: str
) -> list[tuple[float, float]]:
    both = (
        (stated.get(key), now["qubits"].get(qubit, {}).get(key))
        for qubit, stated in then.get("qubits", {}).items()
    )
    return [(old, new) for old, new in both if old and new]
