"""`backend: {kind: rig}`. Reading it imports no driver and connects to nothing."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._study.settings import HardwareSettings, SettingError

from .._faults import in_section
from .._samples.setup import Setup
from .._station.file import entry_of, model_of, read_instruments, refuse_placeholder
from .unconnected import UnconnectedRig


class RigSettings(HardwareSettings, Setup):
    """`awg` and `readout` are names in the Station file."""

    station: Path | None = None
    awg: str = "awg"
    readout: str = "readout"

    def models(self) -> dict[str, str]:
        models = {role: model_of(entry, role) for role, entry in self._entries().items()}
        return {role: model for role, model in models.items() if model}

    def build(self) -> FigureOfMerit:
        with in_section("backend"):
            for role, entry in self._entries().items():
                refuse_placeholder(entry, getattr(self, role))
        return self._backend(self._file, {})

    def build_on(self, station: Any) -> FigureOfMerit:
        return self._backend(station, {})

    def build_virtual(self, addresses: Mapping[str, str]) -> FigureOfMerit:
        for role in ("awg", "readout"):
            if role not in addresses:  # A rehearsal must never reach a real instrument.
                raise SettingError(
                    f"backend.{role}",
                    f"is {getattr(self, role)}, which the virtual rig cannot stand in for. "
                    "Use --dry-run.",
                )
        return self._backend(self._file, addresses)

    def _unconnected(self) -> FigureOfMerit:
        try:
            models = self.models()
        except InputError:  # A dry run needs no station.
            models = {}
        return UnconnectedRig(self, models)

    @property
    def _file(self) -> Path:
        if self.station is None:
            raise SettingError("backend.station", "is missing. Name a QCoDeS Station file.")
        return self.station

    def _entries(self) -> dict[str, Mapping[str, Any]]:
        with in_section("backend"):
            instruments = read_instruments(self._file)
            roles = {"awg": self.awg, "readout": self.readout}
            return {role: entry_of(instruments, role, name) for role, name in roles.items()}

    def _backend(self, station: Any, virtual: Mapping[str, str]) -> FigureOfMerit:
        from .backend import RigBackend  # It imports QCoDeS.

        keys = {key: getattr(self, key) for key in Setup.model_fields}
        backend = RigBackend(station, awg=self.awg, readout=self.readout, **keys)
        backend._virtual, backend._section = virtual, "backend"
        return backend
