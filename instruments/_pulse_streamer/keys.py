"""The wiring and the times of a Pulse Streamer setup, and what its grid allows."""

from __future__ import annotations

import math
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from labdd._sequences.space import SequenceSpace
from labdd._study.settings import PulseSettings, SettingError, Settings
from labdd._study.values import Time, Voltage, format_time

from .._photons.paths import QUADRATURES, Phases, require_paths

ANALOG_STEP = 8
"""The nanoseconds between analog samples. The device also pads each run to a multiple of it."""
SHORTEST = 3
"""The shortest digital pulse or gap, in nanoseconds, that every revision of the device makes."""
_LONGEST = 0.1  # Seconds. A step cannot last over 4 s, and one may span several of these times.
_TIMES = (
    "slot width laser_time laser_delay wait signal_time reference_start reference_time settling"
)

Channel = Annotated[int, Field(ge=0, le=7)]


def ns(time: float) -> int:
    return round(time * 1e9)


class TimeTaggerKeys(Settings):
    """`click` and `gate` are the Time Tagger's inputs. The levels are their thresholds."""

    serial: str | None = Field(None, min_length=1)
    click: int = Field(1, ge=1)
    gate: int = Field(2, ge=1)
    click_level: Voltage = 0.5
    gate_level: Voltage = 0.5

    @model_validator(mode="after")
    def _two_inputs(self) -> Self:
        if self.click == self.gate:
            raise SettingError("gate", f"is input {self.gate}, and so is click. Use another.")
        return self


class StreamerKeys(PulseSettings):
    """The microwaves go through switched `paths`, or through a mixer and one `switch`."""

    shape: Literal["square"] = "square"
    z: Literal["frame", "none"] = "none"
    width: Time = Field(gt=0)

    address: str | None = None
    laser: Channel = 0
    gate: Channel = 1
    paths: tuple[Channel, ...] | None = None
    switch: Channel | None = None
    amplitude: Voltage | None = Field(None, gt=0, le=1)
    settling: Time = Field(16e-9, ge=0)

    laser_time: Time = Field(3e-6, gt=0)
    laser_delay: Time = Field(ge=0)
    wait: Time = Field(1e-6, gt=0)
    signal_time: Time = Field(300e-9, gt=0)
    reference_start: Time = Field(1.5e-6, gt=0)
    reference_time: Time = Field(1e-6, gt=0)

    time_tagger: TimeTaggerKeys | None = None
    lab_code: Path | None = None
    refocus_every: Time = Field(600.0, gt=0)
    timeout: Time = Field(10.0, gt=0)
    retries: int = Field(3, ge=0, le=100)

    @field_validator("address")
    @classmethod
    def _numeric(cls, address: str | None) -> str | None:
        """Given a serial number, the client would search the whole network."""
        try:
            return address if address is None else str(IPv4Address(address.strip()))
        except ValueError:
            raise ValueError("Give the device's IP address, as in 192.168.1.100.") from None

    @model_validator(mode="after")
    def _is_wired(self) -> Self:
        if (self.paths is None) == (self.switch is None):
            raise SettingError(
                "paths",
                f"and switch are both {'missing' if self.paths is None else 'given'}. Give paths "
                "for switched phases, or switch and amplitude for an I/Q mixer.",
            )
        if self.paths is not None and len(self.paths) not in (2, 4):
            raise SettingError(
                "paths", f"is {list(self.paths)}. List the channels of X and Y, or X, Y, -X and -Y."
            )
        if self.switch is not None and self.amplitude is None:
            raise SettingError("amplitude", "is missing. Give the I/Q level of a π pulse.")
        for key in {"amplitude", "settling"} & self.model_fields_set if self.paths else ():
            raise SettingError(key, "has no effect on switched paths. Remove it.")
        users = [("laser", self.laser), ("gate", self.gate), ("switch", self.switch)]
        seen: dict[int | None, str] = {}
        for key, channel in users + [("paths", channel) for channel in self.paths or ()]:
            if channel in seen:
                raise SettingError(key, f"uses channel {channel}, which {seen[channel]} has.")
            seen[channel] = key
        if self.time_tagger is None and self.lab_code is None:
            raise SettingError(
                "time_tagger", "is missing. Give it, or lab_code with a Counter of your own."
            )
        return self

    @model_validator(mode="after")
    def _fits_the_grid(self) -> Self:
        for key in _TIMES.split():
            if getattr(self, key) > _LONGEST:
                given = format_time(getattr(self, key))
                raise SettingError(key, f"is {given}. Use {format_time(_LONGEST)} or less.")
            # A π/2 pulse is half of a π pulse, and that lies in the middle of its slot.
            _require_grid(key, getattr(self, key), 2 if key in ("slot", "width") else 1)
        least = {"width": 2 * SHORTEST, "wait": self.least_gap}
        least |= dict.fromkeys(("signal_time", "reference_time"), SHORTEST)
        least |= {"reference_start": ns(self.signal_time) + SHORTEST}
        least |= {"laser_time": ns(self.reference_start) + ns(self.reference_time)}
        for key, time in least.items():
            if ns(getattr(self, key)) < time:
                raise SettingError(
                    key,
                    f"is {format_time(getattr(self, key))}, which leaves no room for the pulses "
                    f"or windows that it holds. Use {format_time(time / 1e9)} or more.",
                )
        self._require_room(self.slot)
        return self

    @property
    def phases(self) -> Phases:
        return QUADRATURES[: len(self.paths)] if self.paths else None

    @property
    def least_gap(self) -> int:
        """Between two pulses. I and Q change on their own grid, and then have to settle."""
        return SHORTEST if self.paths else ANALOG_STEP + ns(self.settling)

    @property
    def overhead(self) -> float:
        """With the most that a shot is padded by, before its laser pulse and after it."""
        return self.wait + self.laser_delay + self.laser_time + 2 * ANALOG_STEP * 1e-9

    def reach(self, angle: float) -> int:
        """How far inside a turn from a pole, in nanoseconds, the spin seems to start precessing.

        The storage time is counted from there, or a detuning would add an error to every score.
        """
        if angle % 180 == 0:
            return 0
        return round(ns(self.width) / math.pi * math.tan(math.radians(angle / 2)))

    def require_playable(self, space: SequenceSpace) -> None:
        timing = self.timing()
        _require_grid("slot", timing.slot_of(space), 2)
        self._require_room(timing.slot_of(space))
        if obstacle := timing.obstacle(space):
            raise SettingError("z", f"is {self.z}. {obstacle.split(', or say')[0].rstrip('.')}.")
        require_paths(self.phases, timing, space)

    def _require_room(self, slot: float) -> None:
        least = ns(self.width) + 2 * (self.reach(90) + self.least_gap)
        if ns(slot) < least:
            raise SettingError(
                "slot",
                f"is {format_time(slot)}, which leaves no gap between a π/2 pulse and the first "
                f"π pulse. Use {format_time(least / 1e9)} or more.",
            )


def _require_grid(key: str, time: float, step: int) -> None:
    """The client would drop a fraction of a nanosecond, and say nothing."""
    steps = time * 1e9 / step
    if abs(steps - round(steps)) > 1e-6:
        below, above = (format_time(k * step / 1e9, 12) for k in (int(steps), int(steps) + 1))
        why = "it is halved, and " if step == 2 else ""
        raise SettingError(
            key,
            f"is {format_time(time, 12)}, but {why}the Pulse Streamer plays whole nanoseconds. "
            f"Use {below} or {above}.",
        )
