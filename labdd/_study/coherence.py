"""What decides a measurement of coherence, apart from its backend."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from pydantic import Field

from labdd._sequences.families import Member, member_from_json, member_to_json
from labdd._study.sections import FamilyName, Stop
from labdd._study.settings import Seed, SettingError, Settings
from labdd._study.values import Time

USUAL_SHOTS = 20_000_000
_FEWEST_ROUNDS = 4


class CoherenceSettings(Settings):
    shots: int | None = Field(None, ge=1, le=10**12)
    qubit_time: Time | None = Field(None, gt=0)
    rounds: int | None = None
    seed: Seed = 0
    families: tuple[FamilyName, ...] = Field(("XY8",), min_length=1)
    max_pulses: int | None = Field(None, ge=8, le=2**20)
    longest: Time = Field(100.0, gt=0, le=1e5)

    def stop(self) -> Stop:
        if self.rounds is not None and self.rounds < _FEWEST_ROUNDS:
            raise SettingError(
                "stop.rounds",
                f"is {self.rounds}, too few to find the time scales and then measure them. "
                f"Use {_FEWEST_ROUNDS} or more. Coherence takes at most 10.",
            )
        shots = self.shots or (None if self.qubit_time else USUAL_SHOTS)
        return Stop(shots=shots, qubit_time=self.qubit_time, rounds=self.rounds)


@dataclass(frozen=True)
class CoherencePlan:
    """`budgets` are the totals of shots that the run has been given, from its start on.

    `sequences` come from the search in `run`, whose backend had a `slot` of so many seconds.
    """

    budgets: tuple[int, ...]
    families: tuple[str, ...]
    max_pulses: int | None
    longest: float
    run: str | None = None
    slot: float = 0.0
    sequences: tuple[Member, ...] = ()
    qubit_time: float | None = None

    def given(self, shots: int) -> CoherencePlan:
        return replace(self, budgets=tuple(sorted({*self.budgets, shots})))

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"sequences": list(map(member_to_json, self.sequences))}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> CoherencePlan:
        keys: dict[str, Any] = data | {key: tuple(data[key]) for key in ("budgets", "families")}
        keys["sequences"] = tuple(map(member_from_json, data["sequences"]))
        return cls(**keys)
