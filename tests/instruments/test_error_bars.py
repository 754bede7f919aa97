"""Standard errors against the truth, over thousands of repeats, on a controller and a simulator."""

import numpy as np
import pytest

import labdd
from labdd.instruments import Controller
from labdd.sims._tomography import sampled_infidelity

SPACE = labdd.SequenceSpace("xy", 4)
MISREAD = 0.02


class Depolarised(Controller):
    """Sequence k of a batch loses `lost[k]` of every state. Other shots see a perfect qubit."""

    timing = labdd.Timing(40e-9, 20e-9)

    def __init__(self, seed, misread=MISREAD, noise=0.0, ensemble=False):
        self.rng, self.lost = np.random.default_rng(seed), []
        self.misread, self.noise, self.ensemble, self.shots = misread, noise, ensemble, 0
        self.discriminator = "average" if noise else "threshold"

    def take(self, shots, rounds):
        angles = np.radians([sum(turn.angle for turn in shot.before) for shot in shots])
        excited = np.sin(angles / 2) ** 2
        excited[[bool(shot.cycles) for shot in shots]] = np.repeat(self.lost, 6)
        ones = self.misread + (1 - 2 * self.misread) * np.tile(excited, (rounds, 1))
        self.shots += ones.size
        readings = ones if self.ensemble else self.rng.random(ones.shape) < ones
        return readings + self.noise * self.rng.normal(size=ones.shape)

    def scores(self, lost, shots):
        self.lost = lost
        return self.evaluate(labdd.Batch(SPACE, SPACE.sample(len(lost), self.rng), 1, shots))


class Simulated:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def scores(self, lost, shots):
        transfer = np.array([np.diag([1, *[1 - 2 * p] * 3]) for p in lost])
        return sampled_infidelity(transfer, shots, (MISREAD, MISREAD), self.rng)


BACKENDS = {
    "counted": Depolarised,
    "averaged": lambda seed: Depolarised(seed, noise=0.05),
    "ensemble": lambda seed: Depolarised(seed, noise=0.1, ensemble=True),
    "simulated": Simulated,
}
LOSSES = {
    "alike": lambda rng, size: np.full(size, 0.06),
    "mostly good": lambda rng, size: rng.exponential(0.1, size).clip(0, 0.6),
    "any": lambda rng, size: rng.uniform(0, 0.6, size),
}


def pulls(backend, losses, size, shots, count):
    found = []
    for _ in range(count // size):
        lost = LOSSES[losses](backend.rng, size)
        scores = backend.scores(lost, shots)
        found.append((scores.values - 1.5 * lost) / scores.errors)
    return np.abs(found)


@pytest.mark.statistical
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("losses", "size"), [("alike", 64), ("mostly good", 64), ("any", 64), ("alike", 2)]
)
def test_errors_cover_the_truth_at_25_shots(backend, losses, size):
    found = pulls(BACKENDS[backend](0), losses, size, 25, 5000 if size > 2 else 1000)
    assert 0.65 < (found < 1).mean() < 0.76
    assert 0.94 < (found < 2).mean() < 0.985
    assert found.max() < 4.5


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shots", [1, 2, 5])
def test_errors_stay_sane_with_very_few_shots(backend, shots):
    found = pulls(BACKENDS[backend](1), "any", 64, shots, 2000)
    assert 0.63 < (found < 1).mean() < 0.85
    assert (found < 2).mean() > 0.93 and found.max() < 5


def test_a_perfect_record_keeps_an_error_bar():
    scores = Depolarised(0, misread=0).scores(np.zeros(64), 2)
    assert not scores.values.any() and (scores.errors >= 1.5 / 12).all()


def test_the_best_sequence_does_not_inherit_the_noise_of_bad_ones():
    scores = Depolarised(0).scores(np.r_[0, np.full(63, 0.5)], 25)
    assert scores.errors[0] < 0.6 * scores.errors[1:].mean()


@pytest.mark.parametrize("shots", [2, 5, 25])
def test_calibration_is_a_small_share_once_the_contrast_is_known(shots):
    backend = Depolarised(0)
    backend.check(labdd.Batch(SPACE, SPACE.sample(1, backend.rng), 1, 100))
    backend.shots = 0
    backend.scores(np.zeros(64), shots)
    assert backend.shots == backend.shot_cost(64, shots) == 13 / 12 * 6 * 64 * shots


def test_a_low_contrast_gets_the_calibration_that_it_needs():
    backend = Depolarised(0, misread=0.38)
    backend.retries = 0
    findings = backend.check(labdd.Batch(SPACE, SPACE.sample(1, backend.rng), 1, 200))
    assert "more than the run counts" in findings[-1]
    found = pulls(backend, "any", 64, 2, 640)
    assert 0.6 < (found < 1).mean() < 0.8


@pytest.mark.statistical
@pytest.mark.parametrize(("size", "shots"), [(64, 2), (4, 5)])
def test_scores_are_unbiased_with_the_least_calibration(size, shots):
    backend = Depolarised(2, misread=0.05)
    backend.check(labdd.Batch(SPACE, SPACE.sample(1, backend.rng), 1, 100))
    means = [backend.scores(np.full(size, 0.1), shots).values.mean() for _ in range(300)]
    assert abs(np.mean(means) - 0.15) < 3 * np.std(means) / 300**0.5
