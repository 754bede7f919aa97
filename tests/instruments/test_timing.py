"""The samples themselves, and what is refused rather than rounded."""

from fractions import Fraction

import numpy as np
import pytest

import labdd
from labdd._sequences.families import members
from labdd.instruments import Limits, RigBackend
from labdd.instruments._experiment.plan import tomography_shots
from labdd.instruments._experiment.tomography import SURVIVAL
from labdd.instruments._rig.instrument import validated
from labdd.instruments._samples.render import renderers

KEYS = {"slot": "40 ns", "amplitude": "250 mV", "channel_z": 3}
LIMITS = Limits(volts=0.75, min_samples=2400)


def render(space, sequence, cycles=1, limits=LIMITS, **keys):
    """The samples and marker of the shot that prepares +x."""
    renderer = renderers(validated(KEYS | keys), limits)(space)
    batch = labdd.Batch(space, space.parse(sequence)[None], cycles)
    shot = renderer.steps(*tomography_shots(batch, renderer.setup.timing(), SURVIVAL[:1]))
    assert all(len(w) >= limits.min_samples and len(w) % limits.granularity == 0 for w, _ in shot)
    volts = np.hstack([np.tile(waveform.volts, repeats) for waveform, repeats in shot])
    return volts, np.hstack([np.tile(waveform.marker, repeats) for waveform, repeats in shot])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"slot": "40.3 ns"}, "slot is 40.3 ns, but the AWG runs at 1 GS/s. Use 40 ns or 41 ns."),
        ({"slot": "0.4 ns"}, "Use 1 ns."),
        ({"slot": 40}, "Lower the sample_rate"),
        ({"slot": "40"}, "It has no unit"),
        ({"width": "25 ns"}, "between samples at 1 GS/s. Use 24 ns or 26 ns."),
        ({"width": "41 ns"}, "longer than the slot"),
        ({"readout_time": "1000.5 ns"}, "Use 1 µs or 1.001 µs."),
        ({"intermediate_frequency": "30 MHz"}, "Use 25 MHz or 31.25 MHz."),
        ({"intermediate_frequency": "500 MHz"}, "Use less than 500 MHz."),
        ({"slot": "41 ns", "z": "composite"}, "Use 40 ns or 42 ns."),
        ({"channel_z": None}, "channel_z is missing"),
        ({"channel_q": 1}, "channel_q is 1, which is taken"),
        ({"channel_z": 9}, "the AWG has 3 channels"),
        ({"marker": 2}, "has 1 markers"),
        ({"amplitude": None}, "amplitude is missing"),
        ({"amplitde": "1 V"}, "Did you mean amplitude"),
    ],
)
def test_refusals_name_the_key_and_a_remedy(keys, message):
    with pytest.raises(labdd.InputError) as refusal:
        render(labdd.SequenceSpace("pauli", 4), "XY", **keys)
    assert message in str(refusal.value)


@pytest.mark.parametrize("cycles", [1, 14, 15, 16, 31, 45])
@pytest.mark.parametrize("limits", [LIMITS, Limits(volts=1, min_samples=250, granularity=16)])
def test_no_padding_falls_between_preparation_and_analysis(cycles, limits):
    volts, marker = render(labdd.SequenceSpace("pauli", 4), "XZ", cycles, limits)
    driven = np.flatnonzero(volts.any(axis=0))
    assert len(driven) == driven[-1] + 1 - driven[0] == 20 + 160 * cycles + 20
    high = np.flatnonzero(marker)
    assert (high[0], len(high), high[-1] + 1 - high[0]) == (driven[-1] + 1, 20_000, 20_000)
    assert len(marker) - 1 - high[-1] >= 100_000


def test_idle_gates_keep_their_slot_and_signs_survive():
    space = labdd.SequenceSpace("signed", 8)
    keys = {"width": "20 ns", "amplitude_q": "200 mV", "amplitude_z": "-100 mV"}
    volts, _ = render(space, "X I -Y Z", **keys)
    start = np.flatnonzero(volts.any(axis=0))[0] + 10
    slots = volts[:, start : start + 320].reshape(3, 8, 40)
    expected = [
        [0.25, 0, 0, 0, 0, 0, 0, -0.25],
        [0, 0, -0.2, 0, 0, 0.2, 0, 0],
        [0, 0, 0, -0.1, 0.1, 0, 0, 0],
    ]
    assert np.allclose(slots[:, :, 10:30], np.array(expected)[..., None])
    assert not slots[:, :, :10].any() and not slots[:, :, 30:].any()


@pytest.mark.parametrize("cycles", [1, 47])
def test_the_carrier_is_continuous_across_steps_and_shots(cycles):
    space = labdd.SequenceSpace("pauli", 4, mirror=False)
    plain, marker = render(space, "XYXY", cycles)
    volts, shifted = render(space, "XYXY", cycles, intermediate_frequency="43.75 MHz")
    carrier = np.exp(2j * np.pi * 0.04375 * np.arange(volts.shape[1] + 1))
    assert carrier[-1] == pytest.approx(1)
    envelope = (volts[0] + 1j * volts[1]) / carrier[:-1]
    length = 40 + 160 * cycles
    assert np.allclose(
        envelope[: shifted.argmax()][-length:],
        (plain[0] + 1j * plain[1])[: marker.argmax()][-length:],
        atol=1e-6,
    )


def test_families_last_as_long_as_candidates_or_are_left_out():
    keys = {"width": "20 ns"}
    backend = RigBackend("station.yaml", **KEYS | keys)
    space = labdd.SequenceSpace("pauli", 32)
    found = {member.family: member for member in members(space, backend.plays, sweep=True)}
    assert {"KDD", "XY4", "UR10"} <= set(found) and "UR6" not in found
    for member in found.values():
        volts, marker = render(member.space, member.space.format(member.indices), 2, **keys)
        assert marker.argmax() - np.flatnonzero(volts.any(axis=0))[0] == 10 + 2 * 1280 + 10
    assert not backend.plays(labdd.SequenceSpace("xy", 128, stretch=Fraction(1, 4)))


def test_z_is_never_played_on_a_line_that_the_study_does_not_name():
    backend = RigBackend("station.yaml", slot="40 ns", amplitude="250 mV")
    assert backend.plays(labdd.SequenceSpace("xy"))
    assert not backend.plays(labdd.SequenceSpace("pauli"))
