"""The SRS SR86x lock-in, the Keysight 34465A and any gettable parameter as readouts."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyvisa.util import parse_ieee_block_header
from qcodes.instrument_drivers.Keysight import Keysight34465A
from qcodes.instrument_drivers.stanford_research.SR86x import SR86x
from qcodes.parameters import ParameterBase
from scipy.special import gammainc

from labdd._errors import BackendError, InputError
from labdd._study.settings import SettingError
from labdd._study.values import format_time

from ._seams import Fault, Readout
from ._visa import VisaAdapter

_SPARE = 16  # Room for triggers that should not come, so that they are counted.
_DRAIN_TIME = 30.0


class LockIn(VisaAdapter[SR86x], Readout):
    """One X + iY sample at each falling edge of the marker."""

    capacity = 2**19 - _SPARE
    _SHOT_BYTES = 8
    _MAX_LEAK = 0.002
    _OVERLOAD = 16  # Latched in LIAS?.

    def configure(self, window: float, period: float) -> None:
        lockin = self.driver
        tau, slope = lockin.time_constant(), lockin.filter_slope()
        own, until, after = gammainc(slope // 6, np.array([window, period, period + window]) / tau)
        if after - until > self._MAX_LEAK * own or own < 0.1:
            raise SettingError(
                "readout_time" if own < 0.1 else "reset_time",
                f"is too short for the lock-in's filter ({format_time(tau)}, {slope} dB/octave), "
                "which would mix each shot with the next. Lengthen it, or set a shorter "
                f"time_constant on {lockin.name}.",
            )
        if period * lockin.buffer.capture_rate_max() < 1:
            raise SettingError(
                "reset_time",
                f"leaves {format_time(period)} between triggers, but at this time constant the "
                f"lock-in needs {format_time(1 / lockin.buffer.capture_rate_max())}. Lengthen it.",
            )
        self.keep([lockin.time_constant, lockin.filter_slope, lockin.input_range, lockin.phase])

    def arm(self, shots: int) -> None:
        buffer = self.driver.buffer
        buffer.stop_capture()
        self.driver.write("*CLS")
        buffer.capture_config("X,Y")
        buffer.set_capture_length_to_fit_samples(shots + _SPARE)
        buffer.start_capture("ONE", "SAMP")
        self._raise_refusal()

    def count(self) -> int:
        return int(self.driver.buffer.count_capture_bytes()) // self._SHOT_BYTES

    def fetch(self, timeout: float) -> ArrayLike:
        """The driver's own method drops every exact zero, which would shift the shots."""
        self.driver.buffer.stop_capture()
        shots = self.count()
        size = 2 * math.ceil(shots * self._SHOT_BYTES / 2048)
        with self.long_replies(2**16, timeout):
            data = b"".join(self._block(at, min(64, size - at)) for at in range(0, size, 64))
        if int(self.driver.ask("LIAS?")) & self._OVERLOAD:
            raise Fault("The lock-in overloaded. If that keeps happening, raise its input_range.")
        self._raise_refusal()
        return np.frombuffer(data, "<c8", shots)

    def _block(self, offset: int, kilobytes: int) -> bytes:
        """A block may hold newlines, and may or may not be followed by one."""
        handle = self.driver.visa_handle
        handle.write(f"CAPTUREGET? {offset}, {kilobytes}")
        framed = handle.resource_class == "INSTR" and not handle.resource_name.startswith("ASRL")
        if framed:
            with self._handle(read_termination=None):
                reply = handle.read_raw()
        else:  # With no mark at the end of a message, only its header tells where it ends.
            reply = handle.read_bytes(2)
            reply += handle.read_bytes(int(reply[1:]) + 1024 * kilobytes)
            handle.write("*OPC?")
            if not handle.read().strip():
                handle.read()
        start, size = parse_ieee_block_header(reply)
        data = bytes(reply[start : start + size])
        if len(data) != 1024 * kilobytes:
            raise Fault(f"The lock-in sent {len(data)} bytes of a {kilobytes} kB block.")
        return data

    def _raise_refusal(self) -> None:
        if (status := int(self.driver.ask("*ESR?"))) & 0b10111000:
            raise Fault(f"The lock-in refused a command or restarted (*ESR? is {status}).")


class Multimeter(VisaAdapter[Keysight34465A], Readout):
    """One voltage, integrated from each rising edge of the marker to its falling edge."""

    capacity = 50_000 - _SPARE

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
        meter.abort_measurement()
        for parameter, value in (
            (meter.sense_function, "DC Voltage"),
            (meter.autorange, "OFF"),
            (meter.autozero, "OFF"),
            (meter.aperture_time, window),
            (meter.aperture_mode, "ON"),
            (meter.trigger.source, "EXT"),
            (meter.trigger.slope, "POS"),
            (meter.trigger.auto_delay_enabled, False),
            (meter.sample.count, 1),
        ):
            self.ensure(parameter, value)
        meter.trigger.delay(0)
        self.keep([meter.range])

    def arm(self, shots: int) -> None:
        meter = self.driver
        meter.abort_measurement()
        meter.write("*CLS")
        meter.trigger.count(shots + _SPARE)
        meter.init_measurement()
        self.raise_queued_error()

    def count(self) -> int:
        return int(self.driver.ask("DATA:POINts?"))

    def fetch(self, timeout: float) -> ArrayLike:
        self.driver.abort_measurement()
        with self.long_replies(16 * (self.count() + 1), timeout):
            readings = self.driver.fetch()
        self.raise_queued_error()
        return readings


class ParameterReadout(Readout):
    """A gettable QCoDeS parameter that returns the shots since it was last read.

    `arm`, if given, is called with the number of shots before they are played.
    """

    def __init__(
        self,
        parameter: ParameterBase,
        *,
        arm: Callable[[int], object] | None = None,
        capacity: int = Readout.capacity,
    ) -> None:
        if not parameter.gettable:
            raise InputError(f"{parameter.full_name} cannot be read. Use a gettable parameter.")
        self.parameter, self.capacity, self._arm = parameter, capacity, arm
        self._stale = True

    def arm(self, shots: int) -> None:
        if self._arm is not None:
            self._arm(shots)
        elif self._stale:
            self._get(_DRAIN_TIME)
        self._stale = True

    def fetch(self, timeout: float) -> ArrayLike:
        shots = np.asarray(self._get(timeout))
        self._stale = False
        return shots

    def _get(self, timeout: float) -> Any:
        """A parameter has no deadline of its own, so a thread that can be left behind reads it."""
        result: Future[Any] = Future()

        def read() -> None:
            try:
                result.set_result(self.parameter.get())
            except Exception as error:
                result.set_exception(error)

        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        reader.join(timeout)
        if not result.done():
            raise BackendError(
                f"{self.parameter.full_name} did not return in {timeout:g} s. It must return the "
                "shots that have arrived, and not wait for more."
            )
        return result.result()
