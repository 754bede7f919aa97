"""A study's `simulation` section: the qubit that stands in for a lab's."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import Field

from labdd._sequences.timing import Timing
from labdd._study.settings import ControllerSettings, SettingError, SimulationSettings
from labdd._study.values import Time

from .._bath.backend import Bath
from .._bath.settings import BathQubit
from .._chip.keys import PairKeys
from .._chip.model import MOST_EXACT
from .._chip.snapshot import chip_model, like_snapshot
from .._device.backend import Device
from .._device.keys import DeviceQubit
from .._simulator import Simulator
from .cluster import VirtualCluster
from .qubit import BathModel, DeviceModel, Qubit
from .rack import Rack, RackSettings


class Simulation(SimulationSettings, RackSettings):
    @abstractmethod
    def dry_run(self, timing: Timing) -> Simulator: ...

    def dry_run_of(self, backend: ControllerSettings) -> Simulator:
        simulator = self.dry_run(backend.timing())
        simulator._require = backend.require_playable
        simulator.cost_as(backend._unconnected())
        return simulator

    def stand_in(self, kind: str, **facts: Any) -> Any:
        if kind != "qblox":
            return super().stand_in(kind, **facts)
        return VirtualCluster(self, facts["full_scale"])

    @contextmanager
    def serve(self, models: Mapping[str, str]) -> Iterator[Mapping[str, str]]:
        with Rack(self, models.get("awg"), models.get("readout")) as rack:
            yield rack.addresses


class BathSimulation(Simulation, BathQubit):
    """`simulation: {kind: bath}`. One unit of the model's time stands for `time_unit`."""

    time_unit: Time = Field(10e-6, gt=0)

    def dry_run(self, timing: Timing) -> Simulator:
        return Bath(
            self.h0() / self.time_unit,
            timing,
            merit="fidelity",
            readout_error=self.readout_error,
            flip_error=self.flip_error,
        )

    def qubit(self) -> Qubit:
        return BathModel(self.h0() / self.time_unit, self.flip_error, self.readout_error)


class DeviceSimulation(Simulation, DeviceQubit):
    """`simulation: {kind: device}`. On a chip its keys hold for every qubit."""

    zz: tuple[PairKeys, ...] = ()

    def dry_run(self, timing: Timing) -> Simulator:
        self._require_one_qubit()
        return Device(self, timing)

    def qubit(self) -> Qubit:
        self._require_one_qubit()
        return DeviceModel(self)

    def _like(self, device: Any, qubit: int) -> SimulationSettings:
        return self.model_copy(update=like_snapshot(self, device, qubit))

    def _require_one_qubit(self) -> None:
        if self.zz:
            raise SettingError("simulation.zz", "is for a backend with qubits. Remove it.")

    def _chip(self, twin: Any, qubits: int, exact: bool) -> Any:
        from .._chip.processor import ChipProcessor

        if exact and qubits > MOST_EXACT:
            raise SettingError(
                "backend.qubits",
                f"has {qubits} qubits, but --virtual follows their whole density matrix, which "
                f"allows {MOST_EXACT}. Use --dry-run, or fewer qubits.",
            )
        zz = {(min(pair.qubits), max(pair.qubits)): pair.value for pair in self.zz}
        model, name = chip_model(twin, self, zz), f"virtual {twin.name}"
        return ChipProcessor(name, twin.target, model, exact, self.faults, self.seed)

    def stand_in(self, kind: str, **facts: Any) -> Any:
        if kind == "chip":
            return self._chip(**facts)
        if kind != "qiskit":
            return super().stand_in(kind, **facts)
        from .processor import Processor

        return Processor(facts["name"], facts["target"], self, self.faults)
