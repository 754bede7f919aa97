"""What the samples do to the qubit: the virtual rig against the dry run of the same keys."""

import numpy as np
import pytest

from labdd import Batch, SequenceSpace, Timing
from labdd.sims._virtual import evolver
from labdd.sims._virtual.settings import BathSimulation, DeviceSimulation

SPACE = SequenceSpace("pauli", 60)
SEQUENCE = SPACE.parse("XYXZXYXIXYXZXYXIZXZYZXZIZXZYZX")
BATH = {"kind": "bath", "seed": 1, "time_unit": 4e-5, "readout_error": 0.02}
DEVICE = {"kind": "device", "preset": "transmon", "t2_star": 5e-6, "readout_error": [0.02, 0.1]}
READOUT = [(25_000, 0, 0, 0, 1), (5000, 0, 0, 0, 0)]


def cycle(timing, frequency=0.0):
    """2,400 samples, which is a whole number of periods at 50 MHz."""
    volts = np.zeros((4, 2400))
    for pulse in timing.train(SPACE, SEQUENCE):
        start, width = round(pulse.start * 1e9), round(pulse.width * 1e9)
        volts[:3, start : start + width] = timing.rates(pulse, width).T / (2 * np.pi * 50e6)
    iq = (volts[0] + 1j * volts[1]) * np.exp(2j * np.pi * frequency * 1e-9 * np.arange(2400))
    return np.array([iq.real, iq.imag, volts[2], volts[3]])


def flips(lab, waveform, cycles, shots=40_000):
    lab.load([waveform, lab.waveform(*READOUT)], repeats=[cycles, 1], go_to=[0, 1])
    return np.mean(lab.measure(shots) > 0.5)


@pytest.mark.parametrize(
    ("keys", "awg", "readout", "shape", "frequency"),
    [
        (BATH, "AWG5208", "SR860", "square", 0),
        (BATH, "AWG5014C", "34465A", "square", 50e6),
        (BATH | {"flip_error": 0.02}, "AWG5208", "SR860", "gaussian", -50e6),
        (DEVICE | {"flicker": 5e4}, "AWG5208", "SR860", "gaussian", 50e6),
        (DEVICE | {"hyperfine": 1e6}, "AWG5014C", "SR865A", "square", 0),
    ],
)
def test_shots_agree_with_the_dry_run(make_lab, keys, awg, readout, shape, frequency):
    timing, cycles = Timing(40e-9, 40e-9, shape), 12
    kind = BathSimulation if keys["kind"] == "bath" else DeviceSimulation
    (chi,) = kind(**keys).dry_run(timing).process_matrix(Batch(SPACE, SEQUENCE[None], cycles))
    to_one = np.array([0, 1, 1j, 0])  # ⟨1|σ|0⟩
    excited = (to_one @ chi @ to_one.conj()).real
    false_one, false_zero = np.broadcast_to(keys["readout_error"], 2)
    expected = false_one + (1 - false_one - false_zero) * excited
    lab = make_lab(awg, readout, **keys, wiring={"intermediate_frequency": frequency})
    assert 0.03 < excited < 0.45
    assert flips(lab, cycle(timing, frequency), cycles) == pytest.approx(
        expected, abs=4 * np.sqrt(expected * (1 - expected) / 40_000)
    )


@pytest.mark.parametrize(("length", "flipped"), [(2400, 1), (2405, 0.5), (2410, 0)])
def test_a_phase_jump_at_a_repeat_shows(make_lab, length, flipped):
    lab = make_lab(wiring={"intermediate_frequency": "50 MHz"})
    half_pi, phase = np.zeros((4, length)), 2 * np.pi * 0.05 * np.arange(40)
    half_pi[:2, :40] = 0.125 * np.cos(phase), 0.125 * np.sin(phase)
    assert flips(lab, half_pi, 2, shots=2000) == pytest.approx(flipped, abs=0.04)


def test_the_qubit_is_held_reset_until_it_is_driven_and_then_decays(make_lab):
    lab = make_lab(kind="device", t1="24 us")
    idle, flip = np.zeros((4, 2400)), lab.waveform((40, 0.25, 0, 0, 0))
    lab.load([idle, flip, idle, lab.waveform(*READOUT)], [50, 1, 10, 1], [0, 0, 0, 1])
    assert np.mean(lab.measure(20_000) > 0.5) == pytest.approx(np.exp(-1), abs=0.015)


@pytest.mark.parametrize(("bits", "flipped"), [(15, 1), (12, 0)])
def test_a_drive_under_half_a_step_of_the_dac_is_lost(lab, bits, flipped):
    weak = np.zeros((4, 2400))
    weak[0] = 0.5 / 16383 * 3
    lab.load([weak, lab.waveform(*READOUT)], repeats=[46, 1], go_to=[0, 1])
    lab.awg.ch1.resolution(bits)
    assert np.mean(lab.measure(200) > 0.5) == pytest.approx(flipped, abs=0.02)


def test_miswirings(lab):
    lab.load([lab.shot(0.25)], repeats=[2000])
    lab.rig.rewire(drive="25 MHz")
    assert np.mean(lab.measure(2000)) == pytest.approx(0.5, abs=0.04)
    lab.rig.rewire(i=0)
    assert lab.measure(2000).max() < 0.2
    lab.rig.rewire(trigger_marker=0)
    lab.arm(2000)
    lab.play()
    assert lab.count() == 0


def test_a_full_cache_forgets_and_changes_no_shot(make_lab, monkeypatch):
    waveform = cycle(Timing(40e-9, 40e-9))
    roomy = flips(make_lab(**BATH), waveform, 5, shots=2000)
    monkeypatch.setattr(evolver, "_CACHE_BYTES", 50_000)
    assert flips(make_lab(**BATH), waveform, 5, shots=2000) == roomy
