"""The presets that a seed draws, and the keys of a bench's faults."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import qutip

from labdd import Batch, InputError, SequenceSpace, Timing
from labdd._sequences.families import phases
from labdd._study.study import load_study
from labdd.sims import Device
from labdd.sims._device.settings import DeviceSettings

BENCHES = ["flawed_mixer", "broad_ensemble", "carbons"]
STORAGE = Fraction(2048, 10**7)


def family(device, name, repeats, **options):
    degrees = phases(name)
    distinct = sorted(set(degrees))
    stretch = STORAGE / len(degrees) / repeats / Fraction(device.timing.slot)
    space = SequenceSpace(distinct, len(degrees), mirror=False, stretch=stretch)
    return Batch(space, np.array([[distinct.index(d) for d in degrees]]), repeats, **options)


@pytest.mark.parametrize(
    ("preset", "fingerprint"),
    [
        ("transmon", "2c265ea465ce408e"),
        ("nv_centre", "02f39f67d6ad3415"),
        ("silicon_dot", "3499b971758041dd"),
    ],
)
def test_stored_runs_keep_their_fingerprints(preset, fingerprint):
    assert Device(preset).fingerprint == fingerprint
    assert Device({"preset": preset, "iq_skew": 1}).fingerprint != fingerprint


@pytest.mark.parametrize("preset", BENCHES)
def test_a_seed_draws_a_bench_and_a_study_draws_the_same(preset):
    first, second = (Device({"preset": preset, "seed": seed}) for seed in (0, 7))
    assert first.snapshot() | {"seed": 7} != second.snapshot()
    study = DeviceSettings.model_validate({"kind": "device", "preset": preset, "seed": "7"}).build()
    assert (study.fingerprint, study.timing) == (second.fingerprint, second.timing)
    assert (study.timing.width, study.timing.z) == (40e-9, "none")


def test_the_example_states_no_space_and_has_no_z_line():
    study = load_study(Path(__file__).parents[3] / "examples" / "flawed_mixer.yaml")
    assert study.space is None
    with study.open_backend() as device:
        assert device.fingerprint == Device("flawed_mixer").fingerprint
        assert device.plays(SequenceSpace("signed_xy", 8))
        assert not device.plays(SequenceSpace("pauli", 8))


def test_a_key_overrides_one_draw_and_a_snapshot_states_the_bench():
    bench = Device({"preset": "flawed_mixer", "seed": 3})
    assert Device(bench.snapshot()).fingerprint == bench.fingerprint
    mended = Device({"preset": "flawed_mixer", "seed": 3, "echo": 0})
    assert mended.snapshot() == bench.snapshot() | {"echo": 0}
    assert Device(mended.snapshot()).fingerprint == mended.fingerprint


@pytest.mark.parametrize(
    ("preset", "least", "most"), [("flawed_mixer", 5, 12), ("broad_ensemble", 1, 1.15)]
)
def test_only_the_mixer_keeps_a_well_spaced_ur12_from_the_floor(preset, least, most):
    pulses, storage = np.arange(100, 2000), float(STORAGE)
    wander = (2 * np.pi * 30e3 * storage / pulses) ** 2 * storage / (24 * 5e-6)
    floor, device = (1e-5 * pulses + wander).min(), Device(preset)
    best = min(device.evaluate(family(device, "UR12", n)).values[0] for n in range(50, 80))
    assert least < best / floor < most


def test_the_eight_carbons_match_qutip_on_all_nine_spins():
    device = Device({"preset": "carbons", "wander": 0, "pulse_error": 0})

    def on(k, operator):
        return qutip.expand_operator(operator, [2] * 9, k, dtype="CSR")

    one, x, y, z = on(0, qutip.num(2)), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    nuclei = np.pi * sum(
        (432e3 + along * one) * on(k, z) + across * one * on(k, x)
        for k, (along, across) in enumerate(device.snapshot()["carbons"], start=1)
    )
    wait = (-1j * (1.6e-6 - 40e-9) / 2 * nuclei).to("dense").expm()
    first, second = (
        wait * (-1j * (40e-9 * nuclei + np.pi / 2 * on(0, axis))).to("dense").expm() * wait
        for axis in (x, y)
    )
    whole = np.linalg.matrix_power((second * first).full(), 64)
    expected = 1 - np.linalg.norm(whole[:256, :256] + whole[256:, 256:]) ** 2 / 1024
    assert expected > 0.01
    assert device.evaluate(family(device, "XY4", 32)).values == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("preset", BENCHES)
def test_a_score_does_not_depend_on_its_batch(preset):
    device, space = Device(preset), SequenceSpace("signed_xy", 22)
    batch = Batch(space, space.sample(200, np.random.default_rng(0)), cycles=5)
    together = device.evaluate(batch).values
    for k in (0, 77, 199):
        alone = device.evaluate(replace(batch, indices=batch.indices[k : k + 1])).values
        assert alone == pytest.approx(together[k], abs=1e-6)


def test_shots_on_a_spread_drive_are_unbiased_and_their_errors_honest():
    device = Device("broad_ensemble")
    batch = family(device, "XY16", 64)
    noisy = [device.evaluate(replace(batch, shots=100, seed=seed)) for seed in range(200)]
    exact = device.evaluate(batch).values
    pulls = np.array([(scores.values - exact) / scores.errors for scores in noisy])
    assert abs(pulls.mean()) < 0.25
    assert pulls.std() == pytest.approx(1, abs=0.15)


def test_pulses_keep_their_least_spacing():
    device = Device("carbons")
    at, under = (SequenceSpace("xy", 8, stretch=Fraction(n, 1600)) for n in (1000, 999))
    assert device.plays(at)
    assert not device.plays(under)
    with pytest.raises(InputError, match="999 ns apart, but min_spacing is 1 µs"):
        device.open(under)
    composite = Device("carbons", Timing(2e-6, 40e-9, z="composite"))
    assert not composite.plays(SequenceSpace("pauli", 8))


@pytest.mark.parametrize(
    ("qubit", "message"),
    [
        ({"echo": 0.03}, "echo is set, but echo_delay is not"),
        ({"wander": "1 kHz"}, "wander is set, but wander_time is not"),
        ({"carbons": [["1 kHz", "2 kHz"]]}, "carbons is set, but larmor is not"),
        ({"preset": "carbons", "carbons": [["10", "2 kHz"]]}, "carbons.0.0 is '10'.*no unit"),
        ({"preset": "carbons", "seed": "one"}, "seed is 'one'"),
        ({"iq_gain": 3}, "iq_gain is 3.*less than 1"),
        ({"leakage": "0.002"}, "leakage is '0.002'.*no unit"),
    ],
)
def test_a_mistake_is_named(qubit, message):
    with pytest.raises(InputError, match=message):
        Device(qubit, 1e-6)
