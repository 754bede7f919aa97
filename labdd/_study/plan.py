"""Everything that decides what a run does, apart from its backend."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from labdd._sequences.space import SequenceSpace, space_from_json, space_to_json
from labdd._study.optimizers import OPTIMIZERS, OptimizerSettings
from labdd._study.sections import Stop


@dataclass(frozen=True)
class Plan:
    space: SequenceSpace
    optimizer: OptimizerSettings
    stop: Stop
    seed: int = 0
    cycles: int = 1
    shots: int | None = None
    baselines: tuple[str, ...] | None = None

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "space": space_to_json(self.space),
            "optimizer": self.optimizer.model_dump(mode="json"),
            "stop": self.stop.model_dump(mode="json"),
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
        )
