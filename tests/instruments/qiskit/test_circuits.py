"""What reaches the provider: native pulses on the grid, which score as the device model does."""

from fractions import Fraction

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import RGate, RXGate, RZGate, SXGate, XGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator

import labdd
from labdd.instruments import QiskitBackend
from labdd.instruments._experiment.plan import Tomography
from labdd.instruments._experiment.tomography import PROCESS
from labdd.instruments._qiskit import circuits
from labdd.instruments._qiskit.rows import rows_of

SLOT, DT = 96e-9, 2e-9 / 9
GATES = ["I", "X", "Y", "-X", "-Y", "Z", "P30"]
SEQUENCES = ("I I I I", "X X X X", "X Y X Y", "X -X X -X", "P30 I Z Y", "Y P30 X I", "I X I I")


def disagreement(merit, model, batch):
    """The largest gap between the measured and the exact scores, in standard errors."""
    found = merit.evaluate(batch)
    exact = model(merit.timing).evaluate(labdd.Batch(batch.space, batch.indices, batch.cycles))
    return np.abs((found.values - exact.values) / found.errors).max(), exact.values


@pytest.mark.parametrize("route", ["run", "ibm"])
@pytest.mark.parametrize(("mirror", "stretch"), [(False, 1), (True, Fraction(2, 3))])
def test_aer_agrees_with_the_device_model(cloud, ibm, model, batch, route, mirror, stretch):
    merit = QiskitBackend(cloud() if route == "run" else ibm, qubit=3, slot=SLOT)
    asked = batch(*SEQUENCES, gates=GATES, mirror=mirror, stretch=stretch, cycles=3, shots=2000)
    gap, exact = disagreement(merit, model, asked)
    assert gap < 3.5 and exact.min() < 0.04 and exact.max() > 0.6


def test_the_process_matrix_has_the_models_signs(cloud, model, batch):
    merit, asked = QiskitBackend(cloud(), slot=SLOT), batch("P30 I X Y", gates=GATES, shots=4000)
    exact = model(merit.timing).process_matrix(labdd.Batch(asked.space, asked.indices))
    assert np.abs(exact.imag).max() > 0.08
    np.testing.assert_allclose(merit.process_matrix(asked), exact, atol=0.03)


def test_a_wrong_phase_sign_would_be_seen(cloud, model, batch, monkeypatch):
    monkeypatch.setattr(circuits, "RZGate", lambda angle: RZGate(-angle))
    asked = batch("Y P30 X I", "P30 I Z Y", gates=GATES, cycles=3, shots=8000)
    assert disagreement(QiskitBackend(cloud(), slot=SLOT), model, asked)[0] > 6


@pytest.mark.parametrize("level", [None, 3])
def test_every_pulse_is_native_and_on_the_grid(cloud, batch, level):
    provider = cloud()
    QiskitBackend(provider, 2, SLOT).evaluate(batch("X I -X Y", cycles=2))
    circuit = max(provider.sent[0][0], key=len)
    if level:  # A provider may compile what it is given.
        circuit = transpile(circuit, basis_gates=["rz", "sx", "x"], optimization_level=level)
    now, starts = 0, {"x": [], "sx": [], "measure": []}
    for step in circuit.data:
        assert circuit.find_bit(step.qubits[0]).index == 2
        if step.name == "delay":
            assert step.operation.unit == "dt" and step.params[0] % 16 == 0
            now += step.params[0]
        elif step.name not in ("rz", "barrier"):
            starts[step.name].append(now)
            now += 160
    assert starts["x"] == [320 + 128 + 432 * slot for slot in (0, 2, 3, 4, 6, 7)]
    assert (starts["sx"], starts["measure"]) == ([0, 160, 3776, 3936], [4096])


def target_of(*gates, dt=4e-9):
    target = Target(num_qubits=1, dt=dt)
    for gate in (*gates, Measure(), Delay(Parameter("t"))):
        duration = 0.0 if gate.name == "rz" else 20e-9
        target.add_instruction(gate, {(0,): InstructionProperties(duration=duration)})
    return target


A, B = Parameter("a"), Parameter("b")


@pytest.mark.parametrize("dt", [4e-9, None])
@pytest.mark.parametrize(
    ("gates", "width"),
    [
        ((RZGate(A), SXGate(), XGate()), 20),
        ((RZGate(A), SXGate()), 40),
        ((RZGate(A), RXGate(A)), 20),
        ((RGate(A, B),), 20),
    ],
)
def test_each_native_basis_plays_the_same_shots(cloud, batch, gates, width, dt):
    provider = cloud()
    provider.target = target_of(*gates, dt=dt)
    merit = QiskitBackend(provider, slot=80e-9)
    assert merit.timing.width == pytest.approx(width * 1e-9)
    plan = Tomography(
        [batch("P30 I Y X", "Z X I P30", gates=GATES, cycles=3)], merit.timing, PROCESS
    )
    for shot, row in zip(plan.shots, rows_of(plan.shots, merit._qubit), strict=True):
        (circuit,) = merit._circuits.bound([row])
        [(template, values)], _ = merit._circuits.pubs([row])
        assert template.assign_parameters(values[0]) == circuit
        assert set(circuit.count_ops()) <= {*provider.target.operation_names, "barrier"}
        pulses = [(phase, 180) for phase in shot.cycle.phases if phase is not None] * shot.cycles
        before, after = ([(t.phase, t.angle) for t in turns] for turns in (shot.before, shot.after))
        state = Statevector([1, 0])
        for phase, angle in before + pulses + after:
            state = state.evolve(RGate(np.radians(angle), np.radians(phase)))
        played = Statevector(circuit.remove_final_measurements(inplace=False))
        np.testing.assert_allclose(played.probabilities(), state.probabilities(), atol=1e-9)


