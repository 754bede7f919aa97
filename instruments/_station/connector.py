"""Finds instruments in a Station, and connects to them."""

from __future__ import annotations

import importlib
import io
import logging
import secrets
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from qcodes.instrument import Instrument, VisaInstrument
from qcodes.station import Station

from labdd._errors import InputError
from labdd._study.settings import SettingError
from labdd._study.text import read_text

from .._faults import Fault, Note, describe, retrying
from .._samples.adapters import Adapter
from .._vendors.visa import claim
from .file import address_of, entry_of, read_instruments, refuse_placeholder


class _FileStation(Station):
    """QCoDeS would read the file again for each instrument, in the platform's own encoding."""

    def __init__(self, path: Path) -> None:
        self._text = read_text(path)
        try:
            super().__init__(default=False, use_monitor=False)
        except Exception as error:  # Its parser is stricter than PyYAML, as about repeated keys.
            reason = " ".join(str(error).split("To suppress")[0].split())
            raise SettingError("station", f"is {path}, which QCoDeS refuses: {reason}") from error

    def load_config_files(self, *filenames: str) -> None:
        self.load_config(self._text)


class Connector:
    """Takes what a Station has open as it is. What it has to open, `cleanup` closes."""

    def __init__(self, station: Station | Path, cleanup: ExitStack, retries: int, note: Note):
        self._cleanup, self._retries, self._note = cleanup, retries, note
        self._folder = station.parent if isinstance(station, Path) else None
        if isinstance(station, Path):
            self._entries = read_instruments(station)
            station = _FileStation(station)
        else:
            self._entries = dict(station.config.get("instruments", {}) if station.config else {})
        self._station = station
        self._open: dict[str, Any] = dict(station.components)

    def find(self, wanted: Mapping[str, object], virtual: Mapping[str, str]) -> dict[str, object]:
        """Each role's instrument. A role in `virtual` is opened at that address."""
        names = {role: name for role, name in wanted.items() if isinstance(name, str)}
        for role, name in names.items():
            if name.partition(".")[0] not in self._open:
                entry = entry_of(self._open | self._entries, role, name)
                if role not in virtual:
                    refuse_placeholder(entry, name)
        found = dict(wanted)
        for role, name in names.items():
            instrument = name.partition(".")[0]
            if instrument not in self._open:
                self._open[instrument] = self._connect(instrument, virtual.get(role))
            found[role] = part_of(self._open[instrument], role, name)
        return found

    def _connect(self, name: str, virtual: str | None) -> object:
        entry = self._entries[name]
        kind = self._class(name, entry["type"])
        if not issubclass(kind, Instrument):
            if not issubclass(kind, Adapter):
                raise SettingError("station", f"makes {name} a {kind.__name__}: not an instrument.")
            adapter = kind(**(entry.get("init") or {}))
            self._cleanup.callback(adapter.close)
            return adapter

        keys: dict[str, Any] = {}
        if virtual:
            keys = {"name": f"{name}_{secrets.token_hex(3)}", "address": virtual, "visalib": "@py"}
        elif Instrument.exist(name):
            raise InputError(f"An instrument called {name} is open already. Pass its Station.")
        address = virtual or address_of(entry)
        if address and issubclass(kind, VisaInstrument):
            claim(address).release()  # Connecting clears the device, which would upset its user.

        def load() -> Instrument:
            try:
                with _quiet():
                    return self._station.load_instrument(name, update_snapshot=False, **keys)
            except BaseException as error:
                if Instrument.exist(keys.get("name", name)):  # Its settings failed.
                    Instrument.find_instrument(keys.get("name", name)).close()
                if not isinstance(error, Exception):
                    raise
                where = f"{name} at {address}" if address else name
                raise Fault(
                    f"Cannot open {where}. {describe(error)} Check that it is on, and its entry "
                    "in the station file."
                ) from error

        instrument = retrying(load, min(self._retries, 3), self._note, lambda: None)
        self._cleanup.callback(self._close, instrument)
        return instrument

    def _close(self, instrument: Instrument) -> None:
        self._station.close_and_remove_instrument(instrument)

    def _class(self, name: str, path: str) -> type:
        """A lab's own module may lie beside the station file."""
        module, _, attribute = path.rpartition(".")
        beside = [str(self._folder)] if self._folder else []
        sys.path += beside
        try:
            kind = getattr(importlib.import_module(module), attribute)
        except (ImportError, AttributeError) as error:
            problem = f"gives {name} the type {path}, which cannot be imported: {error}."
            raise SettingError("station", problem) from error
        finally:
            for folder in beside:
                sys.path.remove(folder)
        if not isinstance(kind, type):
            raise SettingError("station", f"gives {name} the type {path}, which is not a class.")
        return kind


def part_of(instrument: object, role: str, name: str) -> object:
    for attribute in name.split(".")[1:]:
        if not hasattr(instrument, attribute):
            raise SettingError(role, f"is {name}, but there is no {attribute}. Name a parameter.")
        instrument = getattr(instrument, attribute)
    return instrument


@contextmanager
def _quiet() -> Iterator[None]:
    """Drivers greet on standard output, which is for results, and log failures as tracebacks."""
    logger, handler = logging.getLogger("qcodes"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.removeHandler(handler)
