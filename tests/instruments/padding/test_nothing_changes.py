"""Padding keeps a circuit's answer and its timing, on any device."""

import math
from contextlib import nullcontext
from functools import cache
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Measure, Parameter, Reset
from qiskit.circuit.library import RXGate, get_standard_gate_name_mapping
from qiskit.quantum_info import DensityMatrix, Operator
from qiskit.transpiler import AnalysisPass, InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ASAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider
from schedules import lines, pad, pulses

from labdd import InputError
from labdd.instruments import QiskitPadding

GATES = get_standard_gate_name_mapping()
WIDTH = 4


def made(basis, dt=1e-9, pulse=40e-9, **rules):
    target = Target(num_qubits=WIDTH, dt=dt, **rules)
    for gate in [*(GATES.get(g) if isinstance(g, str) else g for g in basis), Measure(), Reset()]:
        seconds = 0.0 if gate.name in ("rz", "p") else pulse * (1 if gate.num_qubits == 1 else 8)
        places = [tuple(range(q, q + gate.num_qubits)) for q in range(WIDTH + 1 - gate.num_qubits)]
        target.add_instruction(gate, {on: InstructionProperties(seconds) for on in places})
    target.add_instruction(Delay(Parameter("t")), {(q,): None for q in range(WIDTH)})
    return target


TARGETS = {
    "ecr": lambda: fake_provider.FakeSherbrooke().target,
    "cz": lambda: fake_provider.FakeKingston().target,
    "cx": lambda: fake_provider.FakeManilaV2().target,
    "r only": lambda: made(["r", "cz"]),
    "sx, off its grid": lambda: made(["sx", "rz", "cz"], pulse=37e-9, pulse_alignment=8),
    "no dt": lambda: made(["x", "sx", "rz", "cz"], dt=None, pulse=35.5555555e-9),
    "u": lambda: made(["u", "cx"], granularity=4, pulse_alignment=10, min_length=20),
    "rx and p": lambda: made(["rx", "p", "rzz"]),
    "rx of 90 degrees": lambda: made([RXGate(math.pi / 2), "rz", "cz"], dt=None),
    "x and no frame": lambda: made(["x", "h", "cx"]),
    "slow ions": lambda: made(["r", "rz", "rxx"], dt=None, pulse=10e-6),
}


@cache
def target_of(name):
    return TARGETS[name]()


