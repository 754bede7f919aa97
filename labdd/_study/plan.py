"""Everything that decides what a run does, apart from its backend."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from labdd._backend.merit import FigureOfMerit
from labdd._sequences.space import SequenceSpace, space_from_json, space_to_json
from labdd._sequences.timing import Timing
from labdd._study.coherence import CoherencePlan
from labdd._study.optimizers import OPTIMIZERS, OptimizerSettings
from labdd._study.sections import Measure, Stop

_USUAL_SHOTS = 100


@dataclass(frozen=True)
class Plan:
    """With a `storage_time`, labdd chooses where to search. `space` then only opens the backend.

    With `coherence` nothing is searched, and `space` and `shots` only open and check the backend.
    """

    space: SequenceSpace
    optimizer: OptimizerSettings
    stop: Stop
    seed: int = 0
    cycles: int = 1
    shots: int | None = None
    baselines: tuple[str, ...] | None = None
    storage_time: float | None = None
    coherence: CoherencePlan | None = None

    @classmethod
    def on(
        cls,
        merit: FigureOfMerit,
        space: SequenceSpace | None,
        measure: Measure,
        optimizer: OptimizerSettings,
        stop: Stop,
        seed: int,
        baselines: tuple[str, ...] | None,
    ) -> Plan:
        opening, cycles = measure.place_on(merit, space)
        shots, time = measure.shots, measure.storage_time if space is None else None
        if time and stop.shots and merit.takes_shots:
            shots = shots or _USUAL_SHOTS
        return cls(opening, optimizer, stop, seed, cycles, shots, baselines, time)

    def storage(self, timing: Timing | None) -> Fraction:
        """In the backend's slots."""
        if self.storage_time and timing:
            return timing.in_slots(self.storage_time)
        return self.space.stretch * self.space.length * self.cycles

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "space": space_to_json(self.space),
            "optimizer": self.optimizer.model_dump(mode="json"),
            "stop": self.stop.model_dump(mode="json"),
            "coherence": self.coherence and self.coherence.to_json(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Plan:
        return cls(
            space_from_json(data["space"]),
            OPTIMIZERS[data["optimizer"]["kind"]].model_validate(data["optimizer"]),
            Stop.model_validate(data["stop"]),
            data["seed"],
            data["cycles"],
            data["shots"],
            None if data["baselines"] is None else tuple(data["baselines"]),
            data.get("storage_time"),
            CoherencePlan.from_json(data["coherence"]) if data.get("coherence") else None,
        )
