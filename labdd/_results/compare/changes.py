"""Which of many measured values really moved between two runs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

FALSE_ALARMS = 0.01
"""The chance that any value of a table is said to have moved, when none did."""


class Quantity(NamedTuple):
    value: float
    error: float
    unit: str = ""
    signed: bool = True


@dataclass(frozen=True)
class Change:
    """`moved` is None unless both runs give the value, and the two may be compared."""

    name: str
    a: Quantity | None
    b: Quantity | None
    moved: bool | None = None

    def to_json(self) -> dict[str, Any]:
        a, b = (side and {"value": side.value, "error": side.error} for side in (self.a, self.b))
        unit = next((side.unit for side in (self.a, self.b) if side), "")
        return {"name": self.name, "unit": unit, "a": a, "b": b, "changed": self.moved}


def changes(a: Mapping[str, Quantity], b: Mapping[str, Quantity]) -> list[Change]:
    """By Holm's test, which allows for the number of values that both runs give."""
    chances = {name: _chance(a[name], b[name]) for name in a if name in b}
    moved = dict.fromkeys(chances, False)
    for rank, name in enumerate(sorted(chances, key=chances.__getitem__)):
        if chances[name] > FALSE_ALARMS / (len(chances) - rank):
            break
        moved[name] = True
    return [Change(name, a.get(name), b.get(name), moved.get(name)) for name in {**a, **b}]


def _chance(a: Quantity, b: Quantity) -> float:
    """That noise alone would put them this far apart."""
    apart = a.value - b.value if a.signed and b.signed else abs(a.value) - abs(b.value)
    if noise := math.hypot(a.error, b.error):
        return 2 * NormalDist().cdf(-abs(apart) / noise)
    return float(math.isclose(a.value, b.value, rel_tol=1e-9, abs_tol=1e-14))
