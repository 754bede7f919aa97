import numpy as np
import pytest
from toys import SPACE, Jittery, Lab, Toy

import labdd
from labdd import BackendError, Scores
from labdd.sims import Bath, Device, paper_hamiltonian

ORDER = "Each score belongs to its sequence, wherever that is in a batch."


def bath(**keys):
    merit = Bath(paper_hamiltonian(bath_qubits=1), 0.02, **keys)
    merit.batch_size = 64
    return merit


def changed(base, **methods):
    return type("Mine", (base,), methods)()


def fixed(**keys):
    """A lab that ignores some fields of a batch."""
    return changed(Lab, scores=lambda m, b: Lab.scores(m, labdd.Batch(**vars(b) | keys)))


def reordered(order):
    return changed(Toy, scores=lambda m, b: Scores(order(m.exact(b))))


@pytest.mark.parametrize(
    ("make", "finding"),
    [
        (Toy, "Its scores are exact."),
        (Jittery, "Its scores are noisy but have no errors. Give them if you can."),
        (lambda: changed(Toy, batch_size=1), ORDER),
        (bath, ORDER),
        (lambda: bath(merit="fidelity", readout_error=0.02), "More shots give smaller errors."),
        (lambda: Device({"t2_star": "0.3 us"}, 40e-9), "Its scores depend on the cycles."),
    ],
)
def test_sound_backends_pass(make, finding):
    assert finding in labdd.check_backend(make(), SPACE, shots=1000)


def test_a_flat_backend_passes_and_says_what_was_not_tested():
    findings = labdd.check_backend(reordered(np.zeros_like), SPACE)
    assert ORDER not in findings and any(line.startswith("Not tested") for line in findings)


def test_a_backend_that_declares_nothing_is_asked_nothing_more():
    merit = Toy()
    labdd.check_backend(merit, SPACE)
    assert {(b.space, b.cycles, b.shots) for b in merit.batches} == {(SPACE, 1, None)}
    assert merit.evaluations < 300 and merit.calls == ["open", "park", "close", "open", "close"]


def overconfident(merit, batch):
    scores = Lab.scores(merit, batch)
    return Scores(scores.values, scores.errors / 10)


def dead_after(call):
    return changed(Toy, scores=lambda m, b: Scores(m.exact(b) * (call not in m.calls)))


@pytest.mark.parametrize(
    ("merit", "message"),
    [
        (reordered(np.sort), "belongs to its sequence"),
        (reordered(np.flip), "belongs to its sequence"),
        (reordered(lambda values: np.roll(values, 1)), "belongs to its sequence"),
        (reordered(np.squeeze), "Batches of 1 and 32"),
        (reordered(lambda values: values[:20]), "Batches of 1 and 32"),
        (changed(Toy, snapshot=lambda m: {"awg": m}), "snapshot is JSON"),
        (changed(Toy, takes_cycles=True), r"Use batch\.cycles"),
        (dead_after("park"), "after a park"),
        (dead_after("close"), "after close and open"),
        (changed(Lab, scores=overconfident), "agree within their errors"),
        (fixed(seed=0), "fresh noise"),
        (fixed(shots=10_000), r"Use batch\.shots"),
        (fixed(cycles=1), r"Use batch\.cycles"),
        (fixed(space=SPACE), "other spaces"),
        (changed(Lab, shot_cost=lambda m, sequences, shots: shots), "shot cost"),
        (changed(Toy, measures_process=True), "NotImplementedError"),
        (changed(Lab, process_matrix=lambda m, b: [np.eye(4)]), "The trace is 4"),
    ],
)
def test_each_kind_of_mistake_is_caught(merit, message):
    with pytest.raises(BackendError, match=f"Expected: .*{message}"):
        labdd.check_backend(merit, SPACE, shots=10_000)
    assert merit.calls[-1] == "close"
