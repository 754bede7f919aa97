"""A schedule as each qubit lives it: where it idles, and what its Z does to its neighbours.

ZZ gives a pair a phase that grows with the product of their signs, and each π pulse turns a
qubit's sign. That phase can be cancelled only while both qubits' Z is kept, up to its sign. So a
wire is cut into *spells* at each gate that mixes |0⟩ with |1⟩. Times are in ticks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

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
        # From each time on, its sign and whether it may be excited. |0⟩ has no sign.
        self.changes = [(0.0, float(not self.ground), not self.ground)]
        self.cuts = [0.0]

    def barrier(self, time: float) -> None:
        self._barriers.append(time)

    def play(self, name: str, place: int, start: float, end: float) -> None:
        """`place` is this qubit's among the instruction's: 0 for the control of two."""
        self._idle_until(start)
        self._free, middle = end, (start + end) / 2
        if name in _KEEP_Z or (name == "cx" and place == 0 and self.ground):
            return
        if name.startswith("measure"):
            self.settled = True
        elif name.startswith("reset"):
            self.ground = self.settled = True
            self.cuts.append(end)
            self.changes.append((end, 0.0, False))
        elif name == "cx" and place == 0:
            # A cross-resonance CX echoes its control, which spends the first half upside down.
            # Others do not, and no target says which it has. Half-way between them is no sign.
            self.changes += [(start, 0.0, True), (middle, self._sign, True)]
        else:
            if name in _TURN_Z or (name == "ecr" and place == 0):
                self._sign = -self._sign
            else:
                self.cuts.append(middle)
            self.ground = self.settled = False
            self.changes.append((middle, self._sign, True))

    def close(self, end: float) -> None:
        self._idle_until(end)
        self.cuts.append(end)
        self.changes.append((end, 0.0, False))

    def _idle_until(self, time: float) -> None:
        if time > self._free and not self.settled:
            start, end = math.ceil(self._free - _ROUNDING), math.floor(time + _ROUNDING)
            inside = [barrier for barrier in self._barriers if start < barrier < end]
            self.windows.append(Window(self.qubit, start, end, self._sign, inside))
        self._barriers.clear()
