"""What the readout instruments share: the signal, and the faults of its triggers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Booleans, Floats, Integers

from .faults import Faults
from .instrument import Instrument


class Signal(NamedTuple):
    """The input is at `volts` from each `rise` of the marker to its `fall`, and else at zero."""

    rise: Floats
    fall: Floats
    volts: Floats
    noise: float


class Readout(Instrument, ABC):
    armed = False
    lag = 0.0
    """The real seconds that it takes to change between armed and idle."""
    dead_time = 0.0
    """The least time between the multimeter's triggers. No source gives it, or `lag`."""

    def __init__(self, faults: Faults, rng: np.random.Generator) -> None:
        self._faults, self.rng = faults, rng
        super().__init__()

    @abstractmethod
    def room(self) -> int:
        """How many more triggers it would take before it is done or full."""

    @abstractmethod
    def receive(self, signal: Signal) -> None:
        """Take a reading at each trigger that it is ready for."""

    def disturb(self, triggers: Integers) -> tuple[Integers, Booleans]:
        """The triggers that give a reading after any fault, and which of those overload."""
        kept = min(len(triggers), self.room())
        fault = self._faults.draw("triggers") if kept else None
        # The end of a capture may be slack that the client never reads.
        at = int(self.rng.integers(kept // 2 + 1)) if fault else 0
        if fault == "lost_trigger":
            triggers = np.delete(triggers, at)
        elif fault == "extra_trigger":
            triggers = np.insert(triggers, at, triggers[at])
        overloaded = np.zeros(len(triggers), bool)
        overloaded[at : at + 8] = fault == "overload"
        return triggers, overloaded
