"""A schedule as each qubit lives it: where it idles, and what its Z does to its neighbours.

ZZ gives a pair a phase that grows with the product of their signs, and each π pulse turns a
qubit's sign. That phase can be cancelled only while both qubits' Z is kept, up to its sign. So a
wire is cut into *spells* at each gate that mixes |0⟩ with |1⟩. Times are in ticks.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field

import numpy as np

from labdd._base.arrays import Floats

_KEEP_Z = frozenset(
    {"rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "id", "cz", "cp", "crz", "cs", "csdg", "rzz"}
)
_TURN_Z = frozenset({"x", "y"})
_ROUNDING = 1e-3  # Of a tick. Times in seconds are sums of floats.


@dataclass
class Window:
    """A qubit idles from `start` to `end`. No pulse may lie across one of the `barriers`."""

    qubit: int
    start: int
    end: int
    sign: float
    barriers: list[float]


@dataclass
class Wire:
    """Tell it a qubit's instructions in order, and then `close` it.

    A qubit is `ground` while it is known to be in |0⟩, where it shifts no neighbour. It is
    `settled` then and after a measurement, when it has no phase to protect.
    """

    qubit: int
    ground: bool = True
    settled: bool = True
    windows: list[Window] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._sign, self._free = 1.0, 0.0
        self._barriers: list[float] = []
        self._cuts = [0.0]
        # Running integrals at each of `_steps`: of the sign, and of being out of |0⟩.
        self._steps, self._signed, self._excited = [0.0], [0.0], [0.0]

    def barrier(self, time: float) -> None:
        self._barriers.append(time)

    def play(self, name: str, place: int, start: float, end: float) -> None:
        """`place` is this qubit's among the instruction's: 0 for the control of two."""
        self._idle_until(start)
        self._free, middle = end, (start + end) / 2
        if name in _KEEP_Z:
            return
        if name.startswith("measure"):
            self.settled = True
        elif name.startswith("reset"):
            self._cut(end)
            self.ground = self.settled = True
        elif name == "cx" and place == 0:
            # A cross-resonance CX echoes its control, which spends the first half upside down.
            # Others do not, and no target says which it has. Half-way between them is no sign.
            self._advance(start)
            self._advance(middle, sign=0.0)
        elif name in _TURN_Z or (name == "ecr" and place == 0):
            self._advance(middle)
            self._sign = -self._sign
            self.ground = self.settled = False
        else:
            self._cut(middle)
            self.ground = self.settled = False

    def close(self, end: float) -> None:
        self._idle_until(end)
        self._cut(end)
        self._times, self._integral = np.array(self._steps), np.array(self._signed)
        self._excitement = np.array(self._steps), np.array(self._excited)

    def set_pulses(self, window: Window, centres: Floats | None) -> None:
        """An even number of pulses. None leaves the window open: no neighbour minds it yet."""
        inside = np.concatenate(([window.start], () if centres is None else centres, [window.end]))
        growth = np.diff(inside, prepend=inside[0]) * (0 if centres is None else window.sign)
        growth[::2] *= -1
        before, after = np.interp(inside[[0, -1]], self._times, self._integral)
        first = self._times.searchsorted(window.start)
        last = self._times.searchsorted(window.end, "right")
        values = before + growth.cumsum()
        later = self._integral[last:] + (values[-1] - after)
        self._times = np.concatenate((self._times[:first], inside, self._times[last:]))
        self._integral = np.concatenate((self._integral[:first], values, later))

    def spells(self, times: Floats, least: float) -> Floats | None:
        """The running integral of the sign at `times`, in a row for each spell over `least`."""
        start, end = float(times[0]), float(times[-1])
        cuts = self._cuts[bisect_right(self._cuts, start) : bisect_left(self._cuts, end)]
        spans = [(a, b) for a, b in zip([start, *cuts], [*cuts, end], strict=True) if b - a > least]
        if not spans:
            return None
        edges = np.array(spans)
        within = np.minimum(np.maximum(times, edges[:, :1]), edges[:, 1:])
        return np.asarray(np.interp(within, self._times, self._integral))

    def excited(self, times: Floats) -> Floats:
        """The running time out of |0⟩, at `times`."""
        return np.asarray(np.interp(times, *self._excitement))

    def _idle_until(self, time: float) -> None:
        start, end = math.ceil(self._free - _ROUNDING), math.floor(time + _ROUNDING)
        if end > start and not self.settled:
            inside = [barrier for barrier in self._barriers if start < barrier < end]
            self.windows.append(Window(self.qubit, start, end, self._sign, inside))
        self._barriers.clear()

    def _cut(self, time: float) -> None:
        self._advance(time)
        self._cuts.append(time)

    def _advance(self, time: float, sign: float | None = None) -> None:
        if (passed := time - self._steps[-1]) > 0:
            passed *= not self.ground
            self._steps.append(time)
            self._signed.append(self._signed[-1] + passed * (self._sign if sign is None else sign))
            self._excited.append(self._excited[-1] + passed)
