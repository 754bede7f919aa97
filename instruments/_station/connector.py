"""Finds instruments in a Station, and connects to them."""

from __future__ import annotations

import importlib
import io
import logging
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from qcodes.instrument import Instrument, InstrumentBase, VisaInstrument
from qcodes.station import Station, ValidationWarning

from labdd._base.errors import InputError
from labdd._study.settings import SettingError, nearest

from .._faults import Note, describe, retrying
from .._samples.adapters import Adapter
from .._vendors.owner import claim
from .file import address_of, entry_of, read_instruments, read_station, refuse_placeholder
from .mistakes import explain


class _FileStation(Station):
    """QCoDeS would read the file again for each instrument, in the platform's own encoding."""

    def __init__(self, path: Path) -> None:
        self._text = read_station(path)
        try:
            super().__init__(default=False, use_monitor=False)
        except Exception as error:
            problem = f"is {path}, which QCoDeS refuses. {describe(error)}"
            raise SettingError("station", problem) from error

    def load_config_files(self, *filenames: str) -> None:
        with warnings.catch_warnings():  # They are about the whole file, and pages long.
            warnings.simplefilter("ignore", ValidationWarning)
            self.load_config(self._text)

    def close_and_remove_instrument(self, instrument: Instrument | str) -> None:
        if not isinstance(instrument, str):  # `enable_forced_reconnect` would close the lab's own.
            super().close_and_remove_instrument(instrument)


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
        self._open: dict[str, Any] = {
            name: component
            for name, component in station.components.items()
            if not isinstance(component, Instrument) or Instrument.is_valid(component)
        }

    def find(self, wanted: Mapping[str, object], virtual: Mapping[str, str]) -> dict[str, object]:
        """Each role's instrument. A role in `virtual` is opened at that address."""
        names = {role: name for role, name in wanted.items() if isinstance(name, str)}
        for role, name in names.items():
            instrument = name.partition(".")[0]
            if instrument not in self._open:
                if instrument in self._station.components and instrument not in self._entries:
                    raise SettingError(role, f"is {name}, which has been closed. Open it again.")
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
        init = entry.get("init") or {}
        maker = self._maker(name, str(entry["type"]))
        kind = maker if isinstance(maker, type) else InstrumentBase  # QCoDeS takes a function too.
        if not issubclass(kind, InstrumentBase):
            if not issubclass(kind, Adapter):
                raise SettingError("station", f"makes {name} a {kind.__name__}: not an instrument.")
            try:
                adapter = kind(**init)
            except TypeError as error:
                raise explain(error, name, entry, None) from error
            self._cleanup.callback(adapter.close)
            return adapter

        called = str(init.get("name", name))
        keys: dict[str, Any] = {}
        if virtual:
            called += f"_{secrets.token_hex(3)}" if Instrument.exist(called) else ""
            keys = {"name": called, "address": virtual, "visalib": "@py", "pyvisa_sim_file": None}
            entry = {**entry, "address": virtual}
        elif Instrument.exist(called):
            remedy = (
                "Pass its Station, as in labdd.run(study, out, station=station)"
                if self._folder
                else f"Put it in the Station with station.add_component({called}, {name!r})"
            )
            raise InputError(
                f"An instrument called {called} is open already. {remedy}, or close it."
            )
        if (address := address_of(entry)) and issubclass(kind, VisaInstrument):
            claim(address).release()  # Connecting clears the device, which would upset its user.
        self._station.components.pop(called, None)  # One that has been closed.

        def load() -> Instrument:
            try:
                with _quiet(lambda text: self._note("warning", f"The Station's {name}: {text}.")):
                    return self._station.load_instrument(name, update_snapshot=False, **keys)
            except BaseException as error:
                made = Instrument.find_instrument(called) if Instrument.exist(called) else None
                try:
                    if isinstance(error, Exception):
                        raise explain(error, name, entry, made) from error
                    raise
                finally:
                    if made is not None:
                        with suppress(Exception):  # Its link may be what failed.
                            made.close()

        instrument = retrying(load, min(self._retries, 3), self._note, lambda: None)
        self._cleanup.callback(self._close, instrument)
        return instrument

    def _close(self, instrument: InstrumentBase) -> None:
        if isinstance(instrument, Instrument):
            self._station.close_and_remove_instrument(instrument)
        else:
            self._station.remove_component(instrument.name)

    def _maker(self, name: str, path: str) -> object:
        """A lab's own module may lie beside the station file."""
        module, _, attribute = path.rpartition(".")
        beside = [str(self._folder)] if self._folder else []
        sys.path += beside
        try:
            found = importlib.import_module(module)
        except Exception as error:
            problem = f"gives {name} the type {path}, which cannot be imported. {describe(error)}"
            raise SettingError("station", problem) from error
        finally:
            for folder in beside:
                sys.path.remove(folder)
        if not callable(maker := getattr(found, attribute, None)):
            classes = [key for key, value in vars(found).items() if isinstance(value, type)]
            remedy = nearest(attribute, classes) if classes else ""
            problem = f"gives {name} the type {path}, but {module} has no such class. {remedy}"
            raise SettingError("station", problem.strip())
        return maker


def part_of(instrument: object, role: str, name: str) -> object:
    for attribute in name.split(".")[1:]:
        if not hasattr(instrument, attribute):
            raise SettingError(role, f"is {name}, but there is no {attribute}. Name a parameter.")
        instrument = getattr(instrument, attribute)
    return instrument


@contextmanager
def _quiet(warn: Callable[[str], None]) -> Iterator[None]:
    """Drivers greet on standard output, which is for results, and log failures as tracebacks.

    The Station's own warnings are passed on: it only logs that it skips a misspelt `limits`.
    """

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.name == Station.__module__ and "not recognized" in record.getMessage():
                warn(record.getMessage())

    logger, handler = logging.getLogger("qcodes"), Handler(logging.WARNING)
    logger.addHandler(handler)
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.removeHandler(handler)
