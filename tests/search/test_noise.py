"""The ladder, the race, the verdict and drift."""

from collections import Counter

import numpy as np
import pytest
from paper_problems import EXPERIMENTS

import labdd
from labdd._proposers.training_set import TrainingSet
from labdd._record.reader import RunReader
from labdd._strategies.search.ladder import projected, promoted, rung_for, rungs
from labdd._strategies.search.statistics import noisy_verdict, pooled

SPACE = labdd.SequenceSpace("pauli", 16)
SHOTS = {"optimizer": {"kind": "random", "generation": 40}, "measure": {"shots": 100}}


class Coin(labdd.FigureOfMerit):
    """Each shot is lost with the chance `truth`."""

    takes_shots = True

    def __init__(self, truth):
        self.truth = truth

    def evaluate(self, batch):
        chance = self.truth(batch) * np.ones(len(batch))
        lost = np.random.default_rng(batch.seed).binomial(batch.shots, chance)
        return labdd.Scores(lost / batch.shots, np.sqrt(chance * (1 - chance) / batch.shots))


@pytest.mark.statistical
def test_a_flat_landscape_gives_no_gain_and_honest_error_bars():
    flat = Coin(lambda batch: 0.2)
    results = [labdd.optimize(flat, SPACE, evaluations=300, seed=k, **SHOTS) for k in range(20)]
    assert Counter(result.verdict for result in results)["better"] <= 1
    luckiest = [result.evaluations.query("role == 'search'").score.min() for result in results]
    deviations = [(result.best.score - 0.2) / result.best.error for result in results]
    assert max(luckiest) < 0.15
    assert abs(np.mean(deviations)) < 0.7
    assert 0.6 < np.std(deviations) < 1.4
    so_far = []
    for result in results:
        with RunReader(result.directory) as record:
            so_far += [(row.score - 0.2) / row.error for row in record.standings()]
    assert abs(np.mean(so_far)) < 0.7 and np.mean(np.abs(so_far) < 2) > 0.9


def test_only_fresh_interleaved_shots_are_reported():
    idles_help = Coin(lambda batch: 0.4 - 0.03 * (batch.indices == 0).sum(axis=1))
    result = labdd.optimize(idles_help, SPACE, evaluations=1000, **SHOTS)
    rows = result.evaluations
    fresh = rows[rows.role == "confirm"]
    ours = fresh.sequence == result.best.sequence
    assert result.verdict == "better"
    assert fresh.index.min() > rows[rows.role == "race"].index.max()
    assert ours.tolist()[:4] == [True, False, False, True]
    assert result.best.score == pytest.approx(fresh[ours].score.mean())
    assert result.baseline.score == pytest.approx(fresh[~ours].score.mean())


def test_a_family_that_cannot_be_beaten_wins():
    repeats_help = Coin(lambda b: 0.1 + 0.05 * (b.indices[:, 4:] != b.indices[:, :4]).sum(axis=1))
    assert labdd.optimize(repeats_help, SPACE, evaluations=150, **SHOTS).verdict != "better"


@pytest.mark.parametrize(("slope", "warned"), [(0, False), (3e-6, True)])
def test_drift_is_recorded_and_warned_of(slope, warned):
    drifting = Coin(lambda batch: min(0.1 + slope * batch.shots_before, 0.7))
    result = labdd.optimize(drifting, SPACE, evaluations=1500, **SHOTS)
    assert (result.evaluations.role == "reference").sum() >= len(result.generations) - 1
    assert result.events.message.str.startswith("Drift").any() == warned
    assert result.verdict == "tie"


def test_a_lucky_or_stale_score_loses_its_place():
    training, rows = TrainingSet(2, 1), np.array([[0], [1]])
    training.merge(rows, labdd.Scores([0.10, 0.15], 0.03))
    training.merge(training.oldest(1), labdd.Scores([0.22], 0.03))
    assert training.indices.ravel().tolist() == [1, 0]
    training.merge(training.oldest(1), labdd.Scores([0.6], 0.03))
    assert training.scores == pytest.approx([0.16, 0.6])


def test_the_ladder_ranks_across_rungs_and_promotes_all_that_could_win():
    growth = np.geomspace(1e-7, 0.5, 100)

    def measured(cycles):
        return labdd.Scores(-0.75 * np.expm1(-growth * cycles**2 / 0.75), 1e-4)

    assert rungs(256) == [1, 4, 16, 64, 256]
    clear = (measured(16).values > 1e-3) & (measured(16).values < 0.6)
    assert projected(measured(16), 16, 256).values[clear] == pytest.approx(growth[clear] * 256**2)
    going_up = promoted(measured(16), bar=0.05 * 16 / 256)
    assert set(np.flatnonzero(growth * 256**2 <= 0.05)) <= set(going_up) and len(going_up) < 40
    assert rung_for(measured(4), 4, 256) == 16
    noise = np.random.default_rng(0).normal(0, 0.02, 100)
    assert rung_for(labdd.Scores(noise, 0.02), 1, 256) == 4  # Noise alone must not hold it down.


@pytest.mark.statistical
def test_the_default_search_wins_under_shot_noise():
    e2 = EXPERIMENTS["E2"]
    space, bath = e2.space, e2.bath(1, merit="fidelity", readout_error=0.02)
    measure = {"cycles": 256, "shots": 100}
    result = labdd.optimize(bath, space, measure=measure, stop={"shots": 500_000}, seed=1)
    truth = bath.evaluate(labdd.Batch(space, space.parse(result.best.sequence)[None], 256)).values[
        0
    ]
    assert result.shots <= 500_000
    assert result.best.score == pytest.approx(truth, abs=4 * result.best.error)
    family = labdd.optimize(
        bath, space, measure={"cycles": 256}, evaluations=1000, optimizer="random"
    )
    assert result.verdict == "better" and truth < family.baseline.score
    assert result.rounds <= 20


def test_error_bars_widen_when_readings_scatter_more_than_stated():
    assert pooled(labdd.Scores([1.0, 1.02, 0.98, 1.0], 0.02))[1] == pytest.approx(0.01)
    assert pooled(labdd.Scores([1.0, 1.5, 0.5, 1.0], 0.02))[1] > 0.2


def test_drift_that_both_share_cancels_in_the_verdict():
    drift = np.linspace(0, 1, 16)
    assert noisy_verdict(labdd.Scores(drift, 0.01), labdd.Scores(drift + 0.02, 0.01)) == "better"
    assert noisy_verdict(labdd.Scores(drift + 0.02, 0.01), labdd.Scores(drift, 0.01)) == "worse"