def random_circuit(target, seed, measured=False):
    """Native gates, waits of any length, and barriers on some qubits."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(WIDTH, WIDTH)
    names = sorted(GATES.keys() & target.operation_names - {"delay", "measure", "reset"})
    gates = [(name, on) for name in names for on in sorted(target[name]) if max(on) < WIDTH]
    width = max(target[name][on].duration for name, on in gates if len(on) == 1)
    step = math.lcm(target.pulse_alignment, target.granularity) * (target.dt or 0)
    circuit.delay(step or width, unit="s")  # With no dt, Qiskit cannot schedule a barrier first.
    for kind in rng.random(40):
        qubit = int(rng.integers(WIDTH))
        if kind < 0.2:
            seconds = width * 10 ** rng.uniform(0, 2.8)
            circuit.delay(round(seconds / step) * step if step else seconds, qubit, unit="s")
        elif kind < 0.3:
            circuit.barrier(rng.choice(WIDTH, rng.integers(1, WIDTH + 1), replace=False).tolist())
        elif kind < 0.36 and measured:
            circuit.measure(qubit, qubit) if kind < 0.34 else circuit.reset(qubit)
        else:
            name, on = gates[rng.integers(len(gates))]
            stated = target.operation_from_name(name).params
            angles = [rng.uniform(-3, 3) if isinstance(p, Parameter) else p for p in stated]
            circuit.append(GATES[name].base_class(*angles), on)
    return circuit


def unitary(circuit):
    bare = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name != "delay":
            bare.append(step)
    return Operator(bare).data


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("schedule", [ALAPScheduleAnalysis, ASAPScheduleAnalysis])
def test_the_unitary_and_every_gates_time_are_kept(name, schedule):
    target, added = target_of(name), 0
    padding, grid = QiskitPadding(None, target), target.pulse_alignment
    scheduling = schedule(target=target)
    for seed in range(3):
        circuit = random_circuit(target, seed + 10 * (schedule is ASAPScheduleAnalysis))
        plain = PassManager([scheduling, PadDelay(target=target)]).run(circuit)
        padded = PassManager([scheduling, padding]).run(circuit)
        np.testing.assert_allclose(unitary(padded), unitary(circuit), atol=1e-9)
        before, after = lines(plain, target), lines(padded, target)
        for qubit in range(WIDTH):
            assert after[qubit][-1].end == pytest.approx(before[qubit][-1].end, rel=1e-9)
            kept = [gate for gate in before[qubit] if gate.name != "delay"]
            for gate in after[qubit]:
                if kept and gate[:2] == kept[0][:2] and math.isclose(gate.start, kept[0].start):
                    kept.pop(0)
                elif gate.name != "delay" and gate.end > gate.start:
                    added += 1
                    assert not target.dt or gate.start % grid == 0
            assert kept == []
            waits = [g.end - g.start for g in after[qubit] if g.name == "delay"]
            old = {g.end - g.start for g in before[qubit] if g.name == "delay"}
            assert not target.dt or all(wait >= target.min_length or wait in old for wait in waits)
    assert added > 10


def branches(circuit):
    """The state, not normalised, for each value of the bits."""
    found = {(0,) * WIDTH: DensityMatrix.from_int(0, 2**WIDTH)}
    for step in circuit.data:
        on = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            split, bit = {}, circuit.find_bit(step.clbits[0]).index
            for (bits, state), value in product(found.items(), (0, 1)):
                key = (*bits[:bit], value, *bits[bit + 1 :])
                part = state.evolve(Operator.from_label(str(value)), on)
                split[key] = split[key] + part if key in split else part
            found = split
        elif step.name not in ("delay", "barrier"):
            found = {bits: state.evolve(step.operation, on) for bits, state in found.items()}
    return found


@pytest.mark.parametrize("name", ["ecr", "cz"])
def test_measurements_and_resets_on_the_way_give_the_same_bits_and_states(name):
    target = target_of(name)
    for seed in range(3):
        circuit = random_circuit(target, seed, measured=True)
        padded = pad(circuit, target)
        assert padded.count_ops()["x"] > circuit.count_ops().get("x", 0)
        assert branches(padded) == branches(circuit)


@pytest.mark.parametrize("name", ["ecr", "cz", "no dt"])
def test_the_plugin_lasts_as_long_as_alap_and_keeps_parameters_and_layout(name):
    target, angle = target_of(name), Parameter("angle")
    circuit = QuantumCircuit(3, name="mine", metadata={"a": 1}, global_phase=angle)
    circuit.h(range(3))
    circuit.rzz(angle, 0, 1)
    circuit.delay(5.0001, 1, unit="us")
    circuit.cx(1, 2)
    circuit.measure_all()
    options = {"target": target, "initial_layout": [2, 1, 0], "optimization_level": 1}
    with pytest.warns(UserWarning, match="rounded") if target.dt else nullcontext():
        plain, padded = (
            transpile(circuit, scheduling_method=m, **options) for m in ("alap", "labdd")
        )
    assert padded.estimate_duration(target) == pytest.approx(plain.estimate_duration(target))
    assert padded.count_ops()["x"] > plain.count_ops().get("x", 0)
    assert (padded.name, padded.metadata, list(padded.parameters)) == ("mine", {"a": 1}, [angle])
    assert padded.layout.final_index_layout() == [2, 1, 0]
    assert len(padded.op_start_times) == len(padded.data)


def test_control_flow_is_kept_and_what_was_left_is_said():
    target = fake_provider.FakeManilaV2().target
    circuit = QuantumCircuit(3, 3)
    circuit.h([0, 1])
    circuit.delay(16_000, 1)
    circuit.cx(1, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(2)
        circuit.delay(16_000, 2)
    circuit.delay(16_000, 2)
    circuit.cx(1, 2)
    circuit.h(1)
    circuit.measure([1, 2], [1, 2])
    with pytest.warns(UserWarning, match="before and after its if_else, but not inside"):
        padded = transpile(circuit, target=target, scheduling_method="labdd", optimization_level=0)
    names = [step.name for step in padded.data]
    cut = names.index("if_else")
    assert "x" in names[:cut] and "x" in names[cut:]
    assert padded.data[cut].operation.blocks[0].count_ops() == {"x": 1, "delay": 1}
    counts = AerSimulator().run(padded, shots=40, seed_simulator=1).result().get_counts()
    assert counts.keys() == {"000", "101"}


def test_a_qubit_with_no_pulse_is_left_and_named():
    circuit = QuantumCircuit(2)
    circuit.h(1)
    circuit.delay(9000, 1)
    with pytest.warns(UserWarning, match=r"left the qubits \[1\] unpadded"):
        assert pad(circuit, made(["h", "cz"])).count_ops().keys() == {"h", "delay"}


def test_mistakes_are_explained():
    target = target_of("r only")
    with pytest.raises(InputError, match="Give the run first and then the device"):
        QiskitPadding(target, None)
    with pytest.raises(InputError, match="has 9 qubits, and the target has 4"):
        QiskitPadding(None, target)(QuantumCircuit(9))
    with pytest.raises(InputError, match="needs a device's gates and times"):
        transpile(QuantumCircuit(1), scheduling_method="labdd")
    assert not pulses(pad(QuantumCircuit(2), target), target)


def test_a_schedule_that_another_pass_spoilt_is_refused():
    class Hurried(AnalysisPass):
        def run(self, dag):
            for node in dag.op_nodes():
                self.property_set["node_start_time"][node] = 0

    target = target_of("cx")
    steps = [ALAPScheduleAnalysis(target=target), Hurried(), QiskitPadding(None, target)]
    with pytest.raises(InputError, match="changed after it was scheduled"):
        PassManager(steps).run(random_circuit(target, 0))


@pytest.mark.parametrize("name", ["no dt", "slow ions", "u"])
def test_with_no_schedule_it_makes_the_one_that_alap_does(name):
    target = target_of(name)
    circuit = random_circuit(target, 5, measured=True)
    own, given = (
        lines(c, target) for c in (QiskitPadding(None, target)(circuit), pad(circuit, target))
    )
    for qubit in range(WIDTH):
        assert [g.name for g in own[qubit]] == [g.name for g in given[qubit]]
        assert [g.end for g in own[qubit]] == pytest.approx([g.end for g in given[qubit]], rel=1e-6)
