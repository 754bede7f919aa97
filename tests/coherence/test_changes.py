"""A qubit that changes is said to, and one that only turns is not said to decay."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spectral import Changing, Noise, Qubit, flicker

import labdd
from labdd._strategies.coherence.changes import find_change
from labdd._strategies.coherence.points import Readings, Repeats, Sample
from labdd._strategies.coherence.trains import Train
from labdd.sims import Device

SHOTS = 4_000_000


def qubit(t1=200e-6, amplitude=4e3):
    return Qubit(Noise(flicker(amplitude, 10, 1e8)), t1=t1)


@pytest.mark.parametrize(
    ("later", "start", "end", "what", "kept"),
    [
        ({"t1": 100e-6}, 0.25, np.inf, "along z became faster", "after"),
        ({"t1": 400e-6}, 0.8, np.inf, "along z became slower", "before"),
        ({"amplitude": 8e3}, 0.55, 0.8, "became faster for a while", "before"),
    ],
    ids=["early", "late", "passing"],
)
def test_a_change_is_dated_and_the_results_keep_to_one_side(later, start, end, what, kept):
    before, after = qubit(), qubit(**later)
    found = labdd.coherence(
        Changing(before, after, start * SHOTS, end * SHOTS), shots=SHOTS, max_pulses=64
    )
    (said,) = found.events.message[found.events.message.str.contains("qubit changed")]
    first, last = (int(n.replace(",", "")) / SHOTS for n in re.findall(r"[\d,]{7,}", said))
    assert first <= start <= last < first + 0.2
    assert what in said and f"from {kept} that" in said
    truth = before if kept == "before" else after
    assert found.t1 == pytest.approx(truth.t1, abs=3 * found.t1_error)
    assert found.times.t2.tolist() == pytest.approx(
        list(map(truth.t2, found.times.pulses, found.times.t2)), rel=0.15
    )
    known = found.spectrum.dropna(subset="density")
    assert len(known) > 8 and "pulse errors" not in set(found.spectrum.note[:10])
    assert known.density.tolist() == pytest.approx(truth.noise.density(known.frequency), rel=0.4)


@pytest.mark.parametrize("seed", range(20))
def test_no_rotation_changes_the_lengths(seed):
    rng = np.random.default_rng(seed)
    exact = Rotation.random(rng=rng).as_matrix() @ np.diag([0.5, 0.5, 0.8])
    train = Train("XY8", None, (), 1, 8, 1e-6, 8e-6)
    samples = [Sample(train, 10_000, exact + rng.normal(0, 0.01, (3, 3))) for _ in range(4)]
    (point,) = Readings(samples, range(4)).points
    assert (point.across, point.along) == pytest.approx((0.5, 0.8), abs=0.02)


@pytest.mark.parametrize(("family", "error"), [("CPMG", 0.03), ("XY4", 0.12)])
def test_strong_pulses_turn_the_state_and_shorten_nothing(family, error):
    keys = {"t1": "50 us", "t2": "60 us", "flip_error": error}
    device = Device(keys, labdd.Timing(100e-9, 40e-9, z="none"))
    times = labdd.coherence(device, shots=1_000_000, families=[family], max_pulses=64).times
    trains = times[times.family == family]
    assert trains.pulses.tolist() == [8, 16, 32, 64]
    assert trains.t2.between(50e-6, 68e-6).all()
    assert trains.note.str.contains("turn").any()


@pytest.mark.statistical
def test_shot_noise_alone_is_almost_never_called_a_change():
    """Few shots, so that no margin helps, and a noise that is 20% above what is believed."""
    rng, alarms = np.random.default_rng(0), 0
    names = ["free", "Hahn", "XY8", "XY8"] * 3
    trains = [Train(name, None, (), 1, k, 1e-6, 1e-5) for k, name in enumerate(names)]
    for _ in range(500):
        repeats = []
        for train, places in zip(trains, rng.permutation(240).reshape(12, 20), strict=True):
            shots = rng.choice([50.0, 200.0], 20)
            lengths = rng.normal(rng.uniform(0.3, 0.8), 1.2 / np.sqrt(shots), (2, 20))
            repeats.append(Repeats(train, places, shots, *lengths))
        readings = SimpleNamespace(repeats=repeats, variance=1.0, stretch=range(240))
        alarms += find_change(readings) is not None
    assert alarms <= 1
