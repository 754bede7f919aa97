"""The base of every section of a study, those of plug-ins included."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._base.typed import meant_path, whole
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Shape, Timing, ZMode
from labdd._study.hints import nearest as nearest
from labdd._study.hints import nearest_key
from labdd._study.values import Time, format_time, number, whole_number

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class SettingError(InputError):
    """A mistake in one key, so that the message can name the key's line.

    `problem` follows the key's name: "is 40.3 ns, but …". From a validator, `key` is relative to
    the section. From a backend, it is the whole dotted path, such as `backend.slot`.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key} {problem}")
        self.key, self.problem = key, problem


def remedy_for(error: ErrorDetails) -> str:
    """What to do about a value that pydantic refused, in a user's words."""
    if cause := error.get("ctx", {}).get("error"):
        return str(cause)
    if error["type"] in ("model_type", "dict_type"):
        return "It should be a section of keys, such as {key: value}."
    if error["type"] == "int_from_float":
        return "Use a whole number."
    if error["type"] in ("tuple_type", "list_type"):
        return "It should be a list, in square brackets."
    remedy = re.sub(r"^Input", "It", error["msg"]).replace(" after validation", "")
    return f"{remedy.replace('Tuple', 'The list')}."


Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Settings(BaseModel):
    """Frozen, and strict about keys. A study's values arrive as text and are typed here."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                remedy = nearest_key(str(key), cls.model_fields)
                raise SettingError(str(key), f"is not a known key. {remedy}")
        return data

    @field_validator("*", mode="before")
    @classmethod
    def _typed(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[info.field_name or ""]
        return value if _parses_text(field.metadata) else _read(value, field.annotation)

    @field_validator("*")
    @classmethod
    def _beside_study(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, Path):
            return value
        context = info.context or {}
        path = meant_path(str(value), context.get("folder", Path()))
        find = context.get("find") or Path
        return find(path.resolve())


_S = TypeVar("_S", bound=Settings)


def validated(section: type[_S], keys: Mapping[str, Any]) -> _S:
    """Read keys that were given in Python and not in a study."""
    try:
        return section.model_validate(keys)
    except ValidationError as errors:
        error = errors.errors()[0]
        cause, place = error.get("ctx", {}).get("error"), [str(part) for part in error["loc"]]
        if isinstance(cause, SettingError):
            raise SettingError(".".join([*place, cause.key]), cause.problem) from None
        found = "missing" if error["type"] == "missing" else repr(error["input"])
        raise SettingError(".".join(place), f"is {found}. {remedy_for(error)}") from None


def _parses_text(extras: Iterable[Any]) -> bool:
    return any(isinstance(extra, BeforeValidator) for extra in extras)


def _options(annotation: Any) -> list[Any]:
    """The members of a union, unwrapped, except for those that parse text themselves."""
    if get_origin(annotation) in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _options(member)]
    if get_origin(annotation) is Annotated:
        inner, *extras = get_args(annotation)
        return [str] if _parses_text(extras) else _options(inner)
    return [annotation]


def _read(value: Any, annotation: Any) -> Any:
    options = _options(annotation)
    if isinstance(value, np.ndarray | np.generic) and Any not in options:
        value = value.tolist()
    if isinstance(value, list | tuple):
        inner = [get_args(o)[0] for o in options if get_origin(o) in (list, tuple)]
        return [_read(item, inner[0]) for item in value] if inner else value
    if not isinstance(value, str):
        return whole(value) if int in options and float not in options else value
    for option in options:
        for word in get_args(option) if get_origin(option) is Literal else ():
            if str(word).lower() == value.strip().lower():
                return word
    if str in options:
        return value
    if bool in options and value.strip().lower() in _BOOLEANS:
        return _BOOLEANS[value.strip().lower()]
    if float in options:
        return float(number(value))
    return whole_number(value) if int in options else value


class BackendSettings(Settings):
    """A study's `backend` section. Register a subclass in the `labdd.backends` entry points."""

    kind: str

    @abstractmethod
    def build(self) -> FigureOfMerit:
        """Make the backend. Connecting waits for its `open`."""


