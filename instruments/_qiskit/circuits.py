"""Native circuits, written out pulse by pulse. No transpiler sees them, since it would merge."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, Delay, ParameterVector, QuantumCircuit
from qiskit.circuit.library import RGate, RXGate, RZGate, SXGate, XGate

from labdd._base.arrays import Floats

from .qubit import NativeQubit
from .rows import Layout, Row


class Circuits:
    """With `fenced`, barriers keep a provider's own compiler from merging the pulses."""

    def __init__(self, qubit: NativeQubit, fenced: bool) -> None:
        self._qubit = qubit
        self._blank = QuantumCircuit(qubit.index + 1, 1)
        self._wire = (self._blank.qubits[qubit.index],)
        self._fence = [self._step(Barrier(1))] if fenced else []
        self._fixed = {}
        for quarters in (1, 2):
            gates = [SXGate()] * quarters
            if qubit.drive == "rx":
                gates = [RXGate(quarters * math.pi / 2)]
            elif qubit.drive == "x" and quarters == 2:
                gates = [XGate()]
            self._fixed[quarters] = [*self._fence, *map(self._step, gates), *self._fence]

    def bound(self, rows: Sequence[Row]) -> list[QuantumCircuit]:
        built = {row: self._circuit(row.layout, self._angles([row])[0].tolist()) for row in {*rows}}
        return [built[row] for row in rows]

    def pubs(self, rows: Sequence[Row]) -> tuple[list[tuple[QuantumCircuit, Floats]], list[int]]:
        """One circuit for the rows of each layout, with their values of its parameters."""
        alike, pubs = defaultdict(list), []
        for place, row in enumerate(rows):
            alike[row.layout].append(place)
        for layout, places in alike.items():
            angles = self._angles([rows[place] for place in places])
            pubs.append((self._circuit(layout, ParameterVector("phase", angles.shape[1])), angles))
        return pubs, [place for places in alike.values() for place in places]

    def _angles(self, rows: Sequence[Row]) -> Floats:
        """Each pulse's phase for `r`. Otherwise the `rz` that leads to it from the pulse before.

        Then the first pulse needs none, and its angle takes the frame to the cycle's last pulse.
        """
        phases = np.array([(*row.before, *row.phases, *row.after) for row in rows])
        if self._qubit.drive != "r":
            earlier = np.roll(phases, 1, axis=1)
            earlier[:, 2] = phases[:, -3]
            entry = phases[:, 1] - phases[:, -3]
            phases = earlier - phases
            phases[:, 0] = entry
        return np.asarray(np.radians(180 - (180 - phases) % 360))

    def _circuit(self, layout: Layout, angles: Sequence[Any]) -> QuantumCircuit:
        qubit, circuit = self._qubit, self._blank.copy()
        pad = self._delay(-qubit.quarter % qubit.grid)
        first, entry = self._pulse(1, angles[0]), []
        if qubit.drive != "r":
            entry, first = first[:1], first[1:]
        starts = [slot * layout.slot + qubit.lead(layout.slot) for slot in layout.pulses]
        period = layout.length * layout.slot
        lead = self._delay(starts[0] if starts else period * layout.cycles)
        _extend(circuit, [*first, *pad, *self._pulse(1, angles[1]), *pad, *entry, *lead])
        if starts:
            steps = self._pulse(2, angles[2])
            for before, start, angle in zip(starts, starts[1:], angles[3:], strict=False):
                steps += [*self._delay(start - before - qubit.width), *self._pulse(2, angle)]
            tail = period - starts[-1] - qubit.width
            cycle = self._blank.copy()
            _extend(cycle, steps + self._delay(tail + starts[0]))
            _repeat(circuit, cycle, layout.cycles - 1)
            _extend(circuit, steps + self._delay(tail))
        _extend(circuit, [*self._pulse(1, angles[-2]), *pad, *self._pulse(1, angles[-1]), *pad])
        circuit.measure(qubit.index, 0)
        return circuit

    def _pulse(self, quarters: int, angle: Any) -> list[CircuitInstruction]:
        if self._qubit.drive == "r":
            return [*self._fence, self._step(RGate(quarters * math.pi / 2, angle)), *self._fence]
        return [self._step(RZGate(angle)), *self._fixed[quarters]]

    def _delay(self, ticks: int) -> list[CircuitInstruction]:
        if not ticks:
            return []
        qubit = self._qubit
        return [self._step(Delay(ticks, "dt") if qubit.dt else Delay(ticks * qubit.tick, "s"))]

    def _step(self, operation: Any) -> CircuitInstruction:
        return CircuitInstruction(operation, self._wire)


def _extend(circuit: QuantumCircuit, steps: Sequence[CircuitInstruction]) -> None:
    for step in steps:
        circuit._append(step)  # Qiskit documents this as the path that skips its checks.


def _repeat(circuit: QuantumCircuit, cycle: QuantumCircuit, count: int) -> None:
    # `compose` visits every delay in Python, and takes ten times as long.
    copy = getattr(getattr(circuit, "_data", None), "native_extend", None)
    for _ in range(count):
        if copy:
            copy(cycle._data)
        else:
            circuit.compose(cycle, inplace=True)
