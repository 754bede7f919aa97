"""The SRS SR86x lock-in as a readout."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from pyvisa.util import parse_ieee_block_header
from qcodes.instrument_drivers.stanford_research.SR86x import SR86x
from scipy.special import gammainc

from labdd._study.settings import SettingError
from labdd._study.values import format_time

from .._faults import Fault
from .._samples.adapters import Readout
from .visa import SPARE, VisaAdapter


class LockIn(VisaAdapter[SR86x], Readout):
    """One X + iY sample at each falling edge of the marker."""

    capacity = 2**19 - SPARE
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
        buffer.set_capture_length_to_fit_samples(shots + SPARE)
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
