"""Everything that decides what a run does, apart from its backend."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from labdd._backend.chip import Chip
from labdd._backend.merit import FigureOfMerit
from labdd._sequences.space import SequenceSpace, space_from_json, space_to_json
from labdd._sequences.timing import Timing
from labdd._study.coherence import CoherencePlan
from labdd._study.optimizers import OPTIMIZERS, OptimizerSettings
from labdd._study.sections import Measure, Stop
from labdd._study.settings import SettingError

_USUAL_SHOTS = 100


@dataclass(frozen=True)
class Plan:
    """With a `storage_time`, labdd chooses where to search. `space` then only opens the backend.

    `more_times` follow the first storage time, in seconds. With `coherence` or on a `chip` no
    space is searched, and `space` and `shots` only open and check the backend.
    """

    space: SequenceSpace
    optimizer: OptimizerSettings | None
    stop: Stop
    seed: int = 0
    cycles: int = 1
    shots: int | None = None
    baselines: tuple[str, ...] | None = None
    storage_time: float | None = None
    coherence: CoherencePlan | None = None
    more_times: tuple[float, ...] = ()
    spacing: float | None = None
    chip: bool = False
    shots_stated: bool = True
    """If not, `shots` is only a first guess, and the search takes what the noise calls for."""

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
        chip = isinstance(merit, Chip)
        if chip:
            _require_one_time(measure, space)
        elif merit.takes_shots and (stop.qubit_time or (time and stop.shots)):
            shots = shots or _USUAL_SHOTS
        return cls(
            *(opening, optimizer, stop, seed, cycles, shots, baselines, time, None),
            *(measure.times[1:], measure.spacing, chip, measure.shots is not None),
        )

    @property
    def searches(self) -> bool:
        return not (self.coherence or self.chip)

    @property
    def settings(self) -> OptimizerSettings:
        """The optimiser's, in a plan that searches."""
        assert self.optimizer is not None
        return self.optimizer

    def storage(self, timing: Timing | None) -> Fraction:
        """In the backend's slots."""
        if self.storage_time and timing:
            return timing.in_slots(self.storage_time)
        return self.space.stretch * self.space.length * self.cycles

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "space": space_to_json(self.space),
            "optimizer": self.optimizer and self.optimizer.model_dump(mode="json"),
            "stop": self.stop.model_dump(mode="json"),
            "coherence": self.coherence and self.coherence.to_json(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Plan:
        optimizer = data["optimizer"]
        return cls(
            space_from_json(data["space"]),
            optimizer and OPTIMIZERS[optimizer["kind"]].model_validate(optimizer),
            Stop.model_validate(data["stop"]),
            data["seed"],
            data["cycles"],
            data["shots"],
            None if data["baselines"] is None else tuple(data["baselines"]),
            data.get("storage_time"),
            CoherencePlan.from_json(data["coherence"]) if data.get("coherence") else None,
            tuple(data.get("more_times", ())),
            data.get("spacing"),
            data.get("chip", False),
            data.get("shots_stated", True),
        )


def _require_one_time(measure: Measure, space: SequenceSpace | None) -> None:
    if space is not None:
        raise SettingError("sequence", "is given, but on a chip labdd chooses. Remove it.")
    if len(measure.times) != 1:
        raise SettingError(
            "measure.storage_time",
            "must be one time on a chip. Give the length of a long idle window, such as 20 us.",
        )
