"""Fits to benches that share no code with the model."""

import json

import numpy as np
import pytest
from benches import LabsOwn, SwitchedPaths, textbook, true_score

import labdd
from labdd._models import Qubit, fit_qubit, judge, predict, quick_scorer, words
from labdd._models.faults import loss_scores
from labdd._models.line import Histogram
from labdd._models.steps import Data
from labdd._models.trains import Trains
from labdd._proposers.evolution import evolve
from labdd._record.diagnosis import Diagnosis
from labdd.sims import Device


def values(diagnosis):
    return {fault.name: fault.value for fault in diagnosis.faults}


@pytest.fixture(scope="module")
def mixer(lab):
    return lab(LabsOwn(3, memory=0.02))


def test_a_mixer_with_memory_is_diagnosed(mixer):
    bench, found = mixer.merit, mixer.diagnosis()
    y_over_x = (1 - bench.image) / (1 + bench.image)
    truth = {"iq_angle": np.degrees(np.angle(y_over_x)), "iq_gain": abs(y_over_x) - 1}
    truth |= {"carrier_leak": abs(bench.leak), "pulse_memory": 0.02, "hyperfine": 2.16e6}
    assert {name: values(found)[name] for name in truth} == pytest.approx(truth, rel=0.1)
    assert not {"droop", "tail", "resonance", "minus_x_path"} & values(found).keys()
    costs = [fault.cost for fault in found.faults]
    assert costs == sorted(costs, reverse=True)
    assert Diagnosis.from_json(json.loads(json.dumps(found.to_json()))) == found


def test_what_the_scorer_likes_is_truly_good(mixer):
    space, rng = mixer.space(["X", "Y", "-X", "-Y"], 32, True, 200e-9), np.random.default_rng(0)
    scorer = quick_scorer(mixer.qubit, mixer.timing, space, 4, 0)
    best = evolve(space, scorer, [], 16, rng)[:1]
    true = mixer.merit.infidelity(labdd.Batch(space, best, 4))[0]
    (mean,), (doubt,) = predict(mixer.qubit, mixer.timing, [(space, best, 4)])
    assert scorer(best)[0] == pytest.approx(mean, rel=0.1)
    assert abs(mean - true) < min(2 * doubt, 0.004)
    assert true < true_score(mixer.merit, textbook()["XY8"], 200e-9, 16) / 3


def test_a_stored_qubit_goes_on_exactly(mixer):
    stored = Qubit.from_json(json.loads(json.dumps(mixer.qubit.to_json())))
    first, second = (fit_qubit(mixer.timing, mixer.observed, q, 1) for q in (mixer.qubit, stored))
    assert first.to_json() == second.to_json()


def test_a_sequence_that_is_read_many_times_counts_once(mixer):
    first, *others = mixer.observed
    twice = [first._replace(scores=first.scores + step) for step in (0.01, -0.01)]
    once, again = (Data.of(mixer.timing, [*some, *others]) for some in ([first], twice))
    assert again.scores == pytest.approx(once.scores)
    assert (again.shots[0], again.errors[0]) == pytest.approx(
        (2 * once.shots[0], once.errors[0] / 2**0.5)
    )


@pytest.mark.statistical
@pytest.mark.parametrize("seed", range(3))
def test_a_loss_that_short_trains_cannot_see_is_still_doubted(lab, seed):
    fitted = lab(LabsOwn(seed, flawed=False), 20, 20, cycles=[(8, False, 1), (8, False, 2)])
    qubit = fitted.qubit
    long = Trains.of(fitted.timing, [(fitted.xy8().space, np.array([fitted.xy8().indices]), 128)])
    draws = [loss_scores(long, q)[0] for q in qubit.draws(100, np.random.default_rng(0))]
    true = 0.75 * (1 - np.exp(-1.3e-5 * 1024 - 3e14 * 204.8e-6 * 200e-9**2))
    assert abs(loss_scores(long, qubit)[0] - true) < 3 * np.std(draws)


def test_each_switched_path_is_found(lab):
    bench = SwitchedPaths(1)
    x, y, minus_x, minus_y = bench.paths
    truth = {"minus_x_path": abs(minus_x - x), "minus_y_path": abs(minus_y - y)}
    found = values(lab(bench, 12).diagnosis())
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=0.15)
    assert "carrier_leak" not in found


def test_sound_pulses_get_no_fault(lab):
    found = lab(LabsOwn(0, flawed=False), 12).diagnosis()
    assert found.trusted
    assert values(found).keys() <= {"hyperfine", "line_width", "incoherent_loss"}


