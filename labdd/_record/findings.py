"""What a measurement of coherence has found, as its record holds it. Times are in seconds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Lifetime:
    """One curve, and the time at which it falls to 1/e. `note` says why if there is none.

    A run's sequence has a `slot` and no number of `pulses`, as its cycle is repeated.
    """

    name: str
    pulses: int | None
    slot: float | None = None
    time: float | None = None
    error: float | None = None
    exponent: float | None = None
    note: str = ""
    points: list[list[float]] = field(default_factory=list)
    """Rows of duration, length of the Bloch vector, and error."""
    fit: list[list[float]] = field(default_factory=list)
    """Rows of duration and length."""

    @property
    def label(self) -> str:
        return f"{self.name}, {self.pulses} pulses" if (self.pulses or 0) > 1 else self.name


class Density(NamedTuple):
    """In Hz and Hz²/Hz. `note` says why if there is no density."""

    frequency: float
    density: float | None = None
    error: float | None = None
    upper_bound: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Findings:
    t1: Lifetime | None = None
    times: list[Lifetime] = field(default_factory=list)
    repeated: list[Lifetime] = field(default_factory=list)
    spectrum: list[Density] = field(default_factory=list)
    storage_time: float | None = None
    caveat: str = ""
    """Says when the qubit changed, if it did, and which shots the results are from."""

    @property
    def curves(self) -> list[Lifetime]:
        return [*([self.t1] if self.t1 else []), *self.times, *self.repeated]

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"spectrum": [row._asdict() for row in self.spectrum]}

    def summary(self) -> dict[str, Any]:
        """Without the curves, and named as in Python."""

        def rows(curves: list[Lifetime], name: str, place: str) -> list[dict[str, Any]]:
            return [
                {name: row.name, place: getattr(row, place), "t2": row.time}
                | {"error": row.error, "exponent": row.exponent, "note": row.note}
                for row in curves
            ]

        return {
            "t1": self.t1 and self.t1.time,
            "t1_error": self.t1 and self.t1.error,
            "storage_time": self.storage_time,
            "caveat": self.caveat,
            "times": rows(self.times, "family", "pulses"),
            "repeated": rows(self.repeated, "sequence", "slot"),
            "spectrum": [row._asdict() for row in self.spectrum],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Findings:
        return cls(
            data["t1"] and Lifetime(**data["t1"]),
            [Lifetime(**row) for row in data["times"]],
            [Lifetime(**row) for row in data["repeated"]],
            [Density(**row) for row in data["spectrum"]],
            data["storage_time"],
            data.get("caveat", ""),
        )
