"""What a run on a chip has found, as its record holds it. Times are in seconds, and ZZ in Hz."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from labdd._record.rows import Verdict


@dataclass(frozen=True)
class ChipQubit:
    """How to pad one qubit, and its process infidelity over the storage time when so padded.

    `spacing` is the time between pulses in a long window, and `phases`, in degrees, repeat along
    it. None for either leaves the choice to the padding, which also staggers the pulses from the
    pairs' ZZ. A `bare` qubit does best with no pulses. `left_out` says why a qubit could not be
    measured; it then has no score, and is padded as if there had been no run.
    """

    qubit: int
    score: float | None = None
    error: float | None = None
    spacing: float | None = None
    phases: tuple[float, ...] | None = None
    bare: bool = False
    left_out: str | None = None


@dataclass(frozen=True)
class Pair:
    """`zz` is E11 − E10 − E01 + E00, and a < b. `coupled` pairs are in the coupling map."""

    a: int
    b: int
    zz: float
    error: float
    coupled: bool = True

    @property
    def resolved(self) -> bool:
        """Whether it is told from zero. At 3.5 errors, a large chip has no false pair as a rule."""
        return abs(self.zz) > 3.5 * self.error


@dataclass(frozen=True)
class MeanScore:
    """The process infidelity under one padding, as a mean over the qubits."""

    score: float
    error: float


@dataclass(frozen=True)
class ChipFindings:
    """`coupling` is the device's map among the run's qubits. The rest fills in as the run goes.

    `tuned`, `untuned` and `context_aware` come from fresh shots, and are None until then.
    `verdict` sets what is recommended against Qiskit's context-aware pass, and `against_untuned`
    sets the tuning against labdd's padding with no run. `sentence` says both.
    """

    device: str
    storage_time: float
    qubits: tuple[ChipQubit, ...] = ()
    pairs: tuple[Pair, ...] = ()
    coupling: tuple[tuple[int, int], ...] = ()
    tuned: MeanScore | None = None
    untuned: MeanScore | None = None
    context_aware: MeanScore | None = None
    verdict: Verdict | None = None
    against_untuned: Verdict | None = None
    sentence: str = ""

    @property
    def tuning_stands(self) -> bool:
        """False if fresh shots found the tuning worse than none. Then pad as with no run."""
        return self.against_untuned != "worse"

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> ChipFindings:
        qubits = (
            ChipQubit(**row | {"phases": row["phases"] and tuple(row["phases"])})
            for row in data["qubits"]
        )
        parts: dict[str, Any] = {
            "qubits": tuple(qubits),
            "pairs": tuple(Pair(**row) for row in data["pairs"]),
            "coupling": tuple((a, b) for a, b in data["coupling"]),
        }
        for key in ("tuned", "untuned", "context_aware"):
            parts[key] = data[key] and MeanScore(**data[key])
        return cls(**{**data, **parts})
