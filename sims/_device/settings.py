"""Study keys of the device model."""

from __future__ import annotations

from labdd._backend.merit import FigureOfMerit
from labdd._study.settings import BackendSettings, PulseSettings

from .backend import Device
from .keys import DeviceQubit


class DeviceSettings(BackendSettings, PulseSettings, DeviceQubit):
    """`backend: {kind: device}`. A preset supplies the slot and the width too."""

    def build(self) -> FigureOfMerit:
        return Device(self, self.timing())
