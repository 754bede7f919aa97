"""A rig's pulse calibration, wiring and limits, and what the sample grid allows."""

from __future__ import annotations

import math
from typing import Self

from pydantic import Field, model_validator

from labdd._sequences.space import SequenceSpace
from labdd._study.settings import PulseSettings, SettingError
from labdd._study.values import Frequency, SampleRate, Time, Voltage, format_time

from .._experiment.calibration import Discriminator

_ON_GRID = 1e-6


class Setup(PulseSettings):
    """The keys that a study's `backend` section and a `Rig`'s parameters share."""

    sample_rate: SampleRate = Field(1e9, gt=0)
    intermediate_frequency: Frequency = 0.0
    amplitude: Voltage | None = Field(None, gt=0)
    amplitude_q: Voltage | None = None
    amplitude_z: Voltage | None = None
    tomography_width: Time | None = Field(None, gt=0)

    channel_i: int = Field(1, ge=1)
    channel_q: int = Field(2, ge=1)
    channel_z: int | None = Field(None, ge=1)
    marker_channel: int | None = Field(None, ge=1)
    marker: int = Field(1, ge=1)

    readout_delay: Time = Field(0.0, ge=0)
    readout_time: Time = Field(20e-6, gt=0)
    reset_time: Time = Field(100e-6, gt=0)
    discriminator: Discriminator = "threshold"

    max_amplitude: Voltage | None = Field(None, gt=0)
    max_duty_cycle: float = Field(1.0, gt=0, le=1)
    erase_waveforms: bool = False
    timeout: Time = Field(30.0, gt=0)
    retries: int = Field(8, ge=0, le=100)

    @model_validator(mode="after")
    def _on_the_grid(self) -> Self:
        for key in ("slot", "width", "tomography_width", "readout_delay", "readout_time"):
            if time := getattr(self, key):
                self.on_grid(key, time)
        self._centred(self.samples(self.slot))
        if abs(self.intermediate_frequency) >= self.sample_rate / 2:
            raise SettingError(
                "intermediate_frequency",
                f"is {self.intermediate_frequency / 1e6:g} MHz, but the AWG runs at {self.rate}. "
                f"Use less than {self.sample_rate / 2e6:g} MHz.",
            )
        return self

    @model_validator(mode="after")
    def _wired_once(self) -> Self:
        for position, key in enumerate(("channel_q", "channel_z"), start=1):
            if getattr(self, key) in (self.channel_i, self.channel_q)[:position]:
                problem = f"is {getattr(self, key)}, which is taken. Give each line its own."
                raise SettingError(key, problem)
        if self.marker_channel not in (None, *self.channels):
            raise SettingError(
                "marker_channel",
                f"is {self.marker_channel}, which plays nothing. Use one of {list(self.channels)}.",
            )
        for key in ("amplitude_q", "amplitude_z"):
            if getattr(self, key) == 0:
                raise SettingError(key, "is 0 V. Give a π pulse's peak on that line.")
        return self

    @property
    def rate(self) -> str:
        unit, scale = ("GS/s", 1e9) if self.sample_rate >= 1e9 else ("MS/s", 1e6)
        return f"{self.sample_rate / scale:g} {unit}"

    @property
    def channels(self) -> tuple[int, ...]:
        """The channels of I, Q and, where one is played, Z."""
        if self.z == "channel" and self.channel_z is not None:
            return self.channel_i, self.channel_q, self.channel_z
        return self.channel_i, self.channel_q

    def amplitudes(self) -> tuple[float, ...]:
        """The peak volts of a π pulse on each of `channels`."""
        if self.amplitude is None:
            raise SettingError(
                "amplitude", "is missing. Give the peak of your calibrated π pulse, as in 250 mV."
            )
        others = (self.amplitude_q, self.amplitude_z)[: len(self.channels) - 1]
        return self.amplitude, *(other or self.amplitude for other in others)

    def samples(self, time: float) -> int:
        return round(time * self.sample_rate)

    def on_grid(self, key: str, time: float) -> int:
        """The samples in `time`. Refuses a fraction of one."""
        exact = time * self.sample_rate
        if abs(exact - round(exact)) > _ON_GRID or round(exact) == 0:
            raise SettingError(
                key,
                f"is {format_time(time, 9)}, but the AWG runs at {self.rate}. "
                f"Use {self._times(math.floor(exact), math.ceil(exact))}.",
            )
        return round(exact)

    def require_playable(self, space: SequenceSpace) -> None:
        """Refuse a space unless every edge is on the grid and the carrier is continuous."""
        timing = self.timing()
        if obstacle := timing.obstacle(space):
            raise SettingError("z" if "Z line" in obstacle else "width", f"is refused. {obstacle}")
        slot = self.on_grid("slot", timing.slot_of(space))
        self._centred(slot)
        if any(gate.axis[2] for gate in space.gates):
            if self.z == "channel" and self.channel_z is None:
                raise SettingError(
                    "channel_z",
                    "is missing, but the gates include Z. Name the Z line's channel, "
                    "use z: composite or z: frame, or leave Z out of the gates.",
                )
            if self.z == "composite" and slot % 2:
                raise SettingError(
                    "slot",
                    f"is {format_time(self.slot)}, but a composite Z needs a sample edge in the "
                    f"middle of the slot. Use {self._times(slot - 1, slot + 1)}.",
                )
        cycle = timing.cycle(space)
        turns = self.intermediate_frequency * cycle
        if abs(turns - round(turns)) > _ON_GRID:
            below, above = (k / cycle / 1e6 for k in (math.floor(turns), math.ceil(turns)))
            raise SettingError(
                "intermediate_frequency",
                f"is {self.intermediate_frequency / 1e6:.12g} MHz, but its phase would jump each "
                f"time that the {format_time(cycle)} cycle repeats. "
                f"Use {below:.12g} MHz or {above:.12g} MHz.",
            )

    def _centred(self, slot: int) -> None:
        width = self.samples(self.width or self.slot)
        if (slot - width) % 2:
            raise SettingError(
                "width",
                f"is {self._times(width)}, but centred in a {self._times(slot)} slot its edges "
                f"fall between samples at {self.rate}. Use {self._times(width - 1, width + 1)}.",
            )

    def _times(self, *counts: int) -> str:
        return " or ".join(format_time(count / self.sample_rate, 9) for count in counts if count)
