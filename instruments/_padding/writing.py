"""A scheduled circuit, written out again with pulses and delays in its idle time."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.circuit import Delay

from .native import PiPulse, tick_of
from .stagger import Train

NO_TIME = 1e-15  # Seconds. With no dt, times are sums of floats.


class Step(NamedTuple):
    """An instruction's place in a schedule. Times are in dt, or in seconds if there is none."""

    operation: Any
    name: str
    qubits: tuple[int, ...]
    clbits: tuple[Any, ...]
    start: float
    end: float


class Writer:
    """Appends to `dag`, and keeps in `starts` the time of each node that it adds."""

    def __init__(self, dag: Any, target: Any, starts: Any) -> None:
        self.dag, self._starts, self._dt = dag, starts, target.dt
        self._wires = [(qubit,) for qubit in dag.qubits]
        self._tick = 1 if target.dt else tick_of(target)
        self._waits = [target.instruction_supported("delay", (q,)) for q in range(dag.num_qubits())]
        self._delays: dict[float, Any] = {}
        self._free: list[float] = []
        self._due: list[deque[tuple[float, float, Any]]] = []

    def write(
        self,
        steps: Sequence[Step],
        end: float,
        trains: Sequence[Sequence[Train]],
        pulses: dict[int, PiPulse],
    ) -> None:
        self._free, self._due = [0] * len(self._wires), [deque() for _ in self._wires]
        phase = 0.0
        for qubit, own in enumerate(trains):
            for train in own:
                phase += self._queue(qubit, train, pulses[qubit])
        self.dag.global_phase -= phase
        qubits = self.dag.qubits
        for step in steps:
            for qubit in step.qubits:
                if step.start > self._free[qubit] or self._due[qubit]:
                    self._idle_until(qubit, step.start)
                self._free[qubit] = step.end
            wires = [qubits[qubit] for qubit in step.qubits]
            self._add(step.operation, wires, step.start, step.clbits)
        for qubit in range(len(self._wires)):
            self._idle_until(qubit, end)

    def _queue(self, qubit: int, train: Train, pulse: PiPulse) -> float:
        """Gives the train's global phase."""
        spelling, due = pulse.spell(train.phases), self._due[qubit]
        length = pulse.width - pulse.stride * (pulse.repeats - 1) if self._dt else pulse.seconds
        for tick, gate, frame in zip(train.starts, spelling.pulses, spelling.frames, strict=False):
            if frame is not None:
                due.append((tick * self._tick, tick * self._tick, frame))
            for repeat in range(pulse.repeats):
                start = (tick + repeat * pulse.stride) * self._tick
                due.append((start, start + length, gate))
        if spelling.frames[-1] is not None:
            due.append((due[-1][1], due[-1][1], spelling.frames[-1]))
        return spelling.global_phase

    def _idle_until(self, qubit: int, time: float) -> None:
        due, latest = self._due[qubit], time + 2 * NO_TIME
        while due and due[0][1] <= latest:
            start, end, gate = due.popleft()
            if start > self._free[qubit]:
                self._wait(qubit, start)
            self._add(gate, self._wires[qubit], start)
            self._free[qubit] = end
        self._wait(qubit, time)

    def _wait(self, qubit: int, time: float) -> None:
        free = self._free[qubit]
        if (gap := time - free) > NO_TIME and self._waits[qubit]:
            if gap not in self._delays:
                self._delays[gap] = Delay(round(gap), "dt") if self._dt else Delay(gap, "s")
            self._add(self._delays[gap], self._wires[qubit], free)

    def _add(self, operation: Any, wires: Any, start: float, clbits: Any = ()) -> None:
        self._starts[self.dag.apply_operation_back(operation, wires, clbits, check=False)] = start
