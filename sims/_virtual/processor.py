"""A processor behind Qiskit's `BackendV2`: a device's target, played by Aer with coherent errors.

It knows only the circuits that reach it, and refuses those that the device could not play.
The errors are on `x` and on delays. An `sx` is perfect, as the device model's tomography is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import IGate, RXGate
from qiskit.providers import BackendV2, JobError, JobV1, Options
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    coherent_unitary_error,
    thermal_relaxation_error,
)
from scipy.linalg import expm

from labdd._sequences.gates import PAULIS
from labdd._study.settings import SettingError

from .._chip.processor import EndedJob
from .._device.keys import DeviceQubit

_MODELLED = {"t1", "t2", "detuning", "flip_error", "readout_error"}
_OF_THE_STUDY = {"kind", "seed", "preset", "faults"}


class Processor(BackendV2):  # type: ignore[misc]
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

    @property
    def target(self) -> Any:
        return self._target

    @property
    def max_circuits(self) -> int | None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, seed_simulator=None, rep_delay=None)

    def run(self, run_input: Sequence[QuantumCircuit], **options: Any) -> JobV1:
        name = f"virtual-{self._rng.integers(2**48):012x}"
        if self._rng.random() < self._faults:
            return EndedJob(self, name, None)
        errors: dict[str, Any] = {}
        circuits = [self._played(circuit, errors) for circuit in run_input]
        noise = NoiseModel()
        for label, error in errors.items():
            noise.add_all_qubit_quantum_error(error, label)
        up, down = self._qubit.readout_error
        noise.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
        aer = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
        wanted = {key: options.get(key) for key in ("shots", "seed_simulator", "memory")}
        job = aer.run(circuits, **{key: value for key, value in wanted.items() if value})
        return EndedJob(self, name, job.result())

    def _played(self, circuit: QuantumCircuit, errors: dict[str, Any]) -> QuantumCircuit:
        """The circuit on one qubit, with each delay as an idle gate that Aer can give an error."""
        (index,) = (circuit.find_bit(qubit).index for qubit in circuit.data[-1].qubits)
        target, played, now = self.target, QuantumCircuit(1, 1), 0
        rules, wire = target.timing_constraints(), played.qubits
        known: dict[str, tuple[CircuitInstruction, int]] = {}
        for step in circuit.data:
            name = step.name
            if name == "rz":
                played._append(step.replace(qubits=wire))
            elif name == "measure":
                _require_aligned(name, now, rules.acquire_alignment)
                played.measure(0, 0)
            elif name != "barrier":
                label = f"delay {step.params[0]}" if name == "delay" else name
                if label not in known:
                    known[label] = self._step(step, label, index, errors, wire)
                instruction, ticks = known[label]
                _require_aligned(name, now, rules.pulse_alignment)
                played._append(instruction)
                now += ticks
        return played

    def _step(
        self, step: CircuitInstruction, label: str, index: int, errors: dict[str, Any], wire: Any
    ) -> tuple[CircuitInstruction, int]:
        dt = self.target.dt
        if step.name == "delay" and step.operation.unit == "dt":
            operation, ticks = IGate(label=label), step.params[0]
        elif step.name in ("x", "sx") and self.target.instruction_supported(step.name, (index,)):
            operation = step.operation
            ticks = round(self.target[step.name][index,].duration / dt)
        else:
            raise JobError(f"{step.operation} is not native to {self.name}.")
        if label not in errors and step.name != "sx":
            errors[label] = self._error(math.pi * (step.name == "x"), ticks * dt)
        return CircuitInstruction(operation, wire), ticks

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
