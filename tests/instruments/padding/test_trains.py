"""What is played in a window, and what it does to the noise."""

from itertools import pairwise

import numpy as np
import pytest
from chips import LAYOUTS, target_of
from qiskit import QuantumCircuit
from qiskit.circuit import Reset
from qiskit.circuit.library import ECRGate
from qiskit.transpiler import InstructionProperties, PassManager, passes
from schedules import lines, pad, phases, pulses, unrefocused

from labdd._record.chip import ChipFindings, ChipQubit, Pair
from labdd.instruments import QiskitPadding
from labdd.sims._chip.exact import probabilities
from labdd.sims._chip.model import ChipModel, Transmon

US = 2000  # In dt.
CHAIN, TEE = target_of(LAYOUTS[4]), target_of(LAYOUTS[6])
CHAIN.add_instruction(Reset(), {(q,): InstructionProperties(1e-6) for q in range(4)})
CHAIN.add_instruction(ECRGate(), {(1, 2): InstructionProperties(528e-9)})


def waiting(count, wait, qubits=None):
    """Each qubit goes to the equator, waits, and comes back to |1⟩."""
    circuit, qubits = QuantumCircuit(count), qubits or range(count)
    circuit.sx(qubits)
    circuit.delay(wait, qubits)
    circuit.sx(qubits)
    return circuit


