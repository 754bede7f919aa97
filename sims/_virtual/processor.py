"""A processor behind Qiskit's `BackendV2`: a device's target, with coherent errors.

It knows only the circuits that reach it, and refuses those that the device could not play.
The errors are on `x` and on delays. An `sx` is perfect, as the device model's tomography is.
The state goes through Qiskit's own channel for each gate and error, and Aer reads it out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import RXGate
from qiskit.providers import JobError, JobV1, Options
from qiskit.quantum_info import DensityMatrix, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    coherent_unitary_error,
    thermal_relaxation_error,
)
from scipy.linalg import expm

from labdd._base.arrays import Complexes
from labdd._sequences.gates import PAULIS
from labdd._study.settings import SettingError

from .._chip.processor import EndedJob, Simulated
from .._device.keys import DeviceQubit

_MODELLED = {"t1", "t2", "detuning", "flip_error", "readout_error"}
_OF_THE_STUDY = {"kind", "seed", "preset", "faults"}


class Processor(Simulated):
    """Each job fails with the chance `faults`. `stated` is what the device's configuration says."""

    def __init__(self, name: str, target: Any, qubit: DeviceQubit, faults: float = 0.0) -> None:
        super().__init__(name=f"virtual {name}")
        for key, field in type(qubit).model_fields.items():
            if key not in _MODELLED | _OF_THE_STUDY and getattr(qubit, key) != field.default:
                raise SettingError(
                    f"simulation.{key}",
                    f"is set{' by the preset' * bool(qubit.preset)}, but --virtual does not model "
                    "it. Use --dry-run, or only t1, t2, detuning, flip_error and readout_error.",
                )
        self._target, self._qubit, self._faults = target, qubit, faults
        self._rng = np.random.default_rng(qubit.seed)
        self.stated: dict[str, Any] = {}

    def configuration(self) -> SimpleNamespace:
        return SimpleNamespace(**self.stated)

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, seed_simulator=None, rep_delay=None)

    def run(self, run_input: Sequence[QuantumCircuit], **options: Any) -> JobV1:
        name = f"virtual-{self._rng.integers(2**48):012x}"
        if self._rng.random() < self._faults:
            return EndedJob(self, name, None)
        channels: dict[Any, tuple[Complexes, int]] = {}
        distinct = {id(circuit): circuit for circuit in run_input}
        played = {key: self._played(circuit, channels) for key, circuit in distinct.items()}
        circuits, noise = [played[id(circuit)] for circuit in run_input], NoiseModel()
        up, down = self._qubit.readout_error
        noise.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
        aer = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
        wanted = {key: options.get(key) for key in ("shots", "seed_simulator", "memory")}
        job = aer.run(circuits, **{key: value for key, value in wanted.items() if value})
        return EndedJob(self, name, job.result())

    def _played(
        self, circuit: QuantumCircuit, channels: dict[Any, tuple[Complexes, int]]
    ) -> QuantumCircuit:
        """A circuit that reads the state in which this one leaves its qubit."""
        (index,) = (circuit.find_bit(qubit).index for qubit in circuit.data[-1].qubits)
        rules, now = self.target.timing_constraints(), 0
        pulse_alignment, state = rules.pulse_alignment, np.array([1, 0, 0, 0], complex)
        for step in circuit.data:
            if (name := step.name) == "measure":
                _require_aligned(name, now, rules.acquire_alignment)
            elif name != "barrier":
                if (key := (name, index, *step.params)) not in channels:
                    channels[key] = self._channel(step.operation, index)
                matrix, ticks = channels[key]
                if ticks:
                    _require_aligned(name, now, pulse_alignment)
                state, now = matrix.dot(state), now + ticks
        played = QuantumCircuit(1, 1)
        played.set_density_matrix(DensityMatrix(state.reshape(2, 2).T / (state[0] + state[3])))
        played.measure(0, 0)
        return played

    def _channel(self, operation: Any, index: int) -> tuple[Complexes, int]:
        """Its superoperator, and its length in dt."""
        dt, name = self.target.dt, operation.name
        if name == "rz":
            return SuperOp(operation).data, 0
        if name == "delay" and operation.unit == "dt":
            return SuperOp(self._error(0, operation.duration * dt)).data, operation.duration
        if name not in ("x", "sx") or not self.target.instruction_supported(name, (index,)):
            raise JobError(f"{operation} is not native to {self.name}.")
        channel, ticks = SuperOp(operation), round(self.target[name][index,].duration / dt)
        if name == "x":
            channel = channel.compose(SuperOp(self._error(math.pi, ticks * dt)))
        return channel.data, ticks

    def _error(self, turn: float, seconds: float) -> Any:
        """What follows a perfect turn about X, to make it the turn that this qubit gets."""
        qubit = self._qubit
        about_x, about_z = turn * (1 + qubit.flip_error), math.tau * qubit.detuning * seconds
        actual = expm(-0.5j * (about_x * PAULIS[1] + about_z * PAULIS[3]))
        error = coherent_unitary_error(actual @ RXGate(-turn).to_matrix())
        if qubit.t1 or qubit.t2:
            t1 = qubit.t1 or math.inf
            error = error.compose(thermal_relaxation_error(t1, qubit.t2 or 2 * t1, seconds))
        return error


def _require_aligned(name: str, ticks: int, alignment: int) -> None:
    if ticks % alignment:
        raise JobError(f"A {name} starts at {ticks} dt, which is no multiple of {alignment} dt.")
