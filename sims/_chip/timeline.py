"""When each gate of a native circuit plays. What the device could not play is refused."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit.providers import JobError


class Played(NamedTuple):
    """A gate, taken to act at once at `time`, the middle of its length in seconds."""

    time: float
    name: str
    params: tuple[float, ...]
    qubits: tuple[int, ...]

    @property
    def is_pi_pulse(self) -> bool:
        turns = self.name in ("rx", "r") and math.isclose(abs(self.params[0]), math.pi)
        return turns or self.name in ("x", "y")


@dataclass
class Timeline:
    """`gates` are in the circuit's order. `read` has each qubit's bit, and when it is read."""

    gates: list[Played] = field(default_factory=list)
    read: dict[int, tuple[int, float]] = field(default_factory=dict)


class Clock:
    """Reads circuits for one target. A gate starts as soon as its qubits are free."""

    def __init__(self, target: Any) -> None:
        self._target, self._rules = target, target.timing_constraints()
        self._ticks: dict[tuple[str, tuple[int, ...]], int] = {}

    def timeline(self, circuit: Any) -> Timeline:
        dt, rules, line = self._target.dt, self._rules, Timeline()
        place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        free: dict[int, int] = defaultdict(int)
        for step in circuit.data:
            name, qubits = step.name, tuple([place[qubit] for qubit in step.qubits])
            if name == "delay":
                if step.operation.unit != "dt":
                    raise JobError("A delay is not given in dt.")
                free[qubits[0]] += step.params[0]
                continue
            start = max([free[qubit] for qubit in qubits])
            ticks = 0 if name == "barrier" else self._length(name, qubits)
            alignment = rules.acquire_alignment if name == "measure" else rules.pulse_alignment
            if ticks and start % alignment:
                raise JobError(f"A {name} starts at {start} dt, no multiple of {alignment} dt.")
            for qubit in qubits:
                free[qubit] = start + ticks
            if name == "barrier":
                continue
            if name == "reset" or any(qubit in line.read for qubit in qubits):
                raise JobError("The simulated chip plays no reset, and nothing after a readout.")
            if name == "measure":
                line.read[qubits[0]] = circuit.find_bit(step.clbits[0]).index, start * dt
            else:
                params = tuple(map(float, step.params))
                line.gates.append(Played((start + ticks / 2) * dt, name, params, qubits))
        return line

    def _length(self, name: str, qubits: tuple[int, ...]) -> int:
        if (name, qubits) not in self._ticks:
            if not self._target.instruction_supported(name, qubits):
                raise JobError(f"{name} on the qubits {qubits} is not native to the device.")
            stated = getattr(self._target[name].get(qubits), "duration", None) or 0
            self._ticks[name, qubits] = round(stated / self._target.dt)
        return self._ticks[name, qubits]
