"""`simulation: {kind: nv}`: a centre that gives photons, for a Pulse Streamer's rehearsals."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

from labdd._backend.merit import FigureOfMerit
from labdd._sequences.timing import Timing
from labdd._study.settings import ControllerSettings, SettingError, SimulationSettings

from ..._device.backend import Device
from .keys import CentreKeys
from .streamer import VirtualSetup


class NvSimulation(SimulationSettings, CentreKeys):
    def dry_run(self, timing: Timing) -> FigureOfMerit:
        return Device(self, timing)

    def stand_in(self, kind: str, **facts: Any) -> Any:
        if kind != "pulse_streamer":
            raise _no_counter()
        return VirtualSetup(self)

    def dry_run_of(self, backend: ControllerSettings) -> FigureOfMerit:
        raise _no_counter()

    def serve(self, models: Mapping[str, str]) -> AbstractContextManager[Mapping[str, str]]:
        raise _no_counter()


def _no_counter() -> SettingError:
    return SettingError("simulation.kind", "is nv, but this backend counts no photons. Use device.")
