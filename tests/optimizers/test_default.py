"""The default optimiser, and the algebra that it relies on."""

import numpy as np
import pytest
from paper_problems import EXPERIMENTS

import labdd
from labdd._proposers.default.screen import Algebra, ErrorScreen, TableScreen, best_screen
from labdd._study.optimizers import LstmSettings
from labdd.sims import Bath, paper_hamiltonian


class Hidden(labdd.FigureOfMerit):
    def __init__(self, space, offset=0):
        self.secret, self.offset = space.sample(1, np.random.default_rng(7))[0], offset

    def evaluate(self, batch):
        return labdd.Scores((batch.indices != self.secret).sum(axis=1) + self.offset)


def test_it_beats_the_best_family_on_the_papers_first_problem():
    e1 = EXPERIMENTS["E1"]
    result = labdd.optimize(e1.bath(3), e1.space, evaluations=5000, stop={"target": "baseline"})
    assert (result.verdict, result.baseline.family) == ("better", "CDD16")


@pytest.mark.parametrize(
    ("gates", "length", "mirror", "offset"),
    [("pauli", 32, True, 0), ([0, 45, 90], 13, False, -100), ({"random": 10}, 16, True, 1e6)],
)
def test_it_finds_a_hidden_sequence(gates, length, mirror, offset):
    space = labdd.SequenceSpace(gates, length, mirror)
    merit = Hidden(space, offset)
    result = labdd.optimize(merit, space, evaluations=2000, stop={"target": offset})
    assert result.best.sequence == space.format(merit.secret)


@pytest.mark.parametrize("switch", ["lstm", "frames", "symmetry", "screen", "polish"])
def test_it_goes_through_a_small_space_without_repeating_itself(switch):
    space = labdd.SequenceSpace("pauli", 6)
    keys = {switch: not LstmSettings.model_fields[switch].default, "generation": 12, "steps": 2}
    rows = labdd.optimize(Hidden(space), space, evaluations=500, optimizer=keys).evaluations
    searched = rows[rows.role == "search"].sequence
    assert len(searched) == searched.nunique() == 64


def test_a_constant_score_does_not_stall_it():
    class Constant(labdd.FigureOfMerit):
        def evaluate(self, batch):
            return labdd.Scores(np.zeros(len(batch)))

    result = labdd.optimize(Constant(), labdd.SequenceSpace(), evaluations=500)
    assert (len(result.evaluations), result.verdict) == (500, "tie")


def test_first_order_terms_give_the_simulated_error_for_weak_noise():
    space = labdd.SequenceSpace(["I", "X", "Y", "Z", "P30"], 9, mirror=False)
    rows, field = space.sample(20, np.random.default_rng(0)), 1e-5 * np.array([0.3, -0.5, 0.8])
    h0 = np.array([[field[2], field[0] - 1j * field[1]], [field[0] + 1j * field[1], -field[2]]])
    exact = Bath(h0, 1.0, merit="fidelity").evaluate(labdd.Batch(space, rows)).values
    terms = Algebra(space).frames.first_order(rows)
    turned = field @ (terms[:, :3] + 2 / np.pi * terms[:, 3:6])
    assert (turned**2).sum(axis=1) == pytest.approx(exact, rel=1e-3)


def test_the_screen_that_suits_the_scores_is_chosen():
    space, rng = labdd.SequenceSpace("pauli", 24), np.random.default_rng(0)
    batch, unseen = (labdd.Batch(space, space.sample(400, rng)) for _ in range(2))
    bath = Bath(paper_hamiltonian(0, bath_qubits=2), 0.002)
    for merit, kind in ((bath, ErrorScreen), (Hidden(space), TableScreen)):
        screen = best_screen(Algebra(space), batch.indices, merit.evaluate(batch), rng)
        assert isinstance(screen, kind)
        truth = merit.evaluate(unseen).values
        assert np.corrcoef(screen.predict(unseen.indices), truth)[0, 1] > 0.9