class PulseSettings(Settings):
    """The keys that every backend with real times shares. See `Timing`."""

    slot: Time = Field(gt=0)
    width: Time | None = Field(default=None, gt=0)
    shape: Shape = "square"
    drag: Time = 0.0
    z: ZMode = "channel"

    in_seconds: ClassVar[bool] = True

    @model_validator(mode="after")
    def _pulse_fits(self) -> Self:
        if self.width is not None and self.width > self.slot:
            width, slot = (
                format_time(t) if self.in_seconds else t for t in (self.width, self.slot)
            )
            raise SettingError("width", f"is {width}, longer than the slot. Use {slot} or less.")
        if self.drag and self.shape != "drag":
            raise SettingError("drag", f"has no effect on a {self.shape} pulse. Use shape: drag.")
        return self

    def timing(self) -> Timing:
        width = self.width or self.slot
        return Timing(self.slot, width, self.shape, self.drag, self.z, self.in_seconds)


class ControllerSettings(BackendSettings):
    """A backend with a real qubit, for which a study's `simulation` can stand in."""

    @abstractmethod
    def timing(self) -> Timing:
        """The pulses for a dry run, found without connecting."""

    def require_playable(self, space: SequenceSpace) -> None:
        """Raise `InputError` for a space that the real backend would refuse."""

    def _unconnected(self) -> FigureOfMerit | None:
        """A backend that reaches no instrument, but states the real one's costs for a dry run."""
        return None

    def _dry_run(self, simulation: SimulationSettings) -> FigureOfMerit:
        return simulation.dry_run_of(self)

    def build_on(self, station: Any) -> FigureOfMerit:
        """Make the backend on a QCoDeS Station, whose open instruments it leaves open."""
        raise SettingError("backend.kind", f"is {self.kind}, which takes no station=.")

    @abstractmethod
    def virtual(self, simulation: SimulationSettings) -> AbstractContextManager[FigureOfMerit]:
        """The real backend, on a stand-in for its instruments."""


class HardwareSettings(PulseSettings, ControllerSettings):
    """A backend whose instruments the virtual rig serves over VISA."""

    @contextmanager
    def virtual(self, simulation: SimulationSettings) -> Iterator[FigureOfMerit]:
        with simulation.serve(self.models()) as addresses:
            yield self.build_virtual(dict(addresses))

    @abstractmethod
    def models(self) -> dict[str, str]:
        """The model of each role, such as `{"awg": "AWG5208", "readout": "SR860"}`."""

    @abstractmethod
    def build_virtual(self, addresses: Mapping[str, str]) -> FigureOfMerit:
        """Make the backend with each role at the virtual rig's VISA address."""


class SimulationSettings(Settings):
    """A study's `simulation` section, found through the `labdd.simulations` entry points."""

    kind: str

    @abstractmethod
    def dry_run(self, timing: Timing) -> FigureOfMerit:
        """The simulator that plays calibrated pulses with this timing."""

    def dry_run_of(self, backend: ControllerSettings) -> FigureOfMerit:
        """The simulator in this backend's place. It should play only what the backend would."""
        return self.dry_run(backend.timing())

    @abstractmethod
    def serve(self, models: Mapping[str, str]) -> AbstractContextManager[Mapping[str, str]]:
        """Serve the virtual rig, giving each role's VISA address."""

    def _like(self, device: Any, qubit: int) -> SimulationSettings:
        """With the figures that it leaves open taken from a Qiskit device's snapshot."""
        return self

    def stand_in(self, kind: str, **facts: Any) -> Any:
        """What takes the place of a vendor's own object, for a backend of this kind."""
        raise SettingError(
            "simulation.kind",
            f"is {self.kind}, which cannot stand in for {kind}. Use device, or --dry-run.",
        )