class Erratic(LabsOwn):
    """Its pulses have a fault that hits some sequences harder, in no way that the model knows."""

    def infidelity(self, batch):
        share = 0.2 + 0.8 * np.sin(batch.indices @ np.arange(batch.space.free) ** 2.0) ** 2
        extra = 1 - np.exp(-8e-3 * batch.space.length * batch.cycles * share)
        return (1 - extra) * super().infidelity(batch) + 0.75 * extra


def test_an_unknown_fault_does_not_pass_for_the_floor(lab):
    fitted = lab(Erratic(0, flawed=False), 8, 2000)
    found = fitted.diagnosis()
    (loss,) = (fault for fault in found.faults if fault.name == "incoherent_loss")
    true = 0.75 * (1.3e-5 * 128 + 3e14 * 25.6e-6 * 200e-9**2)
    assert 5 * true < loss.value < true + 2 * loss.error
    assert found.floor < 2 * found.floor_error
    assert "cannot say how much is left to gain" in found.floor_sentence


def test_a_lopsided_line_is_fitted_as_a_histogram(lab):
    bench = LabsOwn(2)
    bench.weights *= np.repeat([0.2, 0.6, 2.2], 7)
    fitted = lab(bench, 10)
    assert isinstance(fitted.qubit.line, Histogram)
    found = fitted.diagnosis()
    assert found.explained > 0.95
    assert values(found)["detuning"] == pytest.approx(2.16e6 * 2 / 3, rel=0.1)


def test_a_resonance_is_predicted_between_the_measured_spacings(lab):
    device = Device({"carbons": [(0, 1e4)], "larmor": 4.3e5}, labdd.Timing(1e-6, 40e-9))
    fitted = lab(device, 5, 2000, slots=np.arange(1000, 1400, 25) * 1e-9, cycles=[(8, False, 3)])
    rows = [(fitted.space(["X"], 2, False, s), [[0, 0]], 12) for s in (1.012e-6, 1.163e-6)]
    exact = [device.evaluate(labdd.Batch(*row)).values[0] for row in rows]
    assert exact[1] > 10 * exact[0]
    assert predict(fitted.qubit, fitted.timing, rows)[0] == pytest.approx(exact, rel=0.2, abs=0.01)


def test_a_sign_that_the_scores_cannot_tell_is_not_claimed(lab):
    # With nothing else amiss, mirrored cycles score alike on either side of the resonance.
    device = Device({"detuning": -6e5}, labdd.Timing(200e-9, 40e-9))
    found = lab(device, cycles=[(16, True, 2), (16, True, 8)]).diagnosis()
    (fault,) = found.faults
    assert (fault.name, fault.signed) == ("detuning", False)
    assert fault.value == pytest.approx(6e5, rel=0.05)
    assert "cannot tell which way" in fault.sentence


def test_faults_that_look_alike_are_reported_together(lab):
    # A train of X pulses alone feels only the square of an error in their amplitude.
    device = Device({"flip_error": 0.01}, labdd.Timing(200e-9, 40e-9))
    cycles = [(2, False, count) for count in (1, 2, 4, 6)]
    found = lab(device, cycles=cycles, gates=["X"]).diagnosis()
    assert not found.faults
    (group,) = found.groups
    assert "amplitude" in group.names
    assert group.cost_error > 0


@pytest.mark.parametrize(
    ("doubt", "change"), [(0.001, "from 0.013 to 0.006"), (0.008, "down by 0.007 ± 0.002")]
)
def test_a_doubtful_score_is_not_quoted(doubt, change):
    said = words.together(["carrier_leak", "tail"], words.Rival("XY8", 0.013, doubt), 0.007, 0.002)
    assert said.endswith(f"Mending it would bring XY8 {change}.")


class Unphysical(LabsOwn):
    def infidelity(self, batch):
        return 0.5 * np.sin(batch.indices @ np.arange(batch.space.free) ** 2.0) ** 2


def test_a_qubit_that_it_cannot_explain_gets_no_numbers(lab):
    found = lab(Unphysical(0), count=8).diagnosis()
    assert (found.trusted, found.faults, found.absent, found.floor) == (False, [], [], None)
    assert len(found.evidence) == 100


def test_noise_alone_earns_no_trust():
    rng, errors = np.random.default_rng(0), np.full(300, 0.05)
    truth, noise = rng.uniform(0, 0.5, 300), rng.normal(0, 0.05, 300)
    assert judge(truth, truth + noise, errors).trusted
    assert not judge(truth[::-1], truth + noise, errors).trusted
    assert not judge(np.full(300, 0.1), 0.1 + noise, errors).trusted
