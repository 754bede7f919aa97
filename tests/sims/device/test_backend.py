"""The device model as a backend: its keys, its shots and its drift."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from labdd import Batch, InputError, SequenceSpace, Timing
from labdd._sequences.families import members
from labdd._study.study import load_study
from labdd.sims import Device
from labdd.sims._device.settings import DeviceSettings

SPACE = SequenceSpace("signed_xy", 16)


def batch(count=8, space=SPACE, **options):
    return Batch(space, space.sample(count, np.random.default_rng(0)), **options)


@pytest.mark.parametrize("z", ["channel", "composite", "frame"])
@pytest.mark.parametrize("mirror", [True, False])
def test_a_perfect_qubit_is_returned_by_any_sequence(z, mirror):
    space = SequenceSpace(["I", "X", "-Y", "Z", "-Z", "P30"], 10, mirror)
    device = Device({}, Timing(50e-9, 20e-9, "gaussian", z=z))
    assert device.evaluate(batch(20, space, cycles=3)).values.max() < 1e-12


def test_a_frame_change_is_idle_and_a_z_pulse_over_rotates():
    space = SequenceSpace("pauli", 4, mirror=False)
    zs, idle = (Batch(space, space.parse(text)[None]) for text in ("ZIZI", "IIII"))
    qubit = {"detuning": "100 kHz", "flip_error": 0.05}
    frame, channel = (Device(qubit, Timing(50e-9, 20e-9, z=z)) for z in ("frame", "channel"))
    assert frame.evaluate(zs).values == pytest.approx(frame.evaluate(idle).values)
    angle = 2 * np.pi * (0.05 + 100e3 * 200e-9)
    assert channel.evaluate(zs).values == pytest.approx(np.sin(angle / 2) ** 2)


def test_every_family_lasts_as_long_as_the_candidates():
    space, device = SequenceSpace("xy", 40), Device({"t2": "10 us"}, Timing(100e-9, 1e-12))
    found = members(space, device.plays, sweep=True)
    assert len({member.space.stretch for member in found}) > 3
    for member in found:
        score = device.evaluate(Batch(member.space, np.array([member.indices]))).values
        assert score == pytest.approx((1 - np.exp(-0.4)) / 2, rel=1e-4)


def test_shots_are_unbiased_and_their_errors_honest_with_asymmetric_readout():
    device = Device({"preset": "transmon", "readout_error": [0.03, 0.15]})
    one = Batch(SPACE, np.tile(SPACE.parse("X Y X Y Y X Y X"), (600, 1)), cycles=16)
    exact, noisy = device.evaluate(one), device.evaluate(replace(one, shots=200, seed=1))
    pulls = (noisy.values - exact.values) / noisy.errors
    assert abs(pulls.mean()) < 0.2
    assert pulls.std() == pytest.approx(1, abs=0.1)
    chi = device.process_matrix(replace(one, shots=200)).mean(axis=0)
    assert chi == pytest.approx(device.process_matrix(one)[0], abs=0.004)


def test_a_batch_depends_only_on_its_seed_and_the_shots_before_it():
    late = batch(shots=100, seed=3, shots_before=10**8)
    used = Device("transmon")
    used.evaluate(batch(shots=100, cycles=4))
    assert (used.evaluate(late).values == Device("transmon").evaluate(late).values).all()
    assert (used.evaluate(replace(late, seed=4)).values != used.evaluate(late).values).any()


def test_drift_starts_at_zero_and_reaches_its_stated_size():
    space = SequenceSpace("xy", 2)
    device = Device({"drift": "1 kHz", "drift_shots": 1000}, 1e-6)
    scores = [
        device.evaluate(Batch(space, np.zeros((1, 1), int), shots_before=shots)).values[0]
        for shots in [0, 1, *range(10_000, 1_500_000, 7001)]
    ]
    hertz = np.arcsin(np.sqrt(scores)) / (np.pi * 2e-6)
    assert hertz[:2].max() < 5
    assert np.sqrt(np.mean(hertz[2:] ** 2)) == pytest.approx(1000, rel=0.2)


def test_any_key_overrides_the_preset_and_changes_the_fingerprint():
    keys = {"kind": "device", "preset": "Transmon"}
    plain = DeviceSettings.model_validate(keys)
    changed = DeviceSettings.model_validate(keys | {"t1": "1 ms", "readout_error": "0.1"})
    assert (changed.t1, changed.t2, changed.readout_error) == (1e-3, plain.t2, (0.1, 0.1))
    assert plain.timing() == Device("transmon").timing
    assert Device("transmon").fingerprint == plain.build().fingerprint
    assert changed.build().fingerprint != plain.build().fingerprint


@pytest.mark.parametrize(
    ("qubit", "message"),
    [
        ({"preset": "transmon", "t1": "10 us"}, "t2 is 150 µs.*Use 20 µs or less"),
        ({"readout_error": [0.5, 0.6]}, "readout_error.*no contrast"),
        ({"flicker_band": ["1 MHz", "1 kHz"]}, "flicker_band is 1e.06 Hz to 1000 Hz"),
        ({"t1": "100"}, "t1 is '100'. It has no unit"),
        ({"t2star": "1 us"}, "Did you mean t2_star"),
        ("fluxonium", "preset is 'fluxonium'.*nv_centre"),
        ({"t2_star": "1 ps"}, "too many times t2_star.*fewer cycles"),
    ],
)
def test_a_mistake_is_named(qubit, message):
    with pytest.raises(InputError, match=message):
        Device(qubit, 1e-7).evaluate(batch())


@pytest.mark.parametrize("preset", ["transmon", "nv_centre", "silicon_dot"])
def test_each_presets_example_tells_xy8_from_idling(preset):
    study = load_study(Path(__file__).parents[3] / "examples" / f"{preset}.yaml")
    assert (study.backend.preset, study.backend.z) == (preset, "none")
    indices = np.array([study.space.parse(text) for text in ("XYXYYXYX" * 2, "I" * 16)])
    with study.open_backend() as device:
        scores = device.evaluate(
            Batch(study.space, indices, study.measure.cycles, study.measure.shots)
        )
    assert scores.values[1] - scores.values[0] > 10 * scores.errors.max()
