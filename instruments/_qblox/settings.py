"""`backend: {kind: qblox}`. Reading it imports no driver and connects to nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from labdd._backend.merit import FigureOfMerit
from labdd._study.settings import ControllerSettings, SettingError, SimulationSettings

from .._experiment.unconnected import Unconnected
from .backend import QbloxBackend
from .keys import QbloxKeys


class _UnconnectedCluster(Unconnected, QbloxBackend):
    """It never looks its sequencers up."""


class QbloxSettings(QbloxKeys, ControllerSettings):
    """`drive` and `readout` name sequencers in the Station, as in `cluster.module2.sequencer0`."""

    station: Path | None = None
    drive: str
    readout: str

    def build(self) -> FigureOfMerit:
        if self.station is None:
            raise SettingError("backend.station", "is missing. Name a QCoDeS Station file.")
        return self.build_on(self.station)

    def build_on(self, station: Any) -> FigureOfMerit:
        return self._backend(self.drive, self.readout, station)

    @contextmanager
    def virtual(self, simulation: SimulationSettings) -> Iterator[FigureOfMerit]:
        with simulation.stand_in("qblox", full_scale=self.full_scale) as cluster:
            yield self._backend(cluster.drive, cluster.readout, None)

    def _unconnected(self) -> FigureOfMerit:
        return _UnconnectedCluster(self.drive, self.readout, station=Path(), **self._keys())

    def _keys(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in QbloxKeys.model_fields}

    def _backend(self, drive: Any, readout: Any, station: Any) -> FigureOfMerit:
        backend = QbloxBackend(drive, readout, station=station, **self._keys())
        backend._section = "backend"
        return backend
