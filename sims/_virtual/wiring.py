"""How the virtual instruments are cabled to the qubit."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from labdd._study.settings import Settings
from labdd._study.values import Frequency, Voltage

_Channel = Annotated[int, Field(ge=0, le=8)]


class Wiring(Settings):
    """`simulation.wiring`. Channel or marker 0 is a cable that is not connected."""

    i: _Channel = 1
    q: _Channel = 2
    z: _Channel = 3
    trigger_channel: _Channel = 1
    trigger_marker: int = Field(default=1, ge=0, le=4)
    trigger_threshold: Voltage = Field(default=2.0, gt=0)
    """Of the readout's TTL input, which is not terminated and so sees twice a marker's level."""
    drive: Frequency = Field(default=50e6, ge=0)
    """The Rabi frequency for one volt."""
    intermediate_frequency: Frequency = 0.0
    ground: Voltage = 0.01
    excited: Voltage = 0.03
    noise: Voltage = Field(default=0.0004, ge=0)
    """The standard deviation of one reading."""
