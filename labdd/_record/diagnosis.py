"""What the fitted qubit says is wrong with a setup, as a run's record holds it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Fault:
    """One fault that the scores show. `error` is one standard error, in the value's `unit`.

    The unit is "Hz", "degrees", or "" for a plain share. `cost` is how far the best family's
    score would fall if this fault alone were mended. It is negative if the fault helps that family.
    """

    name: str
    value: float
    error: float
    unit: str
    cost: float
    sentence: str
    """In a physicist's words, with the value, its error and what mending it would gain."""
    advice: str = ""
    """What to do about it."""
    signed: bool = True
    """False if the scores tell only the size: then `value` is positive, and the sign unknown."""
    cost_error: float = 0.0


@dataclass(frozen=True)
class Group:
    """Faults that the scores cannot tell apart. `cost` is for mending them all."""

    names: list[str]
    cost: float
    sentence: str
    cost_error: float = 0.0


class Evidence(NamedTuple):
    """A score that was predicted before the fit had seen it."""

    predicted: float
    measured: float
    error: float


@dataclass(frozen=True)
class Diagnosis:
    """If the model is not `trusted`, there are only the `summary` and the `evidence`."""

    trusted: bool
    summary: str
    """How well the model explains the qubit, or why there are no numbers."""
    explained: float | None = None
    """The share of the unseen scores' variance, shot noise apart, that it predicted."""
    evidence: list[Evidence] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    """Those that stand clear of their errors, the costliest first."""
    absent: list[Fault] = field(default_factory=list)
    """Those that were looked for and not found. Their values are within noise of zero."""
    groups: list[Group] = field(default_factory=list)
    family: str | None = None
    """The best family, to which the costs refer."""
    family_score: float | None = None
    """The model's score for it, as is `recommended_score` for the recommendation."""
    recommended_score: float | None = None
    floor: float | None = None
    """The model's score for perfect, evenly spaced pulses at their best spacing."""
    floor_error: float | None = None
    floor_sentence: str = ""
    """The floor, how near the recommendation is, and whether to search on."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"evidence": [row._asdict() for row in self.evidence]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Diagnosis:
        rows: dict[str, Any] = {
            "evidence": [Evidence(**row) for row in data["evidence"]],
            "faults": [Fault(**row) for row in data["faults"]],
            "absent": [Fault(**row) for row in data["absent"]],
            "groups": [Group(**row) for row in data["groups"]],
        }
        return cls(**{**data, **rows})
