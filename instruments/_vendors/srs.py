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

from .._faults import Fault, wait
from .._samples.adapters import Readout
from .values import read
from .visa import SPARE, VisaAdapter


class LockIn(VisaAdapter[SR86x], Readout):
    """One X + iY sample at each falling edge of the marker."""

    capacity = 2**19 - SPARE
    at_once = 1
    _SHOT_BYTES = 8
    _MAX_LEAK = 0.002
    _OVERLOAD = 16  # Latched in LIAS?.

    def configure(self, window: float, period: float) -> None:
        lockin = self.driver
        self.keep(["OFLT", "OFSL", "IRNG", "PHAS"])
        self.borrow(lockin.adv_filter, "OFF")  # Only plain RC stages are known to settle as below.
        tau, slope = read(lockin.time_constant), read(lockin.filter_slope)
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

    def arm(self, shots: int) -> None:
        buffer = self.driver.buffer
        self._stop()
        self.driver.write("*CLS")
        self.borrow(buffer.capture_config, "X,Y")
        self.borrow(buffer.capture_length_in_kb, self._kilobytes(shots + SPARE))
        buffer.start_capture("ONE", "SAMP")
        self._raise_refusal()

    def count(self) -> int:
        return int(self.driver.buffer.count_capture_bytes()) // self._SHOT_BYTES

    def fetch(self, timeout: float) -> ArrayLike:
        """The driver's own method drops every exact zero, which would shift the shots."""
        self._stop()
        shots = self.count()
        size = self._kilobytes(shots)
        with self.long_replies(2**16, timeout):
            data = b"".join(self._block(at, min(64, size - at)) for at in range(0, size, 64))
        if int(self.driver.ask("LIAS?")) & self._OVERLOAD:
            raise Fault("The lock-in overloaded. If that keeps happening, raise its input_range.")
        self._raise_refusal()
        return np.frombuffer(data, "<c8", shots)

    def _kilobytes(self, shots: int) -> int:
        return 2 * math.ceil(shots * self._SHOT_BYTES / 2048)

    def _stop(self) -> None:
        """It may record to the end of a block, and reading meanwhile is an error."""
        buffer = self.driver.buffer
        buffer.stop_capture()
        if not wait(lambda: not int(buffer.capture_status()) & 1, self._timeout):
            raise Fault(f"The lock-in is still capturing {self._timeout:g} s after it was stopped.")

    def _give_back(self) -> None:
        self._stop()
        super()._give_back()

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
        if (status := self.event_status()) & 0b10111000:
            raise Fault(f"The lock-in refused a command or restarted (*ESR? is {status}).")
