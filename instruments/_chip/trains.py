"""Where each padding puts its pulses in a wait that all qubits share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import chain

from qiskit.circuit import Delay, Parameter, QuantumCircuit
from qiskit.circuit.library import CZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ContextAwareDynamicalDecoupling

from labdd._backend.chip import Experiment
from labdd._record.chip import ChipFindings

from .._padding.qiskit_pass import QiskitPadding
from .._padding.stagger import Train
from .device import Device


def trains_of(experiment: Experiment, device: Device) -> dict[int, Train]:
    qubits, ticks = experiment.qubits, device.ticks(experiment.time)
    if experiment.padding == "echo":
        return {qubit: _echo(device, qubit, ticks, experiment.phases) for qubit in qubits}
    if experiment.padding == "context-aware":
        return _context_aware(device, qubits, ticks)
    if experiment.padding == "labdd":
        findings = ChipFindings.from_json(experiment.tuning) if experiment.tuning else None
        return QiskitPadding(findings, device.target).idle_trains(qubits, ticks * device.tick)
    return {}


def _echo(device: Device, qubit: int, ticks: int, phases: Sequence[float]) -> Train:
    middles = [(k + 0.5) * ticks / len(phases) for k in range(len(phases))]
    width, grid = device.pulses[qubit].width, device.grid
    return Train(tuple(round((at - width / 2) / grid) * grid for at in middles), tuple(phases))


def _context_aware(device: Device, qubits: Sequence[int], ticks: int) -> dict[int, Train]:
    """Qiskit's own pass, as it comes. It needs an `x` and a dt, so it is shown a plain target."""
    target = Target(num_qubits=device.size, dt=device.tick, pulse_alignment=device.grid)
    # It also takes only pulses that end on the grid.
    widths = {q: -(-pulse.width // device.grid) * device.grid for q, pulse in device.pulses.items()}
    for gate, lengths in ((XGate(), widths), (SXGate(), dict.fromkeys(widths, device.grid))):
        each = {(q,): InstructionProperties(n * device.tick) for q, n in lengths.items()}
        target.add_instruction(gate, each)
    target.add_instruction(Delay(Parameter("t")), {(q,): None for q in range(device.size)})
    target.add_instruction(CZGate(), dict.fromkeys(device.edges, InstructionProperties(0.0)))
    circuit = QuantumCircuit(device.size)
    circuit.sx(qubits)
    circuit.delay(ticks, qubits)
    circuit.sx(qubits)
    rival = ContextAwareDynamicalDecoupling(target)
    # Its table of patterns grows on demand, but fails at the eighth unless it has grown before.
    busiest = max(Counter(chain(*device.edges)).values(), default=0)
    rival.get_orthogonal_sequence(2 ** busiest.bit_length())
    padded = PassManager([ALAPScheduleAnalysis(target=target), rival]).run(circuit)
    now, starts = dict.fromkeys(qubits, 0), {qubit: list[int]() for qubit in qubits}
    for step in padded.data:
        if (qubit := padded.find_bit(step.qubits[0]).index) in now:
            if step.name == "x":
                starts[qubit].append(now[qubit])
                now[qubit] += widths[qubit]
            elif step.name == "delay":
                now[qubit] += round(step.params[0])
    return {qubit: Train(tuple(at), (0.0,) * len(at)) for qubit, at in starts.items()}
