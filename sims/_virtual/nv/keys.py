"""The keys of a simulated centre, and how it is cabled."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from labdd._base.arrays import Floats
from labdd._study.settings import SettingError, Settings
from labdd._study.values import Frequency, Time

from ..._device.keys import DeviceQubit

MEMORY = 300e-9
"""For so long after the light arrives, the centre's brightness depends on its spin."""
DARK_COUNTS = 100.0
"""The detector's own, in a second."""
_Channel = Annotated[int, Field(ge=0, le=7)]


class NvWiring(Settings):
    """`simulation.wiring`. With a `switch`, the microwaves come from I and Q and not by `paths`."""

    laser: _Channel = 0
    gate: _Channel = 1
    paths: tuple[_Channel, ...] = Field((2, 3, 4, 5), max_length=4)
    """The channels that open X, Y, −X and −Y."""
    switch: _Channel | None = None
    drive: Frequency = Field(12.5e6, ge=0)
    """The Rabi frequency through one path, or for one volt on I or Q."""
    laser_delay: Time = Field(500e-9, ge=0)
    tagger_click: int = Field(1, ge=1)
    tagger_gate: int = Field(2, ge=1)


class CentreKeys(DeviceQubit):
    """`photons` come from |0⟩ in the first 300 ns of light, and `contrast` fewer from |1⟩."""

    photons: float = Field(0.1, ge=0, le=1e4)
    contrast: float = Field(0.3, ge=0, le=1)
    wiring: NvWiring = NvWiring.model_validate({})
    faults: float = Field(0.0, ge=0, le=1)
    """The share of the counter's measurements that miss a gate, gain one, or overflow."""

    @model_validator(mode="before")
    @classmethod
    def _read_by_photons(cls, data: Any) -> Any:
        """This comes before a preset fills these keys in."""
        for key in ("readout_error", "shot_overhead"):
            if isinstance(data, Mapping) and key in data:
                raise SettingError(key, "has no effect on a centre that gives photons. Remove it.")
        return data

    def photons_in(self, start: float, length: float, excited: Floats) -> Floats:
        """The mean counts in a window that opens `start` seconds after the light arrives."""
        telling = np.clip(MEMORY - start, 0, length)
        lit = length - self.contrast * excited * telling
        return np.asarray(self.photons * lit / MEMORY + DARK_COUNTS * length)
