"""What the two AWGs share: the limits on their volts, the run state, and waveforms to reuse."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from qcodes.parameters import ParameterBase

from labdd._base.arrays import Floats
from labdd._base.errors import InputError

from ..._faults import Fault, wait
from ..._samples.adapters import Player, Program
from ..values import least, permit, read
from ..visa import Driver, VisaAdapter

T = TypeVar("T")
COUPLING = "INSTrument:COUPle:SOURce"
_STOPPED, _WAITING, _RUNNING = range(3)
_START_TIME = 60.0


class Tektronix(VisaAdapter[Driver], Player):
    """The first step waits for a software trigger, and the last goes back to it."""

    channels: range
    least_range: float
    """The smallest peak-to-peak volts of a channel."""
    range_name: str
    """The driver's parameter for those volts."""

    def __init__(self, driver: Driver) -> None:
        super().__init__(driver)
        self._used: set[int] = set()

    @abstractmethod
    def _keep_settings(self, program: Program) -> None:
        """Note the lab's settings, `COUPLING` among them, and refuse any that cannot play this."""

    @abstractmethod
    def _most_range(self, number: int) -> tuple[float, str]:
        """A channel's largest peak-to-peak volts, and what sets that."""

    @abstractmethod
    def _marker_levels(self, program: Program) -> list[ParameterBase]: ...

    @abstractmethod
    def _upload(self, program: Program, ranges: Mapping[int, float]) -> None:
        """Load the program, with these channels at these peak-to-peak ranges."""

    def load(self, program: Program) -> None:
        self.driver.write("AWGControl:STOP")
        self._used |= set(program.channels)
        for number in self._used - set(program.channels):
            self._switch(number, 0)
        self._used = set(program.channels)
        self._keep_settings(program)
        self._require_safe(program)
        self._upload(program, self._ranges(program))
        self.raise_queued_error()
        for number in program.channels:
            self._switch(number, 1)
        with self.patient(_START_TIME):
            # The drivers' own wait for this has no working deadline.
            self.driver.write("AWGControl:RUN")
            self.driver.ask("*OPC?")
        self.raise_queued_error()
        if not wait(lambda: self._state() == _WAITING, self._timeout):
            raise Fault("The AWG does not wait for its trigger. Is a cable on its trigger input?")

    def playing(self) -> bool:
        state = self._state()
        if state == _STOPPED:
            self.raise_queued_error()
            raise Fault("The AWG stopped in the middle of a measurement.")
        return state == _RUNNING

    def park(self) -> None:
        with self.link() as link:
            link.write("AWGControl:STOP")
            for number in sorted(self._used):
                self._switch(number, 0, link)
            if not wait(lambda: int(link.query("AWGControl:RSTATe?")) == _STOPPED, self._timeout):
                raise Fault("The AWG does not stop.")

    def _require_permitted(self, program: Program) -> None:
        self._keep_settings(program)
        self._require_safe(program)
        self._ranges(program)

    def _switch(self, number: int, state: int, link: Any = None) -> None:
        """Not through the driver's parameter, as nothing in a Station may keep an output on."""
        link = link or self.driver.visa_handle
        link.write(f"OUTPut{number}:STATe {state}")
        if self.is_open:
            self._parameter(number, "state").cache.invalidate()
        if int(link.query(f"OUTPut{number}:STATe?")) != state:
            raise Fault(f"The AWG's channel {number} does not turn {('off', 'on')[state]}.")

    def _require_safe(self, program: Program) -> None:
        """What the lab left set is not changed, but it counts against the limits."""
        for level in self._marker_levels(program):
            permit(level, read(level), found=True)
        for number, peak in zip(program.channels, program.peaks, strict=True):
            permit(self._parameter(number, "state"), 1)
            parameter = self._parameter(number, "offset")
            permit(parameter, offset := read(parameter), found=True)
            if peak + abs(offset) > program.max_amplitude * (1 + 1e-6):
                raise InputError(
                    f"The AWG's channel {number} has an offset of {offset:g} V, so pulses of "
                    f"{peak:.4g} V would reach {peak + abs(offset):.4g} V, but max_amplitude is "
                    f"{program.max_amplitude:g} V. Lower the offset, or use weaker pulses."
                )

    def _ranges(self, program: Program) -> dict[int, float]:
        """The smallest range for each channel that is played, and for those coupled to it."""
        size = {"PAIR": 2, "ALL": len(self.channels)}.get(self._kept[COUPLING], 1)
        peaks = dict(zip(program.channels, program.peaks, strict=True))
        ranges: dict[int, float] = {}
        for group in (self.channels[k : k + size] for k in range(0, len(self.channels), size)):
            if not peaks.keys() & set(group):
                continue
            needed = _whole_millivolts(max(self.least_range, *(2 * peaks.get(n, 0) for n in group)))
            most, cause = min(self._most_range(number) for number in group if number in peaks)
            if needed > most:
                raise InputError(
                    f"The pulses need {needed:g} Vpp, but the AWG gives {most:g} Vpp {cause}. "
                    "Use longer, weaker pulses."
                )
            parameters = [self._parameter(number, self.range_name) for number in group]
            widened = _whole_millivolts(max(needed, *map(least, parameters)))
            span = widened if widened <= most else needed
            for parameter in parameters:
                permit(parameter, span)
            ranges |= dict.fromkeys(group, span)
        return ranges

    def _state(self) -> int:
        return int(self.driver.ask("AWGControl:RSTATe?"))

    def _channel(self, number: int) -> Any:
        return self.driver.submodules[f"ch{number}"]

    def _parameter(self, number: int, name: str) -> ParameterBase:
        """By its own name, which an alias cannot take over."""
        parameter: ParameterBase = self._channel(number).parameters[name]
        return parameter


def _whole_millivolts(volts: float) -> float:
    return math.ceil(1000 * volts - 1e-6) / 1000


def load_time(program: Program, size: int) -> float:
    """A generous deadline, as a large load outlasts any sensible VISA timeout."""
    return 60 + size / 1e6 + len(program.steps) / 50


def shared(
    program: Program, ranges: Mapping[int, float], prefix: str, pack: Callable[[Floats, Floats], T]
) -> tuple[dict[str, T], list[list[str]]]:
    """Each distinct waveform of each channel, packed from ±1 and the marker; and each step's."""
    packed: dict[str, T] = {}
    names: dict[tuple[int, bytes, bytes], str] = {}
    rows = {}
    for waveform in program.waveforms:
        rows[waveform] = row = list[str]()
        for channel, volts in zip(program.channels, waveform.volts, strict=True):
            marker = waveform.marker & (channel == program.marker[0])
            key = channel, (volts + 0).tobytes(), np.packbits(marker).tobytes()
            if key not in names:
                # The AWG5014's driver takes the channel from a name's last letter.
                names[key] = name = f"{prefix}w{len(names)}ch{channel}"
                # The clip only removes rounding error: no range is below its peak.
                scaled = np.clip(volts.astype(float) * (2 / ranges[channel]), -1, 1)
                packed[name] = pack(scaled, marker.astype(float))
            row.append(names[key])
    return packed, [rows[waveform] for waveform, _ in program.steps]


def sequencing(program: Program) -> tuple[list[int], list[int], list[int], list[int]]:
    """Each step's wait for the trigger, repeats, go-to, and a zero for no event jump."""
    others = [0] * (len(program.steps) - 1)
    return [1, *others], [repeats for _, repeats in program.steps], [*others, 1], [0, *others]
