"""The Keysight 34465A multimeter as a readout."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike
from qcodes.instrument_drivers.Keysight import Keysight34465A

from labdd._study.settings import SettingError
from labdd._study.values import format_time

from .._samples.adapters import Readout
from .visa import SPARE, VisaAdapter


class Multimeter(VisaAdapter[Keysight34465A], Readout):
    """One voltage, integrated from each rising edge of the marker to its falling edge."""

    capacity = 50_000 - SPARE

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
        meter.trigger.count(shots + SPARE)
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