def test_plays_is_exact_about_the_grid(cloud):
    merit = QiskitBackend(cloud(), slot=SLOT)
    played = [
        ticks
        for ticks in range(100, 260)
        if merit.plays(labdd.SequenceSpace("xy", 4, stretch=Fraction(ticks, 432)))
    ]
    assert played == list(range(160, 260, 16))
    assert not merit.plays(labdd.SequenceSpace("xy", 4, stretch=Fraction(10**9 + 1, 10**9)))
    assert not merit.plays(labdd.SequenceSpace({"random": 3}, 4))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"slot": 100e-9}, r"slot is 100 ns, .* 16 × .* Use 99.555556 ns or 103.11111 ns"),
        ({"slot": 32e-9}, "Use 35.555556 ns or more"),
        ({}, "slot is missing"),
        ({"slot": SLOT, "qubit": 5}, "qubits 0 to 4"),
        ({"slot": SLOT, "width": 20e-9}, "cannot be changed"),
        ({"slot": SLOT, "reset_time": 1e-3}, "no rep_delay"),
        ({"slot": SLOT, "mode": "session"}, "needs an IBM backend"),
        ({"slot": SLOT, "qbit": 1}, "Did you mean qubit"),
    ],
)
def test_what_the_device_cannot_play_is_refused(cloud, keys, words):
    with pytest.raises(labdd.InputError, match=words):
        QiskitBackend(cloud(), **keys)


def test_a_target_with_no_dt_keeps_to_a_known_grid(cloud, batch):
    provider = cloud()
    provider.target = target_of(RGate(A, B), dt=None)
    for keys in ({"slot": "50.3 ns"}, {"slot": "48 ns"}, {"slot": "50.3 ns", "grid": "4 ns"}):
        with pytest.raises(labdd.InputError, match=r"states no dt.* set grid"):
            QiskitBackend(provider, **keys)
    with pytest.raises(labdd.InputError, match="grid is 8 ns, but the π pulse lasts 20 ns"):
        QiskitBackend(provider, slot="48 ns", grid="8 ns")
    assert "Set grid" in " ".join(QiskitBackend(provider, slot="40 ns").check(batch("X Y")))
    merit = QiskitBackend(provider, slot="48 ns", grid="4 ns")
    (row,) = rows_of(Tomography([batch("X Y")], merit.timing, PROCESS).shots[-1:], merit._qubit)
    delays = [s.params[0] for s in merit._circuits.bound([row])[0].data if s.name == "delay"]
    assert delays == pytest.approx([12e-9, 28e-9, 16e-9], abs=1e-15)
    assert merit.snapshot()["pulse_grid"] == pytest.approx(4e-9, abs=1e-15)


def test_a_delay_under_min_length_is_only_played_on_request(cloud, batch):
    provider = cloud()
    provider.target = target_of(RZGate(A), SXGate(), XGate())
    provider.target.min_length = 2
    merit = QiskitBackend(provider, slot="80 ns")
    spaces = {ns: labdd.SequenceSpace("xy", 4, stretch=Fraction(ns, 80)) for ns in range(20, 44, 4)}
    assert [ns for ns, space in spaces.items() if merit.plays(space)] == [20, 36, 40]
    assert "delay of one dt" not in " ".join(merit.check(batch("X Y")))
    assert "delay of one dt" in " ".join(QiskitBackend(provider, slot="24 ns").check(batch("X Y")))


def test_a_suggested_slot_is_taken(cloud):
    merit = QiskitBackend(cloud(), slot="35.555556 ns")
    assert merit.plays(labdd.SequenceSpace("xy", 4, stretch=3))


def test_a_target_with_no_durations_needs_a_width(batch):
    with pytest.raises(labdd.InputError, match="width is missing"):
        QiskitBackend(AerSimulator(), slot=SLOT)
    merit = QiskitBackend(AerSimulator(), slot=SLOT, width=20e-9)
    assert merit.evaluate(batch("X Y I P30", gates=GATES)).values[0] == 0


def test_it_passes_check_backend(cloud):
    merit = QiskitBackend(cloud(), slot=8 * SLOT)
    merit.batch_size = 32
    findings = labdd.check_backend(merit, labdd.SequenceSpace("xy", 2, mirror=False), shots=200)
    assert "Each batch has fresh noise." in findings
    assert not any("Not tested" in finding for finding in findings)
