"""A validated study, and the backend that it describes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

from labdd._backend.merit import FigureOfMerit
from labdd._backend.shutdown import opened
from labdd._base.errors import InputError
from labdd._base.typed import PathLike, typed_path
from labdd._study.optimizers import OPTIMIZERS
from labdd._study.sections import DatasetSettings, FamilyName, Measure, SequenceSettings, Stop
from labdd._study.settings import (
    BackendSettings,
    ControllerSettings,
    HardwareSettings,
    Seed,
    Settings,
    SimulationSettings,
    nearest,
)
from labdd._study.source import Source
from labdd._study.text import read_text

Mode = Literal["live", "dry-run", "virtual"]
_OPTIONAL_SECTIONS = ("optimizer", "measure", "stop")
_KEPT_FILES = ("hamiltonian", "station")  # A plug-in's files may be huge, or secret.


class _Outline(Settings):
    sequence: SequenceSettings | None = None
    backend: dict[str, Any]
    optimizer: dict[str, Any] | str = "lstm"
    measure: Measure = Measure()
    stop: Stop = Stop()
    seed: Seed = 0
    baselines: tuple[FamilyName, ...] | None = None
    simulation: dict[str, Any] | None = None
    dataset: Any = None


class Study:
    """A study file after validation. Nothing is connected until `open_backend`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        # A section whose keys are all commented out is as good as none.
        emptied = [key for key in _OPTIONAL_SECTIONS if source.data.get(key, {}) is None]
        outline = source.validate(
            _Outline, {k: v for k, v in source.data.items() if k not in emptied}
        )
        self.space = outline.sequence.space() if outline.sequence else None
        self.measure, self.stop, self.seed = outline.measure, outline.stop, outline.seed
        self.baselines = outline.baselines

        optimizer = outline.optimizer
        optimizer = {"kind": optimizer} if isinstance(optimizer, str) else optimizer
        kind = self._kind("optimizer", {"kind": "lstm"} | optimizer, list(OPTIMIZERS))
        self.optimizer = source.validate(OPTIMIZERS[kind], optimizer | {"kind": kind}, "optimizer")
        self.backend: BackendSettings = self._plug_in("backend", outline.backend)
        self.simulation: SimulationSettings | None = None
        if outline.simulation is not None:
            self.simulation = self._plug_in("simulation", outline.simulation)
            if not self.has_instruments:
                raise self._error("simulation", f"has no effect on a {self.backend.kind} backend.")
        self._dataset: DatasetSettings | bool | None = None
        if isinstance(outline.dataset, dict):
            self._dataset = source.validate(DatasetSettings, outline.dataset, "dataset")
        elif outline.dataset is not None:
            self._dataset = source.validate(_Switch, {"dataset": outline.dataset}).dataset

    @property
    def has_instruments(self) -> bool:
        return isinstance(self.backend, ControllerSettings)

    @property
    def files(self) -> list[Path]:
        """The files of which a run keeps a copy."""
        sections = (self.backend, self.simulation)
        named = [getattr(section, key, None) for section in sections for key in _KEPT_FILES]
        return [path for path in named if isinstance(path, Path)]

    def dataset(self, mode: Mode) -> DatasetSettings | None:
        """Where to mirror a run: by default, only when it goes through instruments."""
        if isinstance(self._dataset, DatasetSettings):
            return self._dataset
        default = self.has_instruments and mode != "dry-run"
        return DatasetSettings() if (default if self._dataset is None else self._dataset) else None

    @contextmanager
    def unopened_backend(self, mode: Mode = "live", station: Any = None) -> Iterator[FigureOfMerit]:
        """The backend, with the virtual rig up if it needs one. The caller opens it.

        A QCoDeS `station` takes the place of the study's file. A rehearsal leaves it alone.
        """
        with self.source.explaining():
            if not isinstance(self.backend, ControllerSettings):
                if mode == "virtual":
                    raise self._error(
                        "backend.kind", f"is {self.backend.kind}, but --virtual needs a rig."
                    )
                if station is not None:
                    problem = f"is {self.backend.kind}, which has no instruments. Drop station=."
                    raise self._error("backend.kind", problem)
                yield self.backend.build()
            elif mode == "live":
                yield self.backend.build() if station is None else self.backend.build_on(station)
            elif mode == "dry-run":
                yield self.backend._dry_run(self._stand_in())
            else:
                with self.backend.virtual(self._stand_in()) as merit:
                    yield merit

    @contextmanager
    def open_backend(self, mode: Mode = "live") -> Iterator[FigureOfMerit]:
        with self.unopened_backend(mode) as merit:
            space = self.measure.place_on(merit, self.space).space
            with opened(merit, space):
                yield merit

    @contextmanager
    def virtual_rig(self) -> Iterator[dict[str, str]]:
        if not isinstance(self.backend, HardwareSettings):
            raise self._error("backend.kind", f"is {self.backend.kind}. A virtual rig needs a rig.")
        with self._stand_in().serve(self.backend.models()) as addresses:
            yield dict(addresses)

    def _stand_in(self) -> SimulationSettings:
        if self.simulation is None:
            raise self._error(
                "simulation",
                "is missing, but --dry-run and --virtual need a stand-in qubit. "
                "Add `simulation: {kind: bath}`.",
            )
        return self.simulation

    def _plug_in(self, section: str, data: dict[str, Any]) -> Any:
        plug_ins = {point.name.lower(): point for point in entry_points(group=f"labdd.{section}s")}
        if not plug_ins:
            raise InputError("labdd finds no backends, as it is not installed. Run `pip install .`")
        kind = self._kind(section, data, list(plug_ins))
        try:
            settings = plug_ins[kind].load()
        except (ImportError, AttributeError) as error:
            problem = f"is {kind}, but {plug_ins[kind].value} cannot be imported: {error}."
            raise self._error(f"{section}.kind", f"{problem} Reinstall its package.") from error
        return self.source.validate(settings, data | {"kind": kind}, section)

    def _kind(self, section: str, data: dict[str, Any], kinds: list[str]) -> str:
        if "kind" not in data:
            raise self._error(f"{section}.kind", f"is missing. Use one of {', '.join(kinds)}.")
        kind = str(data["kind"]).strip().lower()
        if kind not in kinds:
            raise self._error(f"{section}.kind", f"is {data['kind']}. {nearest(kind, kinds)}")
        return kind

    def _error(self, key: str, problem: str) -> InputError:
        return InputError(self.source.message(key, problem))


class _Switch(Settings):
    dataset: bool


def load_study(path: PathLike) -> Study:
    path = typed_path(path)
    if path.is_dir():
        raise InputError(f"{path} cannot be read: it is a folder. Name the study file in it.")
    return Study(Source(read_text(path), str(path), path.resolve().parent))