def test_longer_windows_get_more_pulses_and_short_ones_none():
    waits = (US // 5, 2 * US, 20 * US, 200 * US)
    counts = [len(pulses(pad(waiting(1, wait), CHAIN), CHAIN)[0]) for wait in waits]
    assert counts == [0, 2, pytest.approx(10, abs=2), pytest.approx(100, abs=10)]


def test_qubits_with_no_phase_to_lose_are_left_alone():
    circuit = QuantumCircuit(4, 1)
    circuit.rz(1.0, 0)
    circuit.sx([1, 2, 3])
    circuit.reset(1)
    circuit.measure(2, 0)
    circuit.barrier()
    circuit.delay(10 * US)
    circuit.sx(range(4))
    assert [len(times) > 0 for _, times in sorted(pulses(pad(circuit, CHAIN), CHAIN).items())] == [
        *(False, False, False, True)
    ]


def test_a_window_reaches_across_barriers():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    for _ in range(60):
        circuit.barrier()
        circuit.delay(192, 1)
    circuit.barrier()
    circuit.sx(0)
    train = pulses(pad(circuit, CHAIN), CHAIN)[0]
    assert 2 <= len(train) <= 4 and unrefocused(56e-9, 56e-9 + 60 * 96e-9, train) < 0.03


@pytest.mark.parametrize("wait", [2, 5, 20, 70])
def test_neighbours_and_next_neighbours_are_staggered(wait):
    trains = pulses(pad(waiting(6, wait * US), TEE), TEE)
    span = 56e-9, 56e-9 + wait * 1e-6
    # Each is the time in µs for which the term is left on. At 60 kHz, 0.1 µs costs 1e-4.
    assert max(wait * unrefocused(*span, train) for train in trains.values()) < 0.1
    assert max(wait * unrefocused(*span, trains[a], trains[b]) for a, b in LAYOUTS[6]) < 0.15
    for a, b in [(0, 2), (1, 3), (1, 4), (3, 4), (2, 5)]:
        assert wait * unrefocused(*span, trains[a], trains[b]) < 2


def test_windows_that_overlap_in_part_are_staggered_in_each_overlap():
    circuit = waiting(2, 17 * US, [0])
    for wait in (3, 8, 6):
        circuit.sx(1)
        circuit.delay(wait * US - 112, 1)
    circuit.sx(1)
    padded = pad(circuit, CHAIN)
    trains = pulses(padded, CHAIN)
    cuts = [(g.start + g.end) / 2 * CHAIN.dt for g in lines(padded, CHAIN)[1] if g.name == "sx"]
    for start, end in pairwise(cuts):
        assert (end - start) * unrefocused(start, end, trains[0], trains[1]) < 0.12e-6


@pytest.mark.parametrize("gate", ["ecr", "cz"])
def test_a_spectator_minds_its_neighbours_echoes(gate):
    """Two pulses would fall in step with the echoes of two ECR gates. CZ has none."""
    target, count = (CHAIN, 2) if gate == "ecr" else (target_of(LAYOUTS[4], tunable=True), 40)
    circuit = QuantumCircuit(3)
    circuit.sx(range(3))
    circuit.barrier()
    for _ in range(count):
        getattr(circuit, gate)(1, 2)
    circuit.barrier()
    circuit.sx(0)
    padded = pad(circuit, target)
    busy = [g for g in lines(padded, target)[1] if g.name == gate]
    echoes = [(g.start + g.end) / 2 * target.dt for g in busy if gate == "ecr"]
    span, train = (busy[0].start * target.dt, busy[-1].end * target.dt), pulses(padded, target)[0]
    assert unrefocused(*span, train) < 0.1 and unrefocused(*span, train, echoes) < 0.1


def test_on_aer_it_cancels_zz_detunings_and_flip_errors_that_qiskits_passes_leave():
    zz = {(0, 1): 60e3, (1, 2): 80e3, (2, 3): 40e3, (0, 2): 15e3}
    model = ChipModel(dict.fromkeys(range(4), Transmon(detuning=2e4, flip_error=0.02)), zz)
    circuit = waiting(4, 16 * US)
    circuit.measure_all()
    aware = [
        passes.ALAPScheduleAnalysis(target=CHAIN),
        passes.ContextAwareDynamicalDecoupling(CHAIN),
    ]
    ours, theirs = (
        1 - probabilities(padded, CHAIN, model)[-1]
        for padded in (pad(circuit, CHAIN), PassManager(aware).run(circuit))
    )
    assert ours < 0.02 and theirs > 0.1


def test_a_tuning_sets_spacing_phases_bare_qubits_and_far_pairs():
    qubits = (ChipQubit(0, spacing=1e-6, phases=(0, 180)), ChipQubit(1, bare=True), ChipQubit(2))
    found = ChipFindings("chip", 2e-5, qubits, (Pair(0, 3, -5e4, 1e3, coupled=False),))
    padded = pad(waiting(4, 20 * US), CHAIN, found)
    trains = pulses(padded, CHAIN)
    assert len(trains[0]) == pytest.approx(20, abs=4) and len(trains[1]) == 0
    assert phases(padded, CHAIN, 0) == [0, 180] * (len(trains[0]) // 2)
    assert unrefocused(56e-9, 20.056e-6, trains[0], trains[3]) < 0.01


def test_a_tuning_that_did_worse_is_not_used():
    found = ChipFindings("chip", 2e-5, (ChipQubit(0, bare=True),), against_untuned="worse")
    assert pad(waiting(2, 9 * US), CHAIN, found) == pad(waiting(2, 9 * US), CHAIN)


def test_idle_trains_are_what_a_circuit_gets():
    trains = QiskitPadding(None, TEE).idle_trains([1, 2, 4], 8e-6)
    padded = pulses(pad(waiting(6, 8 * US, [1, 2, 4]), TEE), TEE)
    for qubit, train in trains.items():
        np.testing.assert_allclose(
            np.array(train.starts) * TEE.dt + 84e-9, padded[qubit], atol=3e-8
        )


def test_a_weak_coupler_or_strong_slow_noise_does_not_leave_short_windows_bare():
    target = target_of(LAYOUTS[3], tunable=True)
    weak = ChipFindings("chip", 2e-5, pairs=(Pair(0, 1, 3e3, 100), Pair(1, 2, 3e3, 100)))
    noisy = ChipFindings("chip", 2e-5, (ChipQubit(0, spacing=5e-7),))
    assert len(pulses(pad(waiting(3, 70), target, weak), target)[1]) == 2
    assert [len(pulses(pad(waiting(1, 60), target, r), target)[0]) for r in (None, noisy)] == [0, 2]
