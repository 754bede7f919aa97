"""`PhotonController`, on a centre whose true scores are known."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from centre import Centre

import labdd
from labdd._backend.merit import RunContext

SPACE = labdd.SequenceSpace("signed_xy", 8)
XY = labdd.SequenceSpace("xy", 7, mirror=False)


def batch(count=8, shots=10**6, cycles=2, space=SPACE, seed=0):
    return labdd.Batch(space, space.sample(count, np.random.default_rng(seed)), cycles, shots)


class Context(RunContext):
    def __init__(self):
        self.notes, self.spent = [], 0.0

    def note(self, kind, message):
        self.notes.append((kind, message))

    def spend(self, seconds):
        self.spent += seconds


def watched(centre):
    centre.run_context = context = Context()
    centre.note = context.note
    return context


def deviations(centre, batches):
    scores = [centre.evaluate(each) for each in batches]
    truth = np.concatenate([centre.true_scores(each) for each in batches])
    values, errors = np.concatenate([(s.values, s.errors) for s in scores], axis=1)
    return (values - truth) / errors


def assert_standard(z):
    # Sequences of one upload share their references, so the mean is looser than 1 / √n.
    assert abs(z.mean()) < 0.25
    assert 0.87 < z.std() < 1.13


@pytest.mark.parametrize("repeats", [1, 30, 3000, 10**5, 10**8])
def test_errors_cover_at_any_number_of_repeats(repeats):
    centre = Centre(photons=0.03)
    centre.dwell = 1e9
    assert_standard(deviations(centre, [batch(8, repeats)] * 50))


def test_the_mean_of_copies_in_one_list_has_the_right_error():
    centre, one = Centre(), batch(1, 20000, 1)
    copies = labdd.Batch(SPACE, np.repeat(one.indices, 12, axis=0), 1, one.shots)
    rounds = [next(iter(centre.evaluate_round([copies]))) for _ in range(300)]
    z = [(s.values - centre.true_scores(one)).sum() / np.linalg.norm(s.errors) for s in rounds]
    assert_standard(np.array(z))


def test_a_wandering_brightness_and_contrast_change_no_score():
    class Wandering(Centre):
        def count(self, shots, repeats):
            self.photons, self.contrast = self.rng.uniform([0.05, 0.15], [0.15, 0.35])
            return super().count(shots, repeats)

    assert_standard(deviations(Wandering(), [batch(8, 3 * 10**5)] * 40))


def test_light_that_depends_on_the_shot_is_divided_out_by_the_reference_window():
    class Dimmed(Centre):
        def brightness(self, shots):
            return np.array([0.097 if shot.cycles else 0.1 for shot in shots])

    centre = Dimmed()
    context = watched(centre)
    assert_standard(deviations(centre, [batch(8, 10**5)] * 40))
    assert sum("divided" in message for _, message in context.notes) == 1


def test_noise_beyond_poissons_widens_the_errors():
    class Noisy(Centre):
        def count(self, shots, repeats):
            signal, reference = super().count(shots, repeats)
            return signal * self.rng.normal(1, 0.03, len(shots)), 0 * reference

    z = deviations(Noisy(), [batch(8, 10**5)] * 30)
    assert 0.75 < z.std() < 1.15


def test_a_round_costs_what_it_said_and_shares_its_references():
    centre = Centre()
    spaces = [labdd.SequenceSpace("signed_xy", 8, stretch=Fraction(k, 4)) for k in range(2, 8)]
    batches = [batch(1 + k % 2, 2000 + 500 * (k == 7), 1, spaces[k % 6], k) for k in range(200)]
    shots, seconds = np.sum(centre.round_cost(batches), axis=0)
    scores = list(centre.evaluate_round(batches))
    assert centre.taken == shots
    assert 0.98 * seconds < centre.seconds <= seconds
    assert seconds < sum(centre.duration(each) for each in batches) / 10
    z = [
        (s.values - centre.true_scores(b)) / s.errors for s, b in zip(scores, batches, strict=True)
    ]
    assert_standard(np.concatenate(z))
    list(centre.process_round(batches))
    assert centre.taken == 3 * shots


def test_references_take_little_of_a_long_measurement_and_memory_does_not_grow():
    centre, calls = Centre(), []
    count = centre.count
    centre.count = lambda *given: (calls.append(centre.seconds), count(*given))[1]
    long = batch(2, 10**6, cycles=128)
    tracemalloc.start()
    scores = centre.evaluate(long)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert centre.seconds < 1.2 * 12 * 10**6 * 209.3e-6
    assert np.diff(calls).max() <= centre.dwell
    assert (scores.errors < 1.1 * Centre.shot_noise.fget(centre) / 10**3).all()


@pytest.mark.parametrize("phases", [None, (0, 90)])
def test_the_process_matrix_has_the_true_fidelity(phases):
    centre, some = Centre(photons=1, phases=phases), batch(6, 10**7, 3, XY)
    centre.dwell = 1e9
    chi = centre.process_matrix(some)
    assert 1 - chi[:, 0, 0].real == pytest.approx(centre.true_scores(some), abs=0.005)


def test_with_x_and_y_paths_nothing_else_is_played():
    centre = Centre(paths=True, phases=(0, 90))  # It asserts that each pulse has a path.
    centre.check(batch(space=XY))
    assert_standard(deviations(centre, [batch(40, 10**5, 3, XY, seed) for seed in range(8)]))
    assert centre.plays(XY)
    assert not centre.plays(labdd.SequenceSpace("pauli", 8, mirror=False))
    assert not centre.plays(labdd.SequenceSpace(["X", "-Y"], 8, mirror=False))
    with pytest.raises(labdd.InputError, match=r"180°, 270°.*mirror: false"):
        centre.evaluate(batch(space=labdd.SequenceSpace("xy", 8)))
    with pytest.raises(labdd.InputError, match="Give 0 and 90"):
        Centre(phases=(0, 45)).open(XY)


@pytest.mark.parametrize(("photons", "contrast"), [(0.03, 0.3), (0.005, 0.15), (500, 0.02)])
def test_the_check_measures_the_light_and_counts_its_time(photons, contrast):
    centre = Centre(photons=photons, contrast=contrast)
    context = watched(centre)
    findings = " ".join(centre.check(batch(shots=None, cycles=128)))
    assert centre._counting.light == pytest.approx((photons, contrast), rel=0.15)
    assert "photons a shot" in findings
    assert "at a storage time of 204.8 µs" in findings
    assert context.spent == pytest.approx(centre.seconds)
    assert not context.notes
    scores = centre.evaluate(batch(shots=10**6))
    assert scores.errors == pytest.approx(centre.shot_noise / 10**3, rel=0.3)


def miswired(change):
    class Miswired(Centre):
        def turning(self, turns):
            return super().turning([change(turn) for turn in turns])

    return Miswired()


def swapped(turn):
    x, y = labdd.SequenceSpace(["X", "Y"], 2).gates
    return turn._replace(gate={x: y, y: x}.get(turn.gate, turn.gate))


@pytest.mark.parametrize(
    ("centre", "cause"),
    [
        (Centre(photons=0), "is dark"),
        (Centre(photons=0.002, contrast=0), "is dark"),
        (Centre(photons=0.03, contrast=0), "drive does nothing"),
        (Centre(contrast=-0.3), "must be the bright state"),
        (miswired(lambda t: t._replace(angle=t.angle * (t.phase != 90))), "not to those on Y"),
        (miswired(lambda t: t._replace(angle=t.angle * 0.7)), "by 12[567]°"),
        (miswired(swapped), "paths are swapped"),
    ],
)
def test_the_check_names_the_cause(centre, cause):
    with pytest.raises(labdd.BackendError, match=cause):
        centre.check(batch())
    assert centre.seconds < 130


def test_falling_counts_warn_once_and_bring_a_refocus():
    class Drifting(Centre):
        refocused = ()

        def refocus(self):
            self.refocused += (self.seconds,)

    centre = Drifting()
    context = watched(centre)
    centre.check(batch())
    centre.evaluate(batch(shots=3 * 10**6))
    assert not context.notes
    assert len(centre.refocused) == centre.seconds // 660
    before, centre.photons = len(centre.refocused), 0.05
    centre.evaluate(batch(shots=5 * 10**5))
    assert [kind for kind, message in context.notes if "fallen to 0.05" in message] == ["warning"]
    assert len(centre.refocused) == before + 1


def test_a_lost_centre_is_a_fault_and_never_a_score():
    centre = Centre(contrast=0)
    with pytest.raises(labdd.BackendError, match=r"no contrast.*4 tries"):
        centre.evaluate(batch(shots=1000))
    context, centre.refocus = watched(centre), lambda: setattr(centre, "contrast", 0.3)
    centre.seconds, some = 0.0, batch(shots=10**5)
    planned = centre.duration(some)
    assert np.abs(deviations(centre, [some])).max() < 4
    assert centre.seconds == pytest.approx(planned + context.spent, rel=0.02)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda counts: counts[0], r"Return \(signal, reference\)"),
        (lambda counts: (counts[0], counts[1][1:]), "two arrays of one length"),
        (lambda counts: -counts, "negative"),
    ],
)
def test_counts_of_the_wrong_kind_are_refused(change, cause):
    centre = Centre()
    count = centre.count
    centre.count = lambda *given: change(count(*given))
    with pytest.raises(labdd.BackendError, match=cause):
        centre.evaluate(batch())


def test_it_conforms():
    assert "Repeated scores agree within their errors." in labdd.check_backend(
        Centre(), SPACE, shots=10**4
    )
