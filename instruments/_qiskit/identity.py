"""What tells one device from another. A `Target` has no name, so a run keeps its traits."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Any

from labdd._study.values import format_time

# Fixed-frequency qubits drift by under 1 MHz, and chips of one design differ by tens.
_SAME_FREQUENCY = 5e6


def traits(target: Any, qubits: Iterable[int]) -> dict[str, Any]:
    """As JSON, for a run on `qubits`. It goes into the snapshot, under the key "target"."""
    stated = target.qubit_properties
    return {
        "description": target.description or None,
        "size": target.num_qubits,
        "dt": target.dt,
        "coupling": [list(edge) for edge in coupled_pairs(target)],
        "qubits": {
            str(qubit): {
                key: getattr(stated[qubit] if stated else None, key, None)
                for key in ("frequency", "t1")
            }
            for qubit in qubits
            if not stated or qubit < len(stated)
        },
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
    old_pairs, new_pairs = ({*map(tuple, each.get("coupling", ()))} for each in (then, now))
    # A provider drops a faulty pair from the map for a day, and takes it back.
    if old_pairs - new_pairs and new_pairs - old_pairs and _mostly_apart(old_pairs, new_pairs):
        return "its qubits were coupled differently"
    shifts = [abs(new - old) for old, new in _stated_by_both(then, now, "frequency")]
    if shifts and (shift := statistics.median(shifts)) > _SAME_FREQUENCY:
        return f"its qubits' frequencies were {shift / 1e6:.0f} MHz from this target's"
    return None


def recalibrated(then: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """True also of another chip of the same design, if neither states its frequencies."""
    return any(not math.isclose(old, new) for old, new in _stated_by_both(then, now, "t1"))


def _mostly_apart(old: set[Any], new: set[Any]) -> bool:
    """Whether more pairs differ than faults explain: over one in ten."""
    return len(old ^ new) > len(old | new) / 10


def _stated_by_both(
    then: Mapping[str, Any], now: Mapping[str, Any], key: str
) -> list[tuple[float, float]]:
    both = (
        (stated.get(key), now["qubits"].get(qubit, {}).get(key))
        for qubit, stated in then.get("qubits", {}).items()
    )
    return [(old, new) for old, new in both if old and new]
