"""An experiment as native circuits, timed to the tick. No transpiler sees them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count, groupby
from typing import Any, NamedTuple

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ClassicalRegister,
    Delay,
    Measure,
    QuantumCircuit,
    QuantumRegister,
)
from qiskit.circuit.library import RGate, RXGate, RZGate, SXGate

from labdd._backend.chip import Experiment

from .._padding.stagger import Train
from .device import Device
from .trains import trains_of

_AZIMUTH = {"+": 0.0, "r": math.pi / 2, "-": math.pi, "l": -math.pi / 2}


class Row(NamedTuple):
    """One circuit of an experiment."""

    experiment: Experiment
    number: int


class Circuits:
    """A shot is a slot that prepares, the wait, a slot that undoes, and the readout.

    With `fenced`, barriers keep a provider's own compiler from merging the pulses.
    """

    def __init__(self, device: Device, fenced: bool) -> None:
        self._device, self._fenced = device, fenced
        self._register = QuantumRegister(device.size, "q")
        self._wires = list(self._register)
        self._serial = count()  # Some providers find a result by its circuit's name.
        self._turn = cache(self._turn_steps)

    def bound(self, rows: Sequence[Row]) -> list[QuantumCircuit]:
        circuits: list[QuantumCircuit] = []
        for _, alike in groupby(rows, lambda row: id(row.experiment)):
            experiments, numbers = zip(*alike, strict=True)
            circuits += self._of(experiments[0], numbers)
        return circuits

    def pubs(self, rows: Sequence[Row]) -> tuple[list[QuantumCircuit], list[int]]:
        return self.bound(rows), list(range(len(rows)))

    def _of(self, experiment: Experiment, numbers: Sequence[int]) -> Iterator[QuantumCircuit]:
        qubits, trains = experiment.qubits, trains_of(experiment, self._device)
        blank = QuantumCircuit(self._register, ClassicalRegister(len(qubits), "c"))
        wait, ticks = blank.copy(), self._device.ticks(experiment.time)
        for qubit in qubits:
            _extend(wait, self._train(qubit, trains.get(qubit, Train((), ())), ticks))
        wires = [self._wires[qubit] for qubit in qubits]
        reading = [CircuitInstruction(Barrier(len(wires)), wires)]
        for wire, bit in zip(wires, blank.clbits, strict=True):
            reading.append(CircuitInstruction(Measure(), (wire,), (bit,)))
        for number in numbers:
            circuit = blank.copy(f"{blank.name}-{next(self._serial)}")
            for qubit, state in zip(qubits, experiment.prepare[number], strict=True):
                _extend(circuit, self._turn(qubit, state, False))
            circuit.compose(wait, inplace=True, copy=False)
            for qubit, state in zip(qubits, experiment.expect[number], strict=True):
                _extend(circuit, self._turn(qubit, state, True))
            _extend(circuit, reading)
            yield circuit

    def _turn_steps(self, qubit: int, state: str, undo: bool) -> list[CircuitInstruction]:
        """From |0⟩ to the state, or back, by one pulse in the middle of the slot."""
        device, native = self._device, self._device.native[qubit]
        if state == "0":
            return self._delay(qubit, device.slot)
        if state == "1":
            pulse = device.pulses[qubit]
            ticks, steps = pulse.width, self._pi(qubit, pulse.spell([0.0, 0.0]).pulses[0])
        else:
            # A quarter turn at the phase φ takes |0⟩ to the azimuth φ − 90°.
            phase = _AZIMUTH[state] + (-1 if undo else 1) * math.pi / 2
            ticks, steps = native.quarter, self._quarter(qubit, phase, undo)
        lead = (device.slot - ticks) // (2 * device.grid) * device.grid
        return [*self._delay(qubit, lead), *steps, *self._delay(qubit, device.slot - lead - ticks)]

    def _quarter(self, qubit: int, phase: float, undo: bool) -> list[CircuitInstruction]:
        drive = self._device.native[qubit].drive
        if drive == "r":
            return self._pulse(qubit, RGate(math.pi / 2, phase))
        pulse = self._pulse(qubit, RXGate(math.pi / 2) if drive == "rx" else SXGate())
        # The frame's other half would act on |0⟩, or just before the readout.
        frame = [self._step(qubit, RZGate(-phase if undo else phase))]
        return frame + pulse if undo else pulse + frame

    def _train(self, qubit: int, train: Train, ticks: int) -> list[CircuitInstruction]:
        if not len(train.starts):
            return self._delay(qubit, ticks)
        pulse, now, steps = self._device.pulses[qubit], 0, []
        spelling = pulse.spell(train.phases)
        for start, gate, frame in zip(train.starts, spelling.pulses, spelling.frames, strict=False):
            steps += self._delay(qubit, int(start) - now)
            steps += [] if frame is None else [self._step(qubit, frame)]
            steps += self._pi(qubit, gate)
            now = int(start) + pulse.width
        steps += [] if spelling.frames[-1] is None else [self._step(qubit, spelling.frames[-1])]
        return steps + self._delay(qubit, ticks - now)

    def _pi(self, qubit: int, gate: Any) -> list[CircuitInstruction]:
        pulse = self._device.pulses[qubit]
        steps = self._pulse(qubit, gate)
        gap = self._delay(qubit, pulse.repeats * pulse.stride - pulse.width)
        return steps + (gap + steps) * (pulse.repeats - 1)

    def _pulse(self, qubit: int, gate: Any) -> list[CircuitInstruction]:
        fence = [self._step(qubit, Barrier(1))] * self._fenced
        return [*fence, self._step(qubit, gate), *fence]

    def _delay(self, qubit: int, ticks: int) -> list[CircuitInstruction]:
        if not ticks:
            return []
        device = self._device
        delay = Delay(ticks, "dt") if device.target.dt else Delay(ticks * device.tick, "s")
        return [self._step(qubit, delay)]

    def _step(self, qubit: int, operation: Any) -> CircuitInstruction:
        return CircuitInstruction(operation, (self._wires[qubit],))


def _extend(circuit: QuantumCircuit, steps: Sequence[CircuitInstruction]) -> None:
    for step in steps:
        circuit._append(step)  # Qiskit documents this as the path that skips its checks.
