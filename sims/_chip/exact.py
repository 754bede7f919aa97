"""The whole chip's density matrix, by Aer: the witness for everything else about ZZ.

Aer's noise models have no ZZ, so time is cut at every gate's middle. Each slice gets a controlled
phase on every pair, and relaxation on every qubit. Gates on two qubits are perfect.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, Instruction, QuantumCircuit
from qiskit.circuit.library import CPhaseGate, PhaseGate, RGate, get_standard_gate_name_mapping
from qiskit.providers import JobError
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error

from labdd._base.arrays import Floats

from .model import MOST_EXACT, ChipModel
from .timeline import Clock, Played, Timeline

_SLICE = 1e-6  # A qubit relaxes at a slice's end, so slices are kept short beside 1 / ZZ.
_GATES = get_standard_gate_name_mapping()


def probabilities(
    circuit: Any, target: Any, model: ChipModel, draws: int = 8, seed: int = 0
) -> Floats:
    """The chance of each value of the circuit's bits, before any error of the readout.

    A detuning that varies is averaged over `draws`.
    """
    line = Clock(target).timeline(circuit)
    return outcomes([line], model, draws, np.random.default_rng(seed))[0]


def outcomes(
    lines: Sequence[Timeline], model: ChipModel, draws: int, rng: np.random.Generator
) -> list[Floats]:
    """The same for each timeline. The lowest bit that is read is the least significant."""
    draws = draws if any(qubit.varies for qubit in model.qubits.values()) else 1
    aer = AerSimulator(method="density_matrix", max_parallel_threads=1, fusion_enable=False)
    found = []
    for line in lines:
        result = aer.run(_noisy(line, model, draws, rng), shots=1).result()
        found.append(np.mean([result.data(k)["probabilities"] for k in range(draws)], axis=0))
    return found


def _noisy(
    line: Timeline, model: ChipModel, draws: int, rng: np.random.Generator
) -> list[QuantumCircuit]:
    qubits = sorted({q for gate in line.gates for q in gate.qubits} | line.read.keys())
    if len(qubits) > MOST_EXACT:
        raise JobError(f"The circuit uses {len(qubits)} qubits, but Aer can follow {MOST_EXACT}.")
    end = max(time for _, time in line.read.values())
    cuts = [Played(time, "cut", (), tuple(qubits)) for time in np.arange(_SLICE, end, _SLICE)]
    reads = [Played(time, "read", (), (qubit,)) for qubit, (_, time) in line.read.items()]
    steps = sorted([*line.gates, *cuts, *reads], key=lambda step: step.time)
    times = np.unique([0.0, *(step.time for step in steps)])
    angles = {q: model.qubits[q].angles(times, (1, draws), rng)[:, 0] for q in qubits}
    circuits = []
    for draw in range(draws):
        behind = {q: dict(zip(times, angles[q][:, draw], strict=True)) for q in qubits}
        slices = _Slices(model, behind)
        for step in steps:
            slices.play(step)
        read = sorted(line.read, key=line.read.__getitem__)
        slices.circuit.save_probabilities([qubits.index(qubit) for qubit in read])
        circuits.append(slices.circuit)
    return circuits


class _Slices:
    """A qubit or a pair is brought up to date only when a gate needs it, which saves most work."""

    def __init__(self, model: ChipModel, behind: dict[int, dict[float, float]]) -> None:
        self.circuit = QuantumCircuit(len(behind))
        self._model, self._behind = model, behind
        self._wires = dict(zip(behind, self.circuit.qubits, strict=True))
        self._partners = {
            q: {other: zz for other, zz in model.partners(q).items() if other in behind}
            for q in behind
        }
        self._done: dict[frozenset[int], float] = defaultdict(float)
        self._read: set[int] = set()

    def play(self, step: Played) -> None:
        if step.name != "rz":  # It commutes with everything that waiting does.
            for qubit in step.qubits:
                self._wait(qubit, step.time)
        if step.name == "read":
            self._read.update(step.qubits)
        elif step.is_pi_pulse:
            figures = self._model.qubits[step.qubits[0]]
            turn = step.params[0] if step.params else math.pi
            phase = step.params[1] if step.name == "r" else math.pi / 2 * (step.name == "y")
            self._add(RGate(turn * (1 + figures.flip_error), phase), step.qubits)
            if figures.pulse_error:
                self._add(_depolarising(figures.pulse_error), step.qubits)
        elif step.name != "cut":
            self._add(_GATES[step.name].base_class(*step.params), step.qubits)

    def _wait(self, qubit: int, now: float) -> None:
        for other, zz in self._partners[qubit].items():
            if (since := self._advance(now, qubit, other)) < now:
                self._add(CPhaseGate(-math.tau * zz * (now - since)), (qubit, other))
        if qubit not in self._read and (since := self._advance(now, qubit)) < now:
            figures, behind = self._model.qubits[qubit], self._behind[qubit]
            self._add(PhaseGate(behind[since] - behind[now]), (qubit,))
            if math.isfinite(min(figures.t1, figures.t2)):
                t2 = min(figures.t2, 2 * figures.t1)
                self._add(_relaxation(figures.t1, t2, round(now - since, 12)), (qubit,))

    def _advance(self, now: float, *qubits: int) -> float:
        key = frozenset(qubits)
        since, self._done[key] = self._done[key], now
        return since

    def _add(self, operation: Any, qubits: Sequence[int]) -> None:
        self.circuit._append(CircuitInstruction(operation, [self._wires[q] for q in qubits]))


@lru_cache(maxsize=20_000)
def _relaxation(t1: float, t2: float, seconds: float) -> Instruction:
    return Kraus(thermal_relaxation_error(t1, t2, seconds).to_quantumchannel()).to_instruction()


@lru_cache(maxsize=1000)
def _depolarising(infidelity: float) -> Instruction:
    return Kraus(depolarizing_error(4 / 3 * infidelity, 1).to_quantumchannel()).to_instruction()
