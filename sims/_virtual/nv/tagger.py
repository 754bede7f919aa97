"""Takes the place of the Time Tagger's library, whose own simulator needs a licence.

It has the calls that count photons between a gate's edges, as the vendor's manual describes them.
"""

from __future__ import annotations

from typing import Literal, get_args

import numpy as np

from labdd._base.arrays import Integers

from .centre import Gates
from .keys import CentreKeys

Fault = Literal["lost_gate", "extra_gate", "overflow"]
_GATE_VOLTS = 2.6  # A Pulse Streamer's high level into 50 Ω.


class Tagger:
    """It is both the library and the one device that the library opens."""

    def __init__(self, keys: CentreKeys) -> None:
        self._keys, self._rng = keys, np.random.default_rng([keys.seed, 2])
        self._levels: dict[int, float] = {}
        self._running: list[Measurement] = []
        self._overflows, self.is_open = 0, False
        self.coming: list[set[Fault]] = []
        """The faults of the next runs, for tests."""

    def createTimeTagger(self, serial: str | None) -> Tagger:
        if self.is_open:
            raise RuntimeError("The Time Tagger is in use.")
        self.is_open = True
        return self

    def freeTimeTagger(self, tagger: Tagger) -> None:
        self.is_open = False

    def GatedCounter(
        self, tagger: Tagger, clicks: list[int], begin: int, end: int, n_values: int
    ) -> Measurement:
        wiring = self._keys.wiring
        sees_gates = (begin, end) == (wiring.tagger_gate, -wiring.tagger_gate)
        measurement = Measurement(n_values, clicks == [wiring.tagger_click])
        if sees_gates and 0 < self._levels.get(begin, 0.5) < _GATE_VOLTS:
            self._running.append(measurement)
        return measurement

    def setTriggerLevel(self, channel: int, voltage: float) -> None:
        self._levels[channel] = voltage

    def sync(self, timeout: int = -1) -> bool:
        return True

    def getOverflows(self) -> int:
        return self._overflows

    def clearOverflows(self) -> None:
        self._overflows = 0

    def receive(self, gates: Gates, runs: int) -> None:
        """The gates and photons of so many runs arrive."""
        self._running = [each for each in self._running if each.room]
        if not (self._running and len(gates.starts)):
            return
        runs = min(runs, max(each.room for each in self._running) // len(gates.starts) + 2)
        counts = self._photons(gates, runs).ravel()
        times = np.add.outer(np.arange(runs) * gates.length * 1000, gates.starts * 1000).ravel()
        faults = self.coming.pop(0) if self.coming else set()
        if self._rng.random() < self._keys.faults:
            faults = {get_args(Fault)[self._rng.integers(3)]}
        if "lost_gate" in faults:
            lost = self._rng.integers(len(times))
            counts, times = np.delete(counts, lost), np.delete(times, lost)
        if "extra_gate" in faults:
            extra = self._rng.integers(1, len(times))
            halfway = (times[extra - 1] + times[extra]) // 2
            counts, times = np.insert(counts, extra, 0), np.insert(times, extra, halfway)
        self._overflows += "overflow" in faults
        for measurement in self._running:
            measurement.add(counts, times)

    def _photons(self, gates: Gates, runs: int) -> Integers:
        """Poisson counts, (runs, gates). Where photons are rare it is quicker to place each one."""
        size = len(gates.starts)
        if gates.photons.mean() > 1:
            counts = self._rng.poisson(gates.photons, (runs, size))
        else:
            gate = np.repeat(np.arange(size), self._rng.poisson(runs * gates.photons))
            places = self._rng.integers(runs, size=len(gate)) * size + gate
            counts = np.bincount(places, minlength=runs * size).reshape(runs, size)
        counts[0] = self._rng.poisson(gates.first)
        return np.asarray(counts)


class Measurement:
    """It stops when its `n_values` gates have come."""

    def __init__(self, n_values: int, sees_photons: bool) -> None:
        self._counts, self._times = np.zeros((1, n_values), np.int32), np.zeros(n_values, np.int64)
        self._sees_photons, self._filled, self.room = sees_photons, 0, n_values

    def add(self, counts: Integers, times: Integers) -> None:
        size = min(len(counts), self.room)
        place = slice(self._filled, self._filled + size)
        np.subtract(times[:size], times[0], out=self._times[place])
        if self._sees_photons:
            self._counts[0, place] = counts[:size]
        self._filled, self.room = self._filled + size, self.room - size

    def stop(self) -> None:
        self.room = 0

    def ready(self) -> bool:
        return self._filled == len(self._times)

    def getData(self) -> Integers:
        return self._counts

    def getIndex(self) -> Integers:
        return self._times
