"""The Keysight 34465A multimeter as a readout."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from pyvisa.util import parse_ieee_block_header
from qcodes.instrument_drivers.Keysight import Keysight34465A
from qcodes.parameters import Parameter

from labdd._study.settings import SettingError
from labdd._study.values import format_time

from .._faults import Fault, wait
from .._samples.adapters import Readout
from .values import read
from .visa import SPARE, VisaAdapter

_RANGE = 10  # Volts, unless the lab has fixed a range. It takes a logic-level signal.
_RANGE_HEADER = "SENSe:VOLTage:DC:RANGe"
_OVERLOAD = 9.9e37
_WAITING_FOR_TRIGGER = 32  # In STATus:OPERation:CONDition?.
_ARMING_TIME, _BLIND_ARMING_TIME = 2.0, 0.1


class Multimeter(VisaAdapter[Keysight34465A], Readout):
    """One voltage, integrated from each rising edge of the marker to its falling edge."""

    capacity = 50_000 - SPARE
    _least_period = 200e-6  # Its external trigger is taken to follow 5 kHz.

    def __init__(self, driver: Keysight34465A) -> None:
        super().__init__(driver)
        self._format = Parameter(
            "data_format",
            get_cmd=lambda: driver.ask("FORMat:DATA?").partition(",")[0],
            set_cmd=lambda form: driver.write(f"FORMat:DATA {form}"),
        )
        self._arming_time = _ARMING_TIME
        self._needs_range = False  # It outlasts a fault between the two steps of `_fix_range`.
        self._unsaid: list[str] = []

    def configure(self, window: float, period: float) -> None:
        meter = self.driver
        steps, least = window / 2e-6, 10 if meter.has_DIG else 150
        if abs(steps - round(steps)) > 1e-6 or not least <= round(steps) <= 500_000:
            near = {min(max(k, least), 500_000) for k in (math.floor(steps), math.ceil(steps))}
            raise SettingError(
                "readout_time",
                f"is {format_time(window)}, but the multimeter integrates for a multiple of 2 µs, "
                f"from {2 * least} µs to 1 s. "
                f"Use {' or '.join(format_time(k * 2e-6) for k in sorted(near))}.",
            )
        if period < self._least_period * (1 - 1e-6):
            raise SettingError(
                "reset_time",
                f"leaves {format_time(period)} between triggers, but the multimeter needs "
                f"{format_time(self._least_period)}. Lengthen it.",
            )
        meter.abort_measurement()
        self.keep([_RANGE_HEADER, f"{_RANGE_HEADER}:AUTO"])
        if int(self._kept[f"{_RANGE_HEADER}:AUTO"]):
            del self._kept[_RANGE_HEADER]
        self.borrow(meter.sense_function, "DC Voltage")
        self._fix_range()
        # Setting a value switches its mode, so a mode is borrowed first and given back last.
        for parameter, value in (
            (self._format, "ASC"),
            (meter.autozero, "OFF"),
            (meter.aperture_mode, "ON"),
            (meter.aperture_time, window),
            (meter.trigger.source, "EXT"),
            (meter.trigger.slope, "POS"),
            (meter.trigger.auto_delay_enabled, False),
            (meter.trigger.delay, 0),
            (meter.sample.count, 1),
        ):
            self.borrow(parameter, value)

    def arm(self, shots: int) -> None:
        meter = self.driver
        meter.abort_measurement()
        meter.write("*CLS")
        self.borrow(meter.trigger.count, shots + SPARE)
        meter.init_measurement()
        self.raise_queued_error()
        # Earlier triggers are ignored. If that bit never shows, the count of shots still tells.
        if not wait(self._armed, self._arming_time):
            self._arming_time = _BLIND_ARMING_TIME

    def _armed(self) -> bool:
        return bool(int(self.driver.ask("STAT:OPER:COND?")) & _WAITING_FOR_TRIGGER)

    def count(self) -> int:
        return int(self.driver.ask("DATA:POINts?"))

    def fetch(self, timeout: float) -> ArrayLike:
        """`R?` returns what is stored, where `FETCh?` would wait for the spare triggers."""
        with self.long_replies(16 * (self.count() + 2), timeout):
            reply = self.driver.ask("R?").strip().encode()
        self.driver.abort_measurement()
        self.raise_queued_error()
        start, size = parse_ieee_block_header(reply)
        if len(reply) - start != size:
            raise Fault(f"The multimeter sent {len(reply) - start} bytes of a block of {size}.")
        readings = np.array(reply[start:].split(b",") if size else [], dtype=float)
        return np.where(np.abs(readings) < _OVERLOAD, readings, np.inf)

    def _fix_range(self) -> None:
        """Autoranging is too slow, and the range that it last chose may be one for no signal."""
        meter = self.driver
        self._needs_range |= read(meter.autorange) == "ON"
        if self._needs_range:
            self.borrow(meter.autorange, "OFF")
            self.borrow(meter.range, _RANGE)
            self._needs_range = False
            self._unsaid.append(
                f"The multimeter was autoranging, so it uses its {_RANGE} V range. Set `range` on "
                f"{meter.name} to suit your signal."
            )

    def _warnings(self) -> list[str]:
        unsaid, self._unsaid = self._unsaid, []
        return unsaid

    def _give_back(self) -> None:
        self.driver.abort_measurement()
        super()._give_back()
