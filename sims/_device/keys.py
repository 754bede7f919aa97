"""The keys that describe a realistic qubit and its bench."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from labdd._study.settings import Seed, SettingError, Settings
from labdd._study.values import Frequency, Time, format_time, whole_number

from .presets import Preset, preset_keys

_Chance = Annotated[float, Field(ge=0, lt=1)]
_PathError = tuple[Annotated[float, Field(gt=-1, lt=1)], Annotated[float, Field(gt=-45, lt=45)]]

_NEEDS = {"echo": "echo_delay", "wander": "wander_time", "carbons": "larmor"}


class BenchFaults(Settings):
    """What a bench adds to a qubit's own noise. Phases are in degrees."""

    iq_gain: float = Field(0.0, gt=-1, lt=1)
    iq_skew: float = Field(0.0, gt=-90, lt=90)
    path_errors: tuple[_PathError, _PathError, _PathError, _PathError] | None = None
    leakage: Frequency = Field(0.0, ge=0)
    leakage_phase: float = 0.0
    echo: float = Field(0.0, gt=-1, lt=1)
    echo_delay: Time | None = Field(None, gt=0, le=10e-6)
    echo_phase: float = 0.0
    drive_spread: float = Field(0.0, ge=0, lt=1)
    pulse_error: float = Field(0.0, ge=0, lt=0.75)
    wander: Frequency = Field(0.0, ge=0)
    wander_time: Time | None = Field(None, gt=0)
    carbons: tuple[tuple[Frequency, Frequency], ...] = Field((), max_length=100)
    larmor: Frequency | None = None
    min_spacing: Time = Field(0.0, ge=0)
    shot_overhead: Time = Field(0.0, ge=0)

    def stated_faults(self) -> set[str]:
        fields = BenchFaults.model_fields
        return {key for key in fields if getattr(self, key) != fields[key].default}


class DeviceQubit(BenchFaults):
    """A realistic qubit, as a backend and as the stand-in for a rig. The default is perfect."""

    preset: Preset | None = None
    t1: Time | None = Field(None, gt=0)
    t2: Time | None = Field(None, gt=0)
    t2_star: Time | None = Field(None, gt=0)
    detuning: Frequency = 0.0
    hyperfine: Frequency = Field(0.0, ge=0)
    flicker: Frequency = Field(0.0, ge=0)
    flicker_band: tuple[Frequency, Frequency] = (100.0, 100e6)
    flip_error: float = Field(0.0, gt=-1, lt=1)
    readout_error: tuple[_Chance, _Chance] = (0.0, 0.0)
    drift: Frequency = Field(0.0, ge=0)
    drift_shots: int = Field(10**8, gt=0)
    seed: Seed = 0

    def stated(self) -> dict[str, Any]:
        """The keys that make this qubit again, as JSON types.

        A fault that is absent is left out, or runs stored before its key existed would not resume.
        """
        drawn = preset_keys(self.preset, self.seed)
        absent = BenchFaults.model_fields.keys() - self.stated_faults() - drawn.keys()
        return self.model_dump(mode="json", include=DeviceQubit.model_fields.keys() - absent)

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        seed = 0
        with suppress(ValueError):  # The key's own check says what is wrong with it.
            seed = whole_number(str(data.get("seed", 0)))
        preset = preset_keys(str(data.get("preset")).strip().lower(), seed)
        return {**{key: preset[key] for key in preset if key in cls.model_fields}, **data}

    @field_validator("readout_error", mode="before")
    @classmethod
    def _both_ways(cls, value: Any) -> Any:
        return [value, value] if isinstance(value, str | Real) else value

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise SettingError(
                "t2",
                f"is {format_time(self.t2)}, but relaxation limits it to twice t1. "
                f"Use {format_time(2 * self.t1)} or less.",
            )
        if sum(self.readout_error) >= 1:
            raise SettingError(
                "readout_error",
                f"is {list(self.readout_error)}, which leaves no contrast. Keep the sum below 1.",
            )
        for key, needed in _NEEDS.items():
            if getattr(self, key) and getattr(self, needed) is None:
                raise SettingError(key, f"is set, but {needed} is not. Give both.")
        low, high = self.flicker_band
        if not 0 < low < high <= min(low * 1e12, 1e10):
            raise SettingError(
                "flicker_band",
                f"is {low:g} Hz to {high:g} Hz. Give a positive frequency and then a higher one, "
                "of at most 10 GHz and within 12 decades.",
            )
        return self
