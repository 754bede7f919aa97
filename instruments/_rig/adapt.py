"""Wraps a driver as a player or a readout."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from qcodes.instrument import Instrument
from qcodes.instrument_drivers.Keysight import Keysight34465A
from qcodes.instrument_drivers.stanford_research.SR86x import SR86x
from qcodes.instrument_drivers.tektronix import TektronixAWG5014, TektronixAWG5208
from qcodes.parameters import ParameterBase

from labdd._study.settings import SettingError

from .._samples.adapters import Player, Readout
from .._station.connector import part_of
from .._vendors.keysight import Multimeter
from .._vendors.parameter import ParameterReadout
from .._vendors.srs import LockIn
from .._vendors.tektronix import AWG5014C, AWG5208

_ADAPTERS: dict[str, dict[type, Any]] = {
    "awg": {TektronixAWG5208: AWG5208, TektronixAWG5014: AWG5014C},
    "readout": {SR86x: LockIn, Keysight34465A: Multimeter, ParameterBase: ParameterReadout},
}
_SUPPORTED = {
    "awg": "an AWG5208, an AWG5014C or a labdd.instruments.Player",
    "readout": "an SR86x, a 34465A, a gettable parameter or a labdd.instruments.Readout",
}


def adapt(role: str, thing: object, cleanup: ExitStack) -> Any:
    """The adapter for a driver, for a parameter, or for the name of an open one."""
    if isinstance(thing, str):
        name = thing.partition(".")[0]
        if not Instrument.exist(name):
            raise SettingError(role, f"is {thing}, but no such instrument is open. Load it first.")
        thing = part_of(Instrument.find_instrument(name), role, thing)
    if isinstance(thing, Player if role == "awg" else Readout):
        return thing
    for driver, adapter in _ADAPTERS[role].items():
        if isinstance(thing, driver):
            made = adapter(thing)
            cleanup.callback(made.close)
            return made
    raise SettingError(role, f"is a {type(thing).__name__}. Use {_SUPPORTED[role]}.")
