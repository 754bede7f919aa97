"""The paper's Algorithm 1 and its variants."""

import numpy as np
import pytest

import labdd
from labdd._proposers import build_optimizer
from labdd._proposers.training_set import TrainingSet
from labdd._study.optimizers import OPTIMIZERS

SPACE = labdd.SequenceSpace("pauli", 24)
SMALL = {"data": 400, "models": 2, "best_models": 1, "layers": [2], "units": [12, 12]}
SMALL |= {"peepholes": [False], "projections": [False], "rates": [0.1], "batch_sizes": [200]}
SMALL |= {"epochs": 20, "probe_every": 10, "probe_size": 50, "beta1": [0.9]}


class Alternation(labdd.FigureOfMerit):
    """Counts the places where a gate does not follow its predecessor as in IXYZ."""

    def evaluate(self, batch):
        return labdd.Scores((np.diff(batch.indices.astype(int)) % 4 != 1).sum(axis=1))


def build(kind, **keys):
    return build_optimizer(OPTIMIZERS[kind](kind=kind, **keys), SPACE, 0)


def tell(optimizer, proposal, score=None):
    scores = Alternation().evaluate(labdd.Batch(SPACE, proposal.indices))
    optimizer.tell(
        proposal.indices, scores if score is None else labdd.Scores(scores.values * 0 + score)
    )


def test_the_default_architectures_are_the_papers():
    optimizer = build("paper")
    models = [optimizer._random_model() for _ in range(150)]
    shapes = [model.architecture for model in models]
    assert {len(shape.units) for shape in shapes} == {2, 3}
    assert all(200 >= s.units[0] >= s.units[1] >= s.units[-1] >= 20 for s in shapes)
    assert {(s.peepholes, any(s.projections), s.truncation) for s in shapes} == {
        (a, b, 32) for a in (False, True) for b in (False, True)
    }
    drawn = [set(column) for column in zip(*(model.adam for model in models), strict=True)]
    assert drawn == [{0.1, 0.01}, {0.2, 0.7, 0.9}, {0.9, 0.99, 0.999}, {1e-8, 1e-5}]
    assert {model.batch_size for model in models} == {200, 500, 1000}


def test_early_stopping_restores_the_best_weights_and_the_best_models_stay():
    keys = {"models": 3, "best_models": 2, "probe_every": 1, "patience": 2}
    optimizer = build("paper", **SMALL | keys)
    tell(optimizer, optimizer.ask(400))
    weights = {}
    for score in (5, 3, 4, 4.5, 9, 9.1, 9.2, 2, 2.5, 2.6):
        proposal = optimizer.ask(400)
        assert proposal.probe
        weights[score] = optimizer._learner.weights
        tell(optimizer, proposal, score)
    assert not optimizer.ask(400).probe
    assert [model.score for model in optimizer.models] == [2, 3]
    assert all(np.array_equal(model.weights, weights[model.score]) for model in optimizer.models)


def test_models_have_equal_shares():
    models = [lambda n, gate=gate: np.full((n, SPACE.free), gate) for gate in range(3)]
    rows = build("ngram", data=100)._data_from_models(models, 1000).indices
    assert np.bincount(rows[:, 0]).tolist() == [34, 33, 33]


@pytest.mark.parametrize("keys", [{"kind": "paper", **SMALL}, {"kind": "ngram", "data": 400}])
def test_it_learns_and_records_every_evaluation(keys):
    class Counting(Alternation):
        calls = 0

        def evaluate(self, batch):
            self.calls += len(batch)
            return super().evaluate(batch)

    merit = Counting()
    result = labdd.optimize(merit, SPACE, evaluations=2500, optimizer=keys)
    means = result.generations["mean"]
    assert means.iloc[-1] < 0.5 * means[0]
    assert len(result.evaluations) == merit.calls <= 2500
    assert ("probe" in set(result.evaluations.role)) == (keys["kind"] == "paper")
    shares = result.subsequences(2)
    assert shares.samples.to_numpy() == pytest.approx(shares.training.to_numpy(), abs=0.1)


def test_merging_drops_duplicates_and_keeps_the_best():
    training = TrainingSet(3, 1)
    training.merge(np.array([[0], [1], [1]]), labdd.Scores([4, 2, 2]))
    training.merge(np.array([[1], [2], [3]]), labdd.Scores([2, 9, 1]))
    assert (training.indices.ravel().tolist(), training.scores.tolist()) == ([3, 1, 0], [1, 2, 4])


@pytest.mark.parametrize(("reuse", "kept"), [(True, 1), (False, 2)])
def test_reuse_of_earlier_data(reuse, kept):
    optimizer = build("ngram", data=100, reuse=reuse)
    for score in (1, 2):
        optimizer.tell(SPACE.sample(100, optimizer.rng), labdd.Scores(np.full(100, score)))
    assert optimizer.training.scores.tolist() == [kept] * 10


@pytest.mark.parametrize(("order", "exact"), [(3, False), (6, True)])
def test_an_ngram_sees_only_its_last_gates(order, exact):
    optimizer, row = build("ngram", orders=[order]), SPACE.parse("XXXXYXXXXYXX")
    optimizer.tell(row[None], labdd.Scores([0]))
    assert (optimizer.sample(50) == row).all() == exact


@pytest.mark.parametrize("kind", ["ngram", "lstm"])
def test_a_shorter_runs_model_draws_the_first_generation(tmp_path, kind):
    keys = {"kind": kind} | ({"data": 200} if kind == "ngram" else {"screen": False})
    short, long = (labdd.SequenceSpace("pauli", length) for length in (32, 64))
    labdd.optimize(Alternation(), short, evaluations=900, optimizer=keys, out=tmp_path / "short")
    keys["start"] = tmp_path / "short"
    started = labdd.optimize(Alternation(), long, evaluations=400, optimizer=keys)
    assert started.generations["mean"][0] < 0.85 * 0.75 * (long.free - 1)


def test_it_stops_on_convergence_or_a_target():
    keys = {"optimizer": {"kind": "ngram", "data": 200}, "evaluations": 50_000}
    converged = labdd.optimize(Alternation(), SPACE, stop={"converged": 2}, **keys)
    reached = labdd.optimize(Alternation(), SPACE, stop={"target": 3}, **keys)
    assert len(reached.evaluations) < len(converged.evaluations) < 20_000
    assert reached.generations.best.iloc[-1] <= 3 < reached.generations.best.iloc[-2]
