"""The SRS SR860 and SR865A lock-in amplifiers, capturing one sample at each falling edge."""

from __future__ import annotations

import math
import time
from typing import ClassVar

import numpy as np

from labdd._base.arrays import Complexes, Floats, Integers

from .instrument import Answer, command
from .readout import Readout, Signal
from .syntax import Call, ScpiError, Setting, block, number, whole

_PHASE = 30.0  # Degrees by which the cables delay the signal.
_RANGES = (1.0, 0.3, 0.1, 0.03, 0.01)
# The fastest capture is 1.25 MHz halved this often, at each time constant. Unconfirmed.
_HALVINGS = (0, 0, 0, 1, 2, 3, 4, 5, 5, 7, 9, 10, 12, *[13] * 9)
_VARIABLES = ([0], [0, 1], [2, 3], [0, 1, 2, 3])
_INPUT_OVERLOAD = 16
_SWITCHES = "SYNC ADVFILT IVMD ISRC IGND ICUR ICPL REFZ OVRM"
_INDEXED = {  # Their first argument selects one of several values.
    "COFP": (3, -999.99, 999.99),
    "CEXP": (3, 0, 2),
    "AUXV": (4, -10.5, 10.5),
    "CDSP": (4, 0, 16),
}


class SR860(Readout):
    identity = "Stanford_Research_Systems,SR860,virtual,V1.47"
    settings: ClassVar[dict[str, Setting]] = {
        "frequency": number("FREQ", 1e5, 1e-3, 5e5),
        "sine_level": number("SLVL", 0.0, 0, 2),
        "sine_offset": number("SOFF", 0.0, -5, 5),
        "phase": number("PHAS", 0.0, -360_000, 360_000),
        "harmonic": whole("HARM", 1, 1, 99),
        "sensitivity": whole("SCAL", 0, 0, 27),
        "range": whole("IRNG", 0, 0, 4),
        "time_constant": whole("OFLT", 0, 0, 21),
        "slope": whole("OFSL", 0, 0, 3),
        "reference_trigger": whole("RTRG", 0, 0, 2),
        "reference": whole("RSRC", 0, 0, 3),
        "variables": whole("CAPTURECFG", 0, 0, 3),
        "divider": whole("CAPTURERATE", 0, 0, 20),
        "kilobytes": whole("CAPTURELEN", 256, 1, 4096),
        **{name: whole(name, 0, 0, 1) for name in _SWITCHES.split()},
    }
    constants: ClassVar[dict[str, Answer]] = dict.fromkeys(
        ("ILVL?", "OAUX?", "ERRS?", "CUROVLDSTAT?"), 0
    )
    ignored = ("ARNG", "ASCL", "APHS")

    def reset(self) -> None:
        super().reset()
        self.armed = self._wraps = self._wrapped = False
        self._buffer = bytearray()
        self._size, self._variables, self._status = 0, _VARIABLES[0], 0
        self._last_sample = self._filtered_at = self._idle_at = -math.inf
        self._stages: Floats = np.zeros(4)

    @property
    def _time_constant(self) -> float:
        decade, three = divmod(self.value("time_constant"), 2)
        return float((3 if three else 1) * 10.0 ** (decade - 6))

    @property
    def _fastest(self) -> float:
        return float(1.25e6 / 2 ** _HALVINGS[self.value("time_constant")])

    @property
    def _recording(self) -> bool:
        return self.armed or time.monotonic() < self._idle_at

    def room(self) -> int:
        return (self._size - len(self._buffer)) // (4 * len(self._variables)) if self.armed else 0

    def receive(self, signal: Signal) -> None:
        filtered = self._filter(signal)
        triggers, overloaded = self.disturb(self._in_time(signal.fall))
        limit = _RANGES[self.value("range")]
        if overloaded.any() or np.abs(signal.volts).max() > limit:
            self._status |= _INPUT_OVERLOAD
        volts = np.where(overloaded, limit, np.clip(filtered[triggers], -limit, limit))
        noise = self.rng.normal(0, signal.noise, (len(volts), 2)) @ (1, 1j)
        self._store(volts * np.exp(1j * math.radians(_PHASE - self.value("phase"))) + noise)

    def _filter(self, signal: Signal) -> Floats:
        """The output of one RC stage for each 6 dB an octave, at each falling edge."""
        order, tau = self.value("slope") + 1, self._time_constant
        if self.value("ADVFILT"):  # Its response is unknown, so assume the worse: a slower one.
            tau *= 10
        times = np.append(self._filtered_at, signal.fall)
        charged = 1 - np.cumsum(_poisson((signal.fall - signal.rise) / tau, order), axis=0)
        stages = np.column_stack([self._stages[:order], charged * signal.volts])
        # Each pass doubles the number of earlier shots whose tails are included.
        lag = 1
        while lag < len(times) and (ages := (times[lag:] - times[:-lag]) / tau).min() < 30:
            decay, earlier = _poisson(np.minimum(ages, 1e3), order), stages[:, :-lag].copy()
            for passed in range(order):
                stages[passed:, lag:] += decay[passed] * earlier[: order - passed]
            lag *= 2
        self._filtered_at, self._stages[:order] = times[-1], stages[:, -1]
        return stages[-1, 1:]

    def _in_time(self, edges: Floats) -> Integers:
        """The triggers that do not come too soon after the last sample."""
        dead = (1 - 1e-4) / self._fastest
        if np.diff(edges, prepend=self._last_sample).min() >= dead:
            self._last_sample = edges[-1]
            return np.arange(len(edges))
        taken = []
        for index, edge in enumerate(edges.tolist()):
            if edge - self._last_sample >= dead:
                taken.append(index)
                self._last_sample = edge
        return np.array(taken, dtype=int)

    def _store(self, z: Complexes) -> None:
        columns = (z.real, z.imag, np.abs(z), np.angle(z, deg=True))
        self._buffer += np.column_stack([columns[k] for k in self._variables]).astype("<f4").data
        if self._wraps:
            self._wrapped |= len(self._buffer) > self._size
            del self._buffer[: -self._size]
        elif len(self._buffer) >= self._size:
            del self._buffer[self._size :]
            self.armed = False

    @command("CAPTURESTART", stage="arm")
    def _start(self, call: Call) -> None:
        self._wraps = call.choice("ONEshot CONTinuous 0 1") in ("CONT", "1")
        if call.choice("IMMediate TRIGstart SAMPpertrig 0 1 2", 1) not in ("SAMP", "2"):
            raise ScpiError(-221, "only one sample for each trigger is modelled")
        self._size = 1024 * self._kilobytes(call)
        self._variables = _VARIABLES[self.value("variables")]
        self._buffer, self._wrapped, self.armed = bytearray(), False, True

    @command("CAPTURESTOP")
    def _stop(self, call: Call) -> None:
        """Recording may go on to the end of a 2 kB block."""
        if self.armed:
            self._idle_at = time.monotonic() + self.lag
        self.armed = False

    @command("CAPTURELEN?")
    def _kilobytes(self, call: Call) -> int:
        return int(self.value("kilobytes") + self.value("kilobytes") % 2)

    @command("CAPTUREBYTES?", stage="poll")
    def _bytes(self, call: Call) -> int:
        return len(self._buffer)

    @command("CAPTUREPROG?")
    def _progress(self, call: Call) -> int:
        return 2 * math.ceil(len(self._buffer) / 2048)

    @command("CAPTURESTAT?", stage="poll")
    def _capture_status(self, call: Call) -> int:
        return self._recording + 2 * bool(self._buffer) + 4 * self._wrapped

    @command("CAPTUREGET?", stage="fetch")
    def _fetch(self, call: Call) -> bytes:
        start, size = 1024 * call.whole(0, 4095), 1024 * call.whole(1, 64, 1)
        if self._recording:
            raise ScpiError(-221, "the capture is running")
        return block(bytes(self._buffer[start : start + size]).ljust(size, b"\0"))

    @command("CAPTURERATEMAX?")
    def _rate_max(self, call: Call) -> str:
        return str(self._fastest)

    @command("CAPTURERATE?")
    def _rate(self, call: Call) -> str:
        return str(self._fastest / 2 ** self.value("divider"))

    @command("ENBW?")
    def _bandwidth(self, call: Call) -> str:
        return str((1 / 4, 1 / 8, 3 / 32, 5 / 64)[self.value("slope")] / self._time_constant)

    @command("OUTP?", "SNAP?")
    def _outputs(self, call: Call) -> str:
        """Between shots there is no signal."""
        return ",".join(["0.0"] * len(call.arguments))

    @command("SNAPD?")
    def _displayed(self, call: Call) -> str:
        return "0.0,0.0,0.0,0.0"

    @command("LIAS?")
    def _read_status(self, call: Call) -> int:
        """Reading clears the latched bits, or the one that was asked for."""
        bit = call.whole(0, 15) if call.arguments else None
        found = self._status if bit is None else self._status & 1 << bit
        self._status -= found
        return found >> (bit or 0)

    @command("*CLS")
    def clear_status(self, call: Call) -> None:
        super().clear_status(call)
        self._status = 0

    @command(*_INDEXED)
    def _set_indexed(self, call: Call) -> None:
        count, low, high = _INDEXED[call.header]
        self.values[call.header, call.whole(0, count - 1)] = call.number(low, high, 1)

    @command(*(f"{name}?" for name in _INDEXED))
    def _get_indexed(self, call: Call) -> str:
        name = call.header[:-1]
        return f"{self.values.get((name, call.whole(0, _INDEXED[name][0] - 1)), 0):g}"


class SR865A(SR860):
    identity = "Stanford_Research_Systems,SR865A,virtual,V1.47"
    settings: ClassVar[dict[str, Setting]] = SR860.settings | {
        "frequency": number("FREQ", 1e5, 1e-3, 4e6)
    }


def _poisson(ages: Floats, order: int) -> Floats:
    """The share of a stage's voltage that has moved on by 0, 1, … stages after each age."""
    return np.array([np.exp(-ages) * ages**k / math.factorial(k) for k in range(order)])
