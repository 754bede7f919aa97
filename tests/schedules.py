"""A padded circuit as its device would play it, read with none of the padding's code."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis

from labdd.instruments import QiskitPadding


class Gate(NamedTuple):
    name: str
    params: list
    start: float
    end: float


def pad(circuit, target, run=None, schedule=ALAPScheduleAnalysis):
    return PassManager([schedule(target=target), QiskitPadding(run, target)]).run(circuit)


def lines(circuit, target):
    """Each qubit's instructions, each as early as it can be. In dt, or in seconds with no dt."""
    durations, free, found = target.durations(), defaultdict(int), defaultdict(list)
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        assert step.name == "barrier" or target.instruction_supported(
            step.name, tuple(qubits), parameters=step.params or None
        )
        start = max(free[qubit] for qubit in qubits)
        length = durations.get(step.operation, qubits, unit="dt" if target.dt else "s")
        for qubit in qubits:
            free[qubit] = start + length
            found[qubit].append(Gate(step.name, step.params, start, start + length))
    return found


def pulses(circuit, target):
    """The middle of each x, in seconds, for each qubit."""
    return {
        qubit: np.array([(g.start + g.end) / 2 * target.dt for g in line if g.name == "x"])
        for qubit, line in lines(circuit, target).items()
    }


def phases(circuit, target, qubit):
    """The axis of each x, in degrees."""
    frame, found = 0.0, []
    for gate in lines(circuit, target)[qubit]:
        frame -= math.degrees(gate.params[0]) if gate.name == "rz" else 0
        found += [round(frame) % 360] * (gate.name == "x")
    return found


def unrefocused(start, end, *trains):
    """The mean, from `start` to `end`, of the product of the signs that the trains turn."""
    times = np.linspace(start, end, 20_001)
    return abs(np.mean((-1.0) ** sum(np.searchsorted(np.sort(t), times) for t in trains)))
