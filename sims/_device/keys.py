"""The keys that describe a realistic qubit, and their presets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, ValidationError, field_validator, model_validator

from labdd._errors import InputError
from labdd._study.settings import Seed, SettingError, Settings
from labdd._study.values import Frequency, Time, format_time

_S = TypeVar("_S", bound=Settings)
_Chance = Annotated[float, Field(ge=0, lt=1)]

# docs/simulators.md says which of these figures were measured, and which are assumed.
PRESETS: dict[str, dict[str, Any]] = {
    "transmon": {
        "slot": 100e-9,
        "width": 24e-9,
        "t1": 145e-6,
        "t2": 150e-6,
        "t2_star": 50e-6,
        "flicker": 2e3,
        "detuning": 10e3,
        "drift": 2e3,
        "flip_error": 0.005,
        "readout_error": (0.004, 0.012),
    },
    "nv_centre": {
        "slot": 200e-9,
        "width": 20e-9,
        "t1": 5e-3,
        "t2": 2e-3,
        "t2_star": 2e-6,
        "flicker": 830.0,
        "hyperfine": 2.16e6,
        "drift": 20e3,
        "flip_error": 0.02,
        "readout_error": (0.41, 0.41),
    },
    "silicon_dot": {
        "slot": 10e-6,
        "width": 1.6e-6,
        "t1": 1.0,
        "t2": 28e-3,
        "t2_star": 120e-6,
        "flicker": 220.0,
        "flicker_band": (10.0, 10e6),
        "drift": 1e3,
        "flip_error": 0.02,
        "readout_error": (0.03, 0.07),
    },
}


class DeviceQubit(Settings):
    """A realistic qubit, as a backend and as the stand-in for a rig. The default is perfect."""

    preset: Literal["transmon", "nv_centre", "silicon_dot"] | None = None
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

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        preset = PRESETS.get(str(data.get("preset")).strip().lower(), {})
        return {**{key: preset[key] for key in preset if key in cls.model_fields}, **data}

    @field_validator("readout_error", mode="before")
    @classmethod
    def _both_ways(cls, value: Any) -> Any:
        return [value, value] if isinstance(value, str | int | float) else value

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
        low, high = self.flicker_band
        if not 0 < low < high <= min(low * 1e12, 1e10):
            raise SettingError(
                "flicker_band",
                f"is {low:g} Hz to {high:g} Hz. Give a positive frequency and then a higher one, "
                "of at most 10 GHz and within 12 decades.",
            )
        return self


def validated(section: type[_S], keys: Mapping[str, Any]) -> _S:
    """Read keys that were given in Python and not in a study."""
    try:
        return section.model_validate(keys)
    except ValidationError as errors:
        error = errors.errors()[0]
        cause, place = error.get("ctx", {}).get("error"), [str(part) for part in error["loc"]]
        if isinstance(cause, SettingError):
            raise SettingError(".".join([*place, cause.key]), cause.problem) from None
        remedy = cause or f"{error['msg']}."
        raise InputError(f"{'.'.join(place)} is {error['input']!r}. {remedy}") from None
