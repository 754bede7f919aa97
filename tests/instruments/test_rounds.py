"""A round on a lab's own controller: its lists, its cost, and its error bars."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import labdd
from labdd._backend.merit import RunContext
from labdd.instruments import Controller
from labdd.instruments._experiment.shots import along_x_and_y, analysing, preparing

SPACES = [labdd.SequenceSpace("xy", 4 * k, stretch=Fraction(k + 1, 2)) for k in (1, 2, 3)]
T2 = 5e-6


class Fading(Controller):
    """A state fades only during a Y's slot, so that each sequence has a score of its own."""

    timing = labdd.Timing(40e-9, 20e-9)
    overhead = 100e-6

    def __init__(self, seed=0):
        self.rng, self.lists = np.random.default_rng(seed), []

    def take(self, shots, rounds):
        self.lists.append((shots, rounds))
        excited = np.array([self.excited(shot) for shot in shots])
        return self.rng.random((rounds, len(shots))) < 0.03 + 0.92 * excited

    def excited(self, shot):
        if not shot.cycles:
            return math.sin(math.radians(sum(turn.angle for turn in shot.before)) / 2) ** 2
        time = shot.cycles * shot.cycle.slot * sum(p in (90, 270) for p in shot.cycle.phases)
        return (1 - math.exp(-time / T2)) / 2

    def exact(self, batch):
        slots = 2 * (batch.indices == batch.space.names.index("Y")).sum(axis=1)
        return 0.75 * (1 - np.exp(-batch.cycles * self.timing.slot_of(batch.space) * slots / T2))

    @property
    def taken(self):
        return sum(len(shots) * repeats for shots, repeats in self.lists)


class Mixing(Fading):
    mixes_spaces = True


def mixed_round(rng, sizes=(1, 5, 70, 0, 1, 3), shots=(20, 60, 20, 20, 40, 20)):
    return [
        labdd.Batch(SPACES[k % 3], SPACES[k % 3].sample(size, rng), 1 + k % 4, count)
        for k, (size, count) in enumerate(zip(sizes, shots, strict=True))
    ]


def pulls(backend, batches):
    found = zip(batches, backend.evaluate_round(batches), strict=True)
    return np.concatenate([(s.values - backend.exact(b)) / s.errors for b, s in found])


def test_a_round_that_mixes_spaces_cycles_and_shots_is_one_list():
    backend = Mixing()
    batches = mixed_round(backend.rng)
    assert np.abs(pulls(backend, batches)).max() < 4
    assert len(backend.lists) == backend.count_uploads(batches) == 1


@pytest.mark.parametrize("kind", [Fading, Mixing])
@pytest.mark.parametrize("shots", [(20, 60, 20, 20, 40, 20), (37, 100, 37, 1, 100, 11)])
def test_a_round_takes_the_shots_and_the_time_that_it_states(kind, shots):
    backend = kind()
    batches = mixed_round(backend.rng, shots=shots)
    counts, seconds = zip(*backend.round_cost(batches), strict=True)
    assert np.abs(pulls(backend, batches)).max() < 4
    played = sum(
        repeats * (backend.overhead + shot.cycles * shot.cycle.slot * len(shot.cycle.indices))
        for listed, repeats in backend.lists
        for shot in listed
    )
    assert sum(counts) == backend.taken and sum(seconds) == pytest.approx(played)
    assert len(backend.lists) == backend.count_uploads(batches)
    backend.lists.clear()
    assert [len(chi) for chi in backend.process_round(batches)] == list(map(len, batches))
    assert backend.taken == 2 * sum(counts)


def test_errors_cover_the_truth_when_the_calibration_is_shared():
    backend = Mixing()
    sizes, shots = [1] * 30 + [10], [25, 25, 50] * 10 + [25]
    found = np.abs([pulls(backend, mixed_round(backend.rng, sizes, shots)) for _ in range(50)])
    assert 0.64 < (found < 1).mean() < 0.76 and 0.94 < (found < 2).mean() < 0.985


@pytest.mark.statistical
@pytest.mark.parametrize("kind", [Fading, Mixing])
def test_the_mean_of_a_repeated_sequence_has_the_error_of_independent_scores(kind):
    """A perfect score leans on the calibration most."""
    backend, found = kind(), []
    batches = [labdd.Batch(space, np.ones((16, space.free), int), 1, 100) for space in SPACES[:2]]
    backend.check(batches[0])
    for _ in range(100):
        for scores in backend.evaluate_round(batches):
            found.append(scores.values.mean() / np.sqrt(np.mean(scores.errors**2) / 16))
    assert 0.8 < np.std(found) < 1.15 and abs(np.mean(found)) < 0.3


def test_a_take_gets_one_space_at_a_time_unless_it_declares_otherwise():
    class Logging(Mixing):
        def take(self, shots, rounds):
            return super().take(shots, rounds)

    for backend in (Fading(), Logging()):
        list(backend.evaluate_round(mixed_round(backend.rng)))
        for shots, _ in backend.lists:
            assert len({shot.cycle.space for shot in shots}) == 1
            assert sum(bool(shot.cycles) for shot in shots) <= 6 * 64


def test_a_labs_own_evaluate_and_shot_cost_are_honoured():
    class Offset(Mixing):
        def evaluate(self, batch):
            return labdd.Scores(super().evaluate(batch).values + 10)

    class Heralded(Mixing):
        def shot_cost(self, sequences, shots):
            return 2 * super().shot_cost(sequences, shots)

    backend = Offset()
    batches = mixed_round(backend.rng)
    assert all((scores.values > 9).all() for scores in backend.evaluate_round(batches))
    assert sum(shots for shots, _ in backend.round_cost(batches)) == backend.taken
    plain, doubled = (sum(n for n, _ in k().round_cost(batches)) for k in (Mixing, Heralded))
    assert doubled == 2 * plain


def test_a_long_round_is_scored_a_minute_at_a_time():
    backend = Mixing()
    backend.overhead = 0.01
    batches = mixed_round(backend.rng, [2] * 20, [100] * 20)  # 12 s each.
    coming = iter(backend.evaluate_round(batches))
    next(coming)
    assert len(backend.lists) == 1 and 45 < backend.taken * backend.overhead < 70
    assert len(list(coming)) == 19 and len(backend.lists) == 5


def test_the_check_counts_its_own_time_on_the_qubit():
    backend, spent = Fading(), []
    backend.run_context = RunContext()
    backend.run_context.spend = spent.append
    backend.check(mixed_round(backend.rng)[0])
    assert sum(spent) == pytest.approx(backend.taken * backend.overhead)


@pytest.mark.parametrize("state", [*np.eye(3), *-np.eye(3)])
def test_two_switched_paths_prepare_and_analyse_every_state(state):
    def turned(turns, vector):
        assert {turn.phase for turn in turns} <= {0, 90}
        for turn in turns:
            vector = Rotation.from_rotvec(np.multiply(turn.gate.axis, turn.angle), True).apply(
                vector
            )
        return vector

    assert np.allclose(turned(along_x_and_y(preparing(tuple(state))), [0, 0, 1]), state)
    assert np.allclose(turned(along_x_and_y(analysing(tuple(state))), state), [0, 0, 1])
