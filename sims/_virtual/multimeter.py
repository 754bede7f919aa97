"""The Keysight 34465A multimeter, with digitising and without the memory option."""

from __future__ import annotations

import math
import time
from typing import ClassVar

import numpy as np

from labdd._base.arrays import Floats

from .instrument import Answer, Reply, ScpiInstrument, command
from .readout import Readout, Signal
from .syntax import (
    Call,
    ScpiError,
    Setting,
    block,
    choice,
    header_regex,
    number,
    quoted,
    switch,
    whole,
)

_MEMORY = 50_000
_LINE_FREQUENCY = 50
_AUTO_DELAY = 160e-6  # Unconfirmed.
_OVERLOAD = 9.9e37
_WAITING_FOR_TRIGGER = 32
_DC = "[SENSe]:VOLTage[:DC]"
_IMPLIES = {  # Setting one value switches its mode.
    "range": ("autorange", 0),
    "aperture": ("by_aperture", 1),
    "cycles": ("by_aperture", 0),
    "delay": ("auto_delay", 0),
}


class Keysight34465A(Readout, ScpiInstrument):
    identity = "Keysight Technologies,34465A,virtual,A.03.00-02.40-03.00-00.52-02-01"
    settings: ClassVar[dict[str, Setting]] = {
        "function": quoted("[SENSe]:FUNCtion[:ON]", "VOLT"),
        "range": number(f"{_DC}:RANGe", 10.0, 0.1, 1000),
        "autorange": switch(f"{_DC}:RANGe:AUTO", 1),
        "resolution": number(f"{_DC}:RESolution", 1e-6, 1e-9, 1),
        "autozero": switch(f"{_DC}:ZERO:AUTO", 1),
        "cycles": number(f"{_DC}:NPLC", 10.0, 0.001, 100),
        "aperture": number(f"{_DC}:APERture", 0.1, 20e-6, 2),
        "by_aperture": switch(f"{_DC}:APERture:ENABled"),
        "source": choice("TRIGger:SOURce", "IMMediate EXTernal BUS INTernal"),
        "slope": choice("TRIGger:SLOPe", "NEGative POSitive"),
        "level": number("TRIGger:LEVel", 0.0, -1000, 1000),
        "triggers": number("TRIGger:COUNt", 1, 1, math.inf),
        "delay": number("TRIGger:DELay", _AUTO_DELAY, 0, 3600),
        "auto_delay": switch("TRIGger:DELay:AUTO", 1),
        "samples": whole("SAMPle:COUNt", 1, 1, 10**9),
        "pretrigger": whole("SAMPle:COUNt:PRETrigger", 0, 0, _MEMORY - 1),
        "pacing": choice("SAMPle:SOURce", "IMMediate TIMer"),
        "timer": number("SAMPle:TIMer", 1.0, 20e-6, 3600),
        "format": choice("FORMat[:DATA]", "ASCii REAL")._replace(show="{},9".format),
        "display": switch("DISPlay[:STATe]", 1),
        "text": quoted("DISPlay:TEXT[:DATA]"),
    }
    constants: ClassVar[dict[str, Answer]] = {
        "*OPT?": "DIG,0",
        "SYSTem:LFRequency?": _LINE_FREQUENCY,
        "SYSTem:LICense:CATalog?": '"DIG"',
    }

    def reset(self) -> None:
        super().reset()
        self.armed = False
        self._readings: Floats = np.empty(0)
        self._triggers_left, self._questionable = 0.0, 0
        self._last_start = self._ready_at = -math.inf

    def room(self) -> int:
        if not self.armed or self.value("source") != "EXT":
            return 0
        return int(min(self._triggers_left, _MEMORY - len(self._readings)))

    def receive(self, signal: Signal) -> None:
        if self.value("source") != "EXT" or time.monotonic() < self._ready_at:
            return
        aperture = self.value("aperture")
        if not self.value("by_aperture"):
            aperture = self.value("cycles") / _LINE_FREQUENCY
        delay = _AUTO_DELAY if self.value("auto_delay") else self.value("delay")
        each = aperture * (1 + self.value("autozero"))
        if self.value("pacing") == "TIM":
            each = max(each, self.value("timer"))
        samples = min(self.value("samples"), _MEMORY)
        edges = signal.rise if self.value("slope") == "POS" else signal.fall
        starts = self._starts(edges, max(delay + each * samples, self.dead_time))
        taken, overloaded = self.disturb(np.arange(len(starts)))
        count = int(min(len(taken), self._triggers_left))
        opens = (starts[taken[:count], None] + delay + each * np.arange(samples)).ravel()
        times = np.column_stack([signal.rise, signal.fall]).ravel()
        areas = np.append(0, np.cumsum(signal.volts * (signal.fall - signal.rise))).repeat(2)[1:-1]
        volts = (
            np.interp(opens + aperture, times, areas) - np.interp(opens, times, areas)
        ) / aperture
        volts[overloaded[:count].repeat(samples)] = _OVERLOAD
        self._store(volts + self.rng.normal(0, signal.noise, len(volts)), count)

    def _starts(self, edges: Floats, busy: float) -> Floats:
        """When each measurement starts. One early trigger is buffered, and more are lost."""
        if np.diff(edges, prepend=self._last_start).min() >= busy * (1 - 1e-6):
            self._last_start = edges[-1]
            return edges
        starts = []
        for edge in edges.tolist():
            if edge >= self._last_start:
                self._last_start = max(edge, self._last_start + busy)
                starts.append(self._last_start)
        return np.array(starts)

    def _store(self, volts: Floats, triggers: float) -> None:
        over = np.abs(volts) > 1.2 * (1000 if self.value("autorange") else self.value("range"))
        volts = np.where(over, np.copysign(_OVERLOAD, volts), volts)
        overflow = len(self._readings) + len(volts) > _MEMORY
        self._questionable |= int(over.any()) | overflow << 14
        self._readings = np.append(self._readings, volts)[-_MEMORY:]
        self._triggers_left -= triggers
        self.armed = self._triggers_left > 0

    def _measure_nothing(self, triggers: float) -> None:
        """Between shots there is no signal."""
        count = int(min(triggers * self.value("samples"), _MEMORY))
        self._store(np.zeros(count), triggers)

    @command("INITiate[:IMMediate]", stage="arm")
    def _initiate(self, call: Call) -> None:
        if self.armed:
            raise ScpiError(-213)
        dc = header_regex("VOLTage[:DC]").fullmatch(f":{self.value('function')}")
        if self.value("source") == "EXT" and not dc:
            raise ScpiError(-221, "only DC volts are modelled")
        self.armed, self._readings = True, np.empty(0)
        self._triggers_left, self._last_start = self.value("triggers"), -math.inf
        self._ready_at = time.monotonic() + self.lag
        if self.value("source") == "IMM":
            self._measure_nothing(min(self._triggers_left, 1e9))

    @command("*TRG")
    def _trigger(self, call: Call) -> None:
        if not self.armed or self.value("source") != "BUS":
            raise ScpiError(-211)
        self._measure_nothing(1)

    @command("ABORt")
    def _abort(self, call: Call) -> None:
        self.armed = False

    @command("FETCh?", stage="fetch")
    def _fetch(self, call: Call) -> Reply:
        if not self.armed and not len(self._readings):
            raise ScpiError(-230)
        return lambda: None if self.armed else _text(self._readings)

    @command("READ?")
    def _read(self, call: Call) -> Reply:
        self._initiate(call)
        return self._fetch(call)

    @command("DATA:POINts?", stage="poll")
    def _points(self, call: Call) -> str:
        return f"{len(self._readings):+d}"

    @command("DATA:REMove?", stage="fetch")
    def _remove(self, call: Call) -> str:
        removed, self._readings = np.split(self._readings, [call.whole(1, len(self._readings))])
        return _text(removed)

    @command("R?", stage="fetch")
    def _take(self, call: Call) -> str:
        """It waits for nothing, and erases what it returns."""
        most = call.whole(1, 2_000_000) if call.arguments else _MEMORY
        taken, self._readings = np.split(self._readings, [most])
        if self.value("format") != "ASC":
            raise ScpiError(-221, "only readings as text are modelled")
        return block(_text(taken).encode()).decode()

    @command("STATus:OPERation:CONDition?", stage="poll")
    def _condition(self, call: Call) -> str:
        return f"{_WAITING_FOR_TRIGGER * (self.armed and time.monotonic() >= self._ready_at):+d}"

    @command("STATus:QUEStionable[:EVENt]?")
    def _read_questionable(self, call: Call) -> int:
        status, self._questionable = self._questionable, 0
        return status

    @command("DISPlay:TEXT:CLEar")
    def _clear_text(self, call: Call) -> None:
        self.values["text",] = ""

    @command(f"{_DC}:RANGe:AUTO", f"{_DC}:ZERO:AUTO")
    def _automatic(self, call: Call) -> None:
        name = "autozero" if "ZERO" in call.header else "autorange"
        if name == "autorange" and self.value(name):  # With no signal, it has gone right down.
            self.values["range",] = 0.1
        self.values[name,] = 0 if call.text().upper() == "ONCE" else call.switch()

    def changed(self, name: str, suffixes: tuple[int, ...]) -> None:
        if name in _IMPLIES:
            other, value = _IMPLIES[name]
            self.values[other,] = value


def _text(readings: Floats) -> str:
    return ",".join(map("{:+.8E}".format, readings.tolist()))
