"""A Cluster's pulse calibration, and what its grid, memory and processor allow."""

from __future__ import annotations

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from labdd._base.arrays import Floats
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Pulse
from labdd._study.settings import PulseSettings, SettingError
from labdd._study.values import Time, format_time

from .._experiment.calibration import Discriminator
from .._experiment.shots import X
from .assembly import INSTRUCTIONS, LOOP_TIME, PULSE_TIME, SAMPLES, SHORTEST, size, timed

_TIMES = "slot width tomography_width readout_delay readout_time time_of_flight reset_time"
_BIN_TIME = 300  # The nanoseconds that it takes to store one reading.
_AROUND = 100  # The instructions of a program with one shot, beside its cycle, at most.


def ns(time: float) -> int:
    return round(time * 1e9)


class QbloxKeys(PulseSettings):
    """Amplitudes are shares of full scale, before the sequencer's own gain."""

    z: Literal["composite", "frame", "none"] = "none"
    amplitude: float = Field(gt=0, le=1)
    tomography_width: Time | None = Field(None, gt=0)
    max_amplitude: float = Field(1.0, gt=0, le=1)
    max_duty_cycle: float = Field(1.0, gt=0, le=1)

    readout_amplitude: float = Field(gt=0, le=1)
    readout_delay: Time = Field(0.0, ge=0)
    readout_time: Time = Field(gt=0)
    time_of_flight: Time = Field(SHORTEST * 1e-9, gt=0)
    reset_time: Time = Field(gt=0)
    discriminator: Discriminator = "threshold"

    timeout: Time = Field(30.0, gt=0)
    retries: int = Field(3, ge=0, le=100)

    @model_validator(mode="after")
    def _fits_the_sequencers(self) -> Self:
        for key in _TIMES.split():
            if time := getattr(self, key):
                least = {"reset_time": _BIN_TIME, "readout_delay": 1}.get(key, SHORTEST)
                _on_grid(key, time, least)
        self._centred(ns(self.slot))
        if ns(self.readout_time) > (most := SAMPLES - SHORTEST):
            raise SettingError(
                "readout_time",
                f"is {format_time(self.readout_time)}, but a sequencer holds a tone of "
                f"{_times(most)} at most.",
            )
        # The check's sweep needs four strengths of the pulse, and tomography two short pulses.
        needed = (4 * self.pulse + 3 * self.half + 2 * SHORTEST) * (2 if self.drag else 1)
        if needed > SAMPLES:
            raise SettingError(
                "width",
                f"is {_times(self.pulse)}, so the pulses take {needed:,} samples, and a sequencer "
                f"holds {SAMPLES:,}. Use a shorter and stronger pulse.",
            )
        self._within_limit("amplitude", "π pulse", self.pulse, 180)
        self._within_limit("tomography_width", "π/2 pulse", self.half, 90)
        return self

    @property
    def pulse(self) -> int:
        """The samples of a π pulse."""
        return ns(self.width or self.slot)

    @property
    def half(self) -> int:
        """The samples of a π/2 pulse that prepares or analyses a state."""
        return ns(self.tomography_width or 0) or max(math.ceil(self.pulse / 2), SHORTEST)

    @property
    def window(self) -> int:
        """The nanoseconds from the start of the readout's tone to that of the reset."""
        return max(ns(self.readout_time), ns(self.time_of_flight) + SHORTEST)

    @property
    def full_scale(self) -> float:
        """The Rabi rate that this calibration implies for an amplitude of 1, in rad/s."""
        timing = self.timing()
        # An odd number of steps has one at the very peak.
        return float(timing.rates(Pulse(0, timing.width, X), 1001)[:, 0].max() / self.amplitude)

    def envelope(self, samples: int, angle: float) -> Floats:
        """I and Q, (2, samples), of a turn about X by `angle` degrees."""
        rates = self.timing().rates(Pulse(0, samples * 1e-9, X), samples)
        return np.asarray(rates.T[:2] * (angle / 180 / self.full_scale))

    def require_playable(self, space: SequenceSpace) -> None:
        """Refuse a space unless its busiest sequence is on the grid, fits, and keeps pace."""
        timing = self.timing()
        if obstacle := timing.obstacle(space):
            raise SettingError("z" if "Z line" in obstacle else "width", f"is refused. {obstacle}")
        slot, pulses = _on_grid("slot", timing.slot_of(space), SHORTEST), 1
        self._centred(slot)
        if self.z == "composite" and any(gate.along_z for gate in space.gates):
            if slot % 2:
                raise SettingError(
                    "slot",
                    f"is {_times(slot)}, but a composite Z needs a sample edge in the middle of "
                    "the slot. Use an even number of nanoseconds, for the width too.",
                )
            self._within_limit("z", "composite Z", min(self.pulse, slot // 2), 180)
            pulses = 2
        # The lab's own slot is judged with its reset, once a shot is known.
        own, duty = (min(pulses * self.pulse / time, 1) for time in (ns(self.slot), slot))
        if duty > max(own, self.max_duty_cycle):
            raise SettingError(
                "max_duty_cycle",
                f"is {self.max_duty_cycle:g}, but pulses would fill {duty:.3g} of a slot.",
            )
        if slot * space.length < (busy := PULSE_TIME * pulses * space.length + LOOP_TIME):
            raise SettingError(
                "slot",
                f"is {_times(slot)}, but the sequencer takes {_times(busy)} to issue a cycle of "
                f"{space.length}, so its queue would run dry. "
                f"Use {_times(math.ceil(busy / space.length))} or more.",
            )
        needed = space.length * (2 * pulses - 1 + size(timed("wait ", slot))) + _AROUND
        if needed > (most := min(INSTRUCTIONS.values())):
            raise SettingError(
                "slot",
                f"is {_times(slot)}, and a cycle of {space.length} then takes {needed:,} "
                f"instructions, of {most:,}. Use a shorter sequence.",
            )

    def _centred(self, slot: int) -> None:
        if (slot - self.pulse) % 2:
            raise SettingError(
                "slot",
                f"is {_times(slot)}, but the edges of a {_times(self.pulse)} pulse in its middle "
                f"fall between samples. Use {_times(slot - 1, slot + 1)}.",
            )

    def _within_limit(self, key: str, what: str, samples: int, angle: float) -> None:
        peak = float(np.hypot(*self.envelope(samples, angle)).max())
        if peak > self.max_amplitude * (1 + 1e-9):
            raise SettingError(
                key,
                f"gives a {what} of {_times(samples)} that peaks at {peak:.3g} of full scale, "
                f"over the max_amplitude of {self.max_amplitude:g}. Use a longer, weaker pulse.",
            )


def _on_grid(key: str, time: float, least: int) -> int:
    exact = time * 1e9
    if exact < least - 1e-6:
        remedy = f"needs {_times(least)} or more."
    elif abs(exact - round(exact)) > 1e-6 + 1e-14 * exact:
        remedy = f"has a 1 ns grid. Use {_times(math.floor(exact), math.ceil(exact))}."
    else:
        return round(exact)
    raise SettingError(key, f"is {format_time(time, 12)}, but a sequencer {remedy}")


def _times(*counts: int) -> str:
    return " or ".join(format_time(count / 1e9, 12) for count in counts)
