"""The bath model beside QuTiP, which is given only the Hamiltonian and the paper's definitions."""

import numpy as np
import pytest
import qutip

import labdd
from labdd.sims import Bath, paper_hamiltonian

SIGMA = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
SLOT = 0.004


def propagator(h0, space, row, flip_error=0.0):
    dims = [2, len(h0) // 2]
    noise = qutip.Qobj(h0, dims=[dims, dims])
    axes = [np.array(space.gates[k].axis) for k in row]
    if space.mirror:
        axes += [-axis for axis in reversed(axes)]
    total = qutip.qeye(dims)
    for axis in axes:
        drive = sum(a * s for a, s in zip(axis, SIGMA, strict=True)) & qutip.qeye(dims[1])
        total = (-1j * (noise * SLOT + np.pi / 2 * (1 + flip_error) * drive)).expm() * total
    return total


def distance(unitary):
    return np.sqrt(1 - unitary.ptrace(1).norm("tr") / unitary.shape[0])


def survival(unitary, undo=None):
    """The mean over the six Pauli states, with the bath maximally mixed."""
    undo, mixed = undo or qutip.qeye(2), qutip.maximally_mixed_dm(unitary.dims[0][1])
    states = [state for sigma in SIGMA for state in sigma.eigenstates()[1]]
    finals = [(unitary * (s.proj() & mixed) * unitary.dag()).ptrace(0) for s in states]
    return np.mean([qutip.expect(f, undo.dag() * s) for f, s in zip(finals, states, strict=True)])


@pytest.mark.parametrize("count", [2, 120], ids=["direct", "tabulated"])
@pytest.mark.parametrize(
    ("gates", "length", "bath_qubits", "flip_error"),
    [
        ("pauli", 32, 4, 0.0),
        ("pauli", 26, 2, 0.03),
        ({"random": 10, "seed": 0}, 14, 3, 0.0),
        (["I", "X", "-X", "P30"], 18, 1, -0.02),
    ],
)
def test_distance(gates, length, bath_qubits, flip_error, count):
    space, h0 = labdd.SequenceSpace(gates, length), paper_hamiltonian(3, bath_qubits=bath_qubits)
    rows = space.sample(count, np.random.default_rng(0))
    ours = Bath(h0, SLOT, flip_error=flip_error).evaluate(labdd.Batch(space, rows)).values
    theirs = [distance(propagator(h0, space, row, flip_error)) for row in rows[[0, -1]]]
    assert ours[[0, -1]] == pytest.approx(theirs, rel=1e-7)


@pytest.mark.parametrize("slot", [1e-4, 0.004, 0.01, 0.03], ids=str)
@pytest.mark.parametrize(("bulk", "tolerance"), [(False, 1e-8), (True, 1e-4)])
def test_shared_products_and_the_polynomial_keep_each_score(slot, bulk, tolerance):
    """From tiny errors to complete scrambling, among repeats and sequences that end alike."""
    space, h0 = labdd.SequenceSpace("pauli", 26), paper_hamiltonian(3, bath_qubits=2)
    rng = np.random.default_rng(0)
    rows = space.sample(150, rng)
    rows[:90, 6:] = rows[rng.integers(3, size=90), 6:]
    rows[:30] = rows[60:90]
    ours = Bath(h0, slot, bulk=bulk).evaluate(labdd.Batch(space, rows)).values
    theirs = [distance(propagator(h0 * slot / SLOT, space, row)) for row in rows[::29]]
    assert ours[::29] == pytest.approx(theirs, rel=tolerance)
    assert np.array_equal(ours[:30], ours[60:90])


def test_a_bulk_run_repeats_its_scores_whatever_the_batch():
    space = labdd.SequenceSpace("pauli", 20)
    bath = Bath(paper_hamiltonian(3, bath_qubits=2), SLOT, bulk=True)
    bath.open(space)
    rows = space.sample(200, np.random.default_rng(0))
    many, one = (bath.evaluate(labdd.Batch(space, rows[:count])).values for count in (200, 1))
    assert one[0] == pytest.approx(many[0], rel=1e-6)
    with pytest.raises(labdd.InputError, match="bulk"):
        Bath(bath.hamiltonian, SLOT, bulk=True, merit="fidelity")


def test_the_largest_bath():
    space, h0 = labdd.SequenceSpace("pauli", 4), paper_hamiltonian(0, bath_qubits=7)
    rows = space.parse("XY")[None]
    ours = Bath(h0, SLOT).evaluate(labdd.Batch(space, rows)).values[0]
    assert np.linalg.norm(h0, 2) == pytest.approx(24.0)
    assert ours == pytest.approx(distance(propagator(h0, space, rows[0])), rel=1e-7)


@pytest.mark.parametrize("mirror", [True, False])
def test_infidelity_after_several_cycles(mirror):
    space, h0 = labdd.SequenceSpace("pauli", 10, mirror), paper_hamiltonian(1, bath_qubits=3)
    rows = space.sample(4, np.random.default_rng(1))
    ours = Bath(h0, SLOT, merit="fidelity").evaluate(labdd.Batch(space, rows, cycles=3)).values
    for row, value in zip(rows, ours, strict=True):
        ideal = qutip.Qobj(propagator(np.zeros((4, 4)), space, row).full()[::2, ::2]) ** 3
        kept = survival(propagator(h0, space, row) ** 3, ideal.dag())
        assert value == pytest.approx(1 - (3 * kept - 1) / 2, rel=1e-7)


def test_a_tiny_distance_does_not_cancel():
    """Free evolution under b σz ⊗ σz has D = √2 sin(bT / 2). 1 − cos(bT) would round to zero."""
    h0 = 1e-9 * np.diag([1.0, -1, -1, 1])
    space = labdd.SequenceSpace("pauli", 2)
    value = Bath(h0, 0.5).evaluate(labdd.Batch(space, space.parse("I")[None])).values[0]
    assert value == pytest.approx(np.sqrt(2) * np.sin(0.5e-9), rel=1e-6)


def test_shots_scatter_about_the_truth_as_their_errors_say():
    space = labdd.SequenceSpace("pauli", 8)
    bath = Bath(paper_hamiltonian(0, bath_qubits=2), SLOT, merit="fidelity", readout_error=0.02)
    rows = np.tile(space.parse("XIYI"), (3000, 1))
    truth = bath.evaluate(labdd.Batch(space, rows[:1], 4)).values[0]
    noisy = bath.evaluate(labdd.Batch(space, rows, 4, shots=100, seed=5))
    assert noisy.values.mean() == pytest.approx(truth, abs=4 * noisy.errors.mean() / np.sqrt(3000))
    assert noisy.values.std() == pytest.approx(noisy.errors.mean(), rel=0.06)


def test_the_sampled_process_matrix_approaches_the_exact_one():
    space = labdd.SequenceSpace("pauli", 8)
    bath = Bath(paper_hamiltonian(0, bath_qubits=2), SLOT, merit="fidelity", readout_error=0.05)
    rows = space.parse("XIIZ")[None]
    exact = bath.process_matrix(labdd.Batch(space, rows, 4))[0]
    sampled = bath.process_matrix(labdd.Batch(space, rows, 4, shots=10**7))[0]
    unitary = propagator(bath.hamiltonian, space, rows[0]) ** 4
    assert exact[0, 0] == pytest.approx((3 * survival(unitary) - 1) / 2)
    assert sampled == pytest.approx(exact, abs=1e-3)
