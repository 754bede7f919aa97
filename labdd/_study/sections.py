"""The sections of a study that belong to the core."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    field_validator,
    model_validator,
)

from labdd._backend.chip import Chip
from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._sequences.families import family_name
from labdd._sequences.gates import MAX_GATES, gate_set
from labdd._sequences.places import LENGTH, MAX_CYCLES, QUADRATURES, Place, Places
from labdd._sequences.space import MAX_LENGTH, SequenceSpace
from labdd._sequences.spacing import Spacings
from labdd._sequences.timing import Timing
from labdd._study.settings import Seed, SettingError, Settings
from labdd._study.values import Time, format_time

MAX_SHOTS = 10**9
_MOST_TIMES = 12  # Each takes its own share of the shots, to be confirmed.
_Span = Annotated[Time, Field(gt=0)]
FamilyName = Annotated[str, AfterValidator(family_name)]


class _RandomGates(Settings):
    random: int = Field(ge=2, le=MAX_GATES)
    seed: Seed = 0


class SequenceSettings(Settings):
    gates: Any = "pauli"
    length: int = Field(ge=1, le=MAX_LENGTH)
    mirror: bool = True

    @field_validator("gates")
    @classmethod
    def _gate_set(cls, gates: Any) -> Any:
        if isinstance(gates, dict):
            gates = _RandomGates.model_validate(gates).model_dump()
        elif not isinstance(gates, str | list) or not all(isinstance(g, str) for g in gates):
            raise ValueError("Name a gate set, or list gates and phases, as in [I, X, -X, 30].")
        if len(gate_set(gates)) < 2:
            raise ValueError("A search needs two gates or more.")
        return gates

    @model_validator(mode="after")
    def _two_halves(self) -> Self:
        if self.mirror and self.length % 2:
            raise SettingError(
                "length",
                f"is {self.length}, but a mirrored sequence has two equal halves. "
                f"Use {self.length + 1}, or mirror: false.",
            )
        return self

    def space(self) -> SequenceSpace:
        return SequenceSpace(self.gates, self.length, self.mirror)


class Measure(Settings):
    """How long the qubit is stored, and the shots for each tomography setting.

    `spacing` fixes the slot, and puts a pulse in every one.
    """

    cycles: int | None = Field(default=None, ge=1, le=MAX_CYCLES)
    storage_time: _Span | None = None
    shots: int | None = Field(default=None, ge=1, le=MAX_SHOTS)
    spacing: _Span | None = None
    _more_times: tuple[float, ...] = PrivateAttr(())

    @model_validator(mode="wrap")
    @classmethod
    def _several_times(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """The first of a list is the `storage_time`, and the others are `times[1:]`."""
        listed = data.get("storage_time") if isinstance(data, dict) else None
        if not isinstance(listed, list | tuple | np.ndarray):
            return validate(data)
        if not 1 <= len(listed) <= _MOST_TIMES:
            raise SettingError(
                "storage_time", f"lists {len(listed)} times. Give 1 to {_MOST_TIMES}."
            )
        first, *others = (validate(data | {"storage_time": time}) for time in listed)
        first._more_times = tuple(time for other in others for time in other.times)
        if len(set(first.times)) < len(listed):
            raise SettingError("storage_time", "lists a time twice, or an empty one. Remove it.")
        return first

    @model_validator(mode="after")
    def _one_duration(self) -> Self:
        if self.cycles is not None and self.storage_time is not None:
            raise SettingError("storage_time", "says the same as cycles. Keep only one.")
        return self

    @property
    def times(self) -> tuple[float, ...]:
        return (self.storage_time, *self._more_times) if self.storage_time else ()

    def place_on(self, merit: FigureOfMerit, space: SequenceSpace | None) -> Place:
        """The space and its cycles. With none given, one that opens the backend."""
        if isinstance(merit, Chip):
            return Place(space or SequenceSpace(QUADRATURES, LENGTH), 1)
        for other in self._more_times:  # Each must be one that could stand alone.
            Measure(storage_time=other, spacing=self.spacing).place_on(merit, space)
        if space is not None:
            space = self._spaced(merit, space)
            return Place(space, self.cycles_on(merit, space))
        timing, remedy = merit.timing, "Or give the sequences to search: their gates and length."
        needs = {
            "`timing` in seconds": timing is not None and timing.in_seconds,
            "`takes_cycles`": merit.takes_cycles,
            "`plays`": type(merit).plays is not FigureOfMerit.plays or "plays" in vars(merit),
        }
        if timing is None or not all(needs.values()):
            lacking = " and ".join(name for name, there in needs.items() if not there)
            raise SettingError(
                "sequence",
                f"is not given, but labdd cannot choose it for a backend that lacks {lacking}. "
                "Give the sequences to search: their gates and length.",
            )
        key, time = "measure.storage_time", self.storage_time
        if time is None:
            raise SettingError(key, f"is missing. Say how long the qubit must be stored. {remedy}")
        if time < 4 * timing.width:
            raise SettingError(key, f"is {format_time(time, 12)}, too short for four pulses.")
        storage, own = timing.in_slots(time), SequenceSpace(QUADRATURES, LENGTH)
        self.model_copy(update={"storage_time": None}).cycles_on(merit, own)
        hint = Place(own, min(max(round(storage / LENGTH), 1), MAX_CYCLES))
        if self.spacing:
            hint = self._filled(timing, time, self.spacing)
        # A backend may know what it plays only once it is open.
        with suppress(Exception):
            if not merit.plays(hint.space):
                return Places(Spacings(merit.plays, timing, self.spacing), storage).first() or hint
        return hint

    @staticmethod
    def _filled(timing: Timing, time: float, spacing: float) -> Place:
        if spacing < timing.width:
            raise SettingError(
                "measure.spacing",
                f"is {format_time(spacing)}, but a pulse lasts {format_time(timing.width)}. "
                "Use at least that.",
            )
        places = Places(Spacings(lambda _: True, timing, spacing), timing.in_slots(time))
        if place := places.first():
            return place
        below = max(int(time / spacing / 8), 1) * 8
        raise SettingError(
            "measure.storage_time",
            f"is {format_time(time, 12)}, which whole cycles of {format_time(spacing, 12)} slots "
            f"do not fill. Use {format_time(below * spacing, 12)} or "
            f"{format_time((below + 8) * spacing, 12)}.",
        )

    def _spaced(self, merit: FigureOfMerit, space: SequenceSpace) -> SequenceSpace:
        """The user's space, at the fixed spacing if there is one."""
        if self.spacing is None:
            return space
        key, timing = "measure.spacing", merit.timing
        if timing is None or not timing.in_seconds:
            raise SettingError(key, "needs a backend whose slot has a unit. Remove it.")
        if empty := [gate.name for gate in space.gates if not timing.pulses(gate, timing.slot)]:
            raise SettingError(
                key,
                f"puts a pulse in every slot, but the gate {empty[0]} plays none. "
                "Use gates such as [X, Y, -X, -Y].",
            )
        stretch = timing.in_slots(self.spacing)
        return SequenceSpace(space.gates, space.length, space.mirror, stretch=stretch)

    def cycles_on(self, merit: FigureOfMerit, space: SequenceSpace) -> int:
        """The cycles asked for. Refuses whatever the backend would ignore."""
        remedy = "Remove it, or use a backend that does (for the bath, merit: fidelity)."
        if self.shots is not None and not merit.takes_shots:
            raise SettingError("measure.shots", f"is set, but the backend takes no shots. {remedy}")
        key = "measure.cycles" if self.storage_time is None else "measure.storage_time"
        cycles = self.cycles or 1
        if self.storage_time is not None:
            if merit.timing is None or not merit.timing.in_seconds:
                raise SettingError(key, "needs a backend whose slot has a unit. Give cycles.")
            cycle = merit.timing.cycle(space)
            ratio = self.storage_time / cycle
            if ratio > MAX_CYCLES * (1 + 1e-9):
                raise SettingError(
                    key,
                    f"is {format_time(self.storage_time, 12)}, or {ratio:,.0f} cycles, but the "
                    f"limit is {MAX_CYCLES:,} cycles. Use at most "
                    f"{format_time(MAX_CYCLES * cycle, 12)}, or a longer sequence.",
                )
            cycles = round(ratio)
            if abs(ratio - cycles) > 1e-9 * ratio:
                below = min(max(int(ratio), 1), MAX_CYCLES - 1)
                near = " or ".join(format_time(n * cycle, 12) for n in (below, below + 1))
                raise SettingError(
                    key,
                    f"is {format_time(self.storage_time, 12)}, but a cycle lasts "
                    f"{format_time(cycle, 12)}. Use {near}.",
                )
        if cycles > 1 and not merit.takes_cycles:
            raise SettingError(key, f"is set, but the backend does not repeat cycles. {remedy}")
        return cycles


class Stop(Settings):
    """The search ends at the first of these. `converged` counts generations with no gain."""

    evaluations: int | None = Field(default=None, ge=1, le=10**12)
    shots: int | None = Field(default=None, ge=1, le=10**18)
    rounds: int | None = Field(default=None, ge=1, le=10**9)
    qubit_time: _Span | None = None
    time: _Span | None = None
    target: float | Literal["baseline"] | None = None
    converged: bool | Annotated[int, Field(ge=1)] = False

    def require_one(self) -> None:
        if not self.model_dump(exclude_defaults=True):
            raise InputError(
                "Nothing would stop the search. Set stop.evaluations, or shots, qubit_time, "
                "rounds, time, target or converged."
            )


class DatasetSettings(Settings):
    """The mirror of a run in a QCoDeS database."""

    path: Path | None = None
    experiment: str = "labdd"
    sample: str = "qubit"
