"""The rig's two seams: something that plays programs, and something that returns shots."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property

from numpy.typing import ArrayLike

from labdd._base.arrays import Booleans, Floats
from labdd._base.typed import counting


@dataclass(frozen=True, eq=False)
class Waveform:
    """`volts` is (channels, samples). `marker` is high during the readout."""

    volts: Floats
    marker: Booleans

    def __len__(self) -> int:
        return len(self.marker)

    @cached_property
    def driven(self) -> int:
        """The samples in which any channel is on."""
        return int(self.volts.any(axis=0).sum())


Step = tuple[Waveform, int]
"""A waveform and its number of repeats."""


@dataclass(frozen=True, eq=False)
class Program:
    """`steps` are (waveform, repeats), to be played with no gap. The first is idle.

    Steps share `Waveform` objects, whose rows go to `channels`. `peaks` bounds each channel's
    volts for every program of a list of shots. `marker` is the readout trigger's (channel, number).
    `max_amplitude` is the lab's bound on each channel's volts, with any offset that you add.
    """

    steps: tuple[Step, ...]
    sample_rate: float
    channels: tuple[int, ...]
    peaks: tuple[float, ...]
    marker: tuple[int, int]
    max_amplitude: float = float("inf")

    @cached_property
    def waveforms(self) -> tuple[Waveform, ...]:
        """Each waveform once."""
        return tuple(dict.fromkeys(waveform for waveform, _ in self.steps))

    @cached_property
    def duration(self) -> float:
        return sum(len(waveform) * repeats for waveform, repeats in self.steps) / self.sample_rate


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a player can hold. `memory` is in samples a channel, and `volts` is the peak."""

    volts: float
    channels: int = 3
    markers: int = 1
    sample_rates: tuple[float, float] = (0.0, float("inf"))
    min_samples: int = 1
    granularity: int = 1
    steps: int = 8000
    repeats: int = 65_536
    waveforms: int = 32_000
    memory: int = 16_000_000

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.type == "int"):
            if (value := getattr(self, name)) == float("inf"):
                value = sys.maxsize
            object.__setattr__(self, name, counting(value, f"Limits.{name}", least=0))


class Adapter(ABC):  # noqa: B024
    """An exception from any method is a fault: the rig calls `recover` and measures again.

    `labdd.InputError` and `labdd.BackendError` end the measurement at once.
    """

    def recover(self) -> None:  # noqa: B027
        """Reconnect after a fault, and discard whatever was under way."""

    def close(self) -> None:  # noqa: B027
        """Let go. It is called only on an adapter that labdd made."""


class Player(Adapter):
    """Plays pulse programs. The same object may be the `Readout` too."""

    @abstractmethod
    def limits(self) -> Limits:
        """The rig splits its work so that every program keeps to these."""

    def _require_permitted(self, program: Program) -> None:
        """Raise what `load` would raise for these `peaks`, and change nothing."""

    def _require_nothing_to_lose(self) -> None:
        """Raise `InputError` if `load` would delete waveforms that are the lab's."""

    @abstractmethod
    def load(self, program: Program) -> None:
        """Replace what is loaded, turn the outputs on, and wait at 0 V."""

    @abstractmethod
    def play(self) -> None:
        """Start playing the program, once. It may be called many times for one `load`."""

    @abstractmethod
    def playing(self) -> bool:
        """Whether the last `play` is still going."""

    @abstractmethod
    def park(self) -> None:
        """Stop, and turn the outputs off. Raise unless they are off."""


class Readout(Adapter):
    """Returns one shot, a real or complex number, for each pulse of the marker."""

    capacity: int = 50_000
    """The most shots for one `arm`."""
    _least_period = 0.0  # Between triggers. A shorter reset_time is lengthened to suit.

    def configure(self, window: float, period: float) -> None:
        """The marker will be high for `window` seconds, at most once every `period`."""

    def _warnings(self) -> list[str]:
        """What `configure` had to decide for the lab, since this was last asked."""
        return []

    @abstractmethod
    def arm(self, shots: int) -> None:
        """Forget earlier shots and wait for triggers. If you can, leave room for a few more."""

    def count(self) -> int | None:
        """The shots since `arm`, or None if only `fetch` can tell."""
        return None

    @abstractmethod
    def fetch(self, timeout: float) -> ArrayLike:
        """Every shot since `arm`, in order, within `timeout` seconds. Playing has ended."""
