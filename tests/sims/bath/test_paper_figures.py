"""The paper's Hamiltonian is unpublished, so its figures are compared with a median over ours."""

import numpy as np
import pytest
from paper_problems import EXPERIMENTS

import labdd
from labdd._sequences.families import members

# The family with the best member; EDD8's mean and minimum; that family's; the mean at random.
PAPER = {
    "E1": ("CDD16", [0.000151, 0.000133, 0.010699, 0.000074, 0.125371]),
    "E2": ("CDD32", [0.002398, 0.002112, 0.053250, 0.000803, 0.341667]),
    "E3": ("CDD64", [0.004793, 0.004222, 0.031547, 0.001514, 0.44918]),
}


def figures(experiment, family, seed):
    bath, space, found = experiment.bath(seed, threads=1), experiment.space, []
    for name in ("EDD8", family):
        rows = np.array([member.indices for member in members(space, bath.plays, [name])])
        scores = bath.evaluate(labdd.Batch(space, rows)).values
        found += [scores.mean(), scores.min()]
    rows = space.sample(99, np.random.default_rng(seed))
    return [*found, bath.evaluate(labdd.Batch(space, rows)).values.mean()]


@pytest.mark.statistical
@pytest.mark.parametrize("name", PAPER)
def test_baselines_are_within_15_percent_of_the_papers(name):
    family, printed = PAPER[name]
    ours = np.median([figures(EXPERIMENTS[name], family, seed) for seed in range(11)], axis=0)
    assert ours == pytest.approx(printed, rel=0.15)
