"""The fitted qubit, against a bench that shares no code with it."""

from fractions import Fraction

import numpy as np
import pytest
from benches import LabsOwn

import labdd
from labdd._proposers.noise import Measured
from labdd._proposers.qubit.model import Fit, Qubit
from labdd._proposers.qubit.screen import QubitScreen


def space(stretch, gates="signed_xy", length=16):
    return labdd.SequenceSpace(gates, length, stretch=Fraction(stretch))


@pytest.fixture(scope="module")
def fitted():
    bench, rng, measured = LabsOwn(4), np.random.default_rng(0), []
    spaces = [space("1/4", length=8), space("3/5"), space("2/5", [0, 90, 180, 270], 32)]
    for seed, each in enumerate(spaces):
        batch = labdd.Batch(each, each.sample(150, rng), 1, 400, seed)
        scores = bench.evaluate(batch)
        measured.append(Measured(each, batch.indices, 1, 400, scores.values, scores.errors))
    fit = Fit(bench.timing, measured)
    return bench, fit, fit.improved(Qubit(), 30)


def test_it_finds_the_mixers_image_and_knows_its_doubt(fitted):
    bench, fit, qubit = fitted
    assert fit.explained(qubit) > 0.97
    assert complex(*qubit.faults[3:5]) == pytest.approx(bench.image, abs=0.006)
    doubt = np.linalg.norm(qubit.root[7:9])  # One cycle says little of so weak a field.
    assert complex(*qubit.faults[7:9]) == pytest.approx(bench.leak, abs=3 * doubt)


def test_it_predicts_a_space_that_it_has_not_seen(fitted):
    bench, _, qubit = fitted
    other = space("1/2", [0, 90, 180, 270], 24)
    rows = other.sample(100, np.random.default_rng(1))
    expected = QubitScreen(qubit, bench.timing, other, 1, 0).predict(rows)
    assert np.corrcoef(expected, bench.evaluate(labdd.Batch(other, rows)).values)[0, 1] > 0.95


def test_scores_that_no_qubit_gives_are_not_explained():
    each, rng = space(1), np.random.default_rng(0)
    rows = each.sample(300, rng)
    scores = (rows == 1).mean(axis=1)
    fit = Fit(
        labdd.Timing(200e-9, 40e-9), [Measured(each, rows, 1, 400, scores, scores * 0 + 0.01)]
    )
    assert fit.explained(fit.improved(Qubit(), 10)) < 0.5
