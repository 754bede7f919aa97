"""When a circuit's instructions play, as `scheduling_method="alap"` has it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from qiskit.circuit import ControlFlowOp, Delay, Store
from qiskit.converters import dag_to_circuit
from qiskit.transpiler.preset_passmanagers.common import generate_scheduling

from labdd._base.errors import InputError

from .writing import NO_TIME, Step

_STALE = (
    "The circuit was changed after it was scheduled. Put ALAPScheduleAnalysis right before "
    "QiskitPadding."
)


def is_untimed(node: Any) -> bool:
    """Control flow and classical work last as long as the controller takes."""
    return not node.is_standard_gate() and isinstance(node.op, ControlFlowOp | Store)


def steps_of(dag: Any, starts: Any, target: Any) -> tuple[list[Step], float]:
    """From a scheduling pass's `starts`: all but the delays, and the circuit's duration."""
    try:
        timed = [
            (node.op, node.qargs, node.cargs, starts[node]) for node in dag.topological_op_nodes()
        ]
    except KeyError:
        raise InputError(_STALE) from None
    return _steps(timed, dag.qubits, target)


def scheduled(dag: Any, target: Any) -> tuple[list[Step], float]:
    """The same for a circuit with no schedule yet: that of `scheduling_method="alap"`."""
    if not target.dt or not dag.size():
        return _steps(_as_late_as_possible(dag, target), dag.qubits, target)
    stage = generate_scheduling(target.durations(), "alap", target.timing_constraints(), target)
    stage.remove(-1)  # Its own padding, which also loses the bits that are in no register.
    circuit = stage.run(dag_to_circuit(dag, copy_operations=False))
    timed = (
        (step.operation, step.qubits, step.clbits, start)
        for step, start in zip(circuit.data, circuit.op_start_times, strict=True)
    )
    return _steps(timed, circuit.qubits, target)


def stretches(dag: Any) -> Iterator[tuple[Any, list[Any]]]:
    """The longest stretches that have a schedule, each with the untimed nodes that follow it."""
    stage: dict[Any, int] = {}  # Even stages are stretches, and odd ones lie between them.
    stages: list[list[Any]] = []
    for node in dag.topological_op_nodes():
        reached = max((stage[before] for before in dag.op_predecessors(node)), default=0)
        stage[node] = reached + (reached % 2 != is_untimed(node))
        while len(stages) <= stage[node]:
            stages += [[], []]
        stages[stage[node]].append(node)
    for timed, untimed in zip(stages[::2], stages[1::2], strict=True):
        stretch = type(dag)()
        stretch.add_qubits(dag.qubits)
        stretch.add_clbits(dag.clbits)
        for register in dag.qregs.values():
            stretch.add_qreg(register)
        for node in timed:
            stretch.apply_operation_back(node.op, node.qargs, node.cargs, check=False)
        yield stretch, untimed


def _as_late_as_possible(dag: Any, target: Any) -> list[Any]:
    """In seconds. With no dt, Qiskit's scheduling fails if a barrier comes first."""
    durations, timed = target.durations(), []
    before_end: dict[Any, float] = defaultdict(float)
    for node in reversed(list(dag.topological_op_nodes())):
        on, bits = [dag.find_bit(qubit).index for qubit in node.qargs], (*node.qargs, *node.cargs)
        length = durations.get(node.op, on, unit="s")
        lead = max((before_end[bit] for bit in bits), default=0) + length
        before_end.update(dict.fromkeys(bits, lead))
        operation = Delay(length, "s") if node.name == "delay" else node.op
        timed.append((operation, node.qargs, node.cargs, lead))
    end = max(before_end.values(), default=0)
    return [(*what, end - lead) for *what, lead in reversed(timed)]


def _steps(timed: Iterable[Any], qubits: Any, target: Any) -> tuple[list[Step], float]:
    index = {qubit: k for k, qubit in enumerate(qubits)}
    durations, unit = target.durations(), "dt" if target.dt else "s"
    known: dict[tuple[str, tuple[int, ...]], float] = {}
    steps, end, free = [], 0.0, [0.0] * len(index)
    for operation, wires, clbits, start in timed:
        name, on = operation.name, tuple(map(index.__getitem__, wires))
        if name == "delay":
            end = max(end, start + operation.duration)
            continue
        if (name, on) not in known:
            known[name, on] = durations.get(name, list(on), unit=unit)
        steps.append(Step(operation, name, on, clbits, start, start + known[name, on]))
        for qubit in on:
            if start < free[qubit] - NO_TIME:
                raise InputError(_STALE)
            free[qubit] = steps[-1].end
    return steps, max([end, *free])
