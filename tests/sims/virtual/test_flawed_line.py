"""A bench's faults act on the samples that reach the virtual rig as they do in the device."""

from contextlib import closing
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from labdd import Batch, SequenceSpace, Timing
from labdd.instruments import Rig, RigBackend
from labdd.sims._virtual.evolver import Evolver, Frame, Play, Stretch
from labdd.sims._virtual.settings import DeviceSimulation

SPACE = SequenceSpace("signed_xy", 12)
SEQUENCE = SPACE.parse("X Y I -X Y Y")
ECHO = {"echo": 0.04, "echo_phase": 130, "detuning": 2e5}
BASEBAND = Frame(1e-9, Fraction(0))


def rates(timing):
    samples = np.zeros((round(timing.cycle(SPACE) * 1e9), 3))
    for pulse in timing.train(SPACE, SEQUENCE):
        start, width = round(pulse.start * 1e9), round(pulse.width * 1e9)
        samples[start : start + width] = timing.rates(pulse, width)
    return samples


def dry_run(simulation, timing, cycles):
    (chi,) = simulation.dry_run(timing).process_matrix(Batch(SPACE, SEQUENCE[None], cycles))
    to_one = np.array([0, 1, 1j, 0])  # ⟨1|σ|0⟩
    excited, (false_one, false_zero) = (to_one @ chi @ to_one.conj()).real, simulation.readout_error
    return false_one + (1 - false_one - false_zero) * excited


@pytest.mark.parametrize(
    ("keys", "slot", "tolerance"),
    [
        ({"preset": "flawed_mixer"}, 200, 1e-5),
        ({"preset": "flawed_mixer", "seed": 1, "t1": 1e-4}, 40, 1e-5),
        ({"preset": "switched_paths"}, 200, 1e-5),
        ({"preset": "broad_ensemble"}, 200, 2e-3),
        ({"preset": "carbons"}, 1200, 1e-5),
        ({"pulse_error": 1e-3}, 100, 1e-5),
        (ECHO | {"echo_delay": 12.5e-9}, 50, 5e-4),  # Half a sample moves it by 0.02.
        (ECHO | {"echo_delay": 130e-9}, 50, 1e-5),
        (ECHO | {"echo_delay": 1.5e-6}, 50, 1e-5),
    ],
)
def test_a_shot_has_the_chance_that_the_device_gives(keys, slot, tolerance):
    simulation, timing = DeviceSimulation(kind="device", **keys), Timing(slot * 1e-9, 40e-9)
    cycle, evolver = rates(timing), Evolver(simulation.qubit())
    expected = dry_run(simulation, timing, 8)
    assert expected > simulation.readout_error[0] + 0.002
    # However the AWG's steps divide the samples, an echo carries over.
    cut = slot // 2 + 15
    pieces = (Play(Stretch(cycle[:cut]), 0, 1), Play(Stretch(cycle[cut:]), 0, 1))
    for shot in ((Play(Stretch(cycle), 0, 8),), (*pieces, Play(Stretch(cycle), 0, 7))):
        assert evolver.reads_one(shot, BASEBAND, 0) == pytest.approx(expected, abs=tolerance)


def test_an_intermediate_frequency_moves_the_leak_off_resonance():
    evolver = Evolver(DeviceSimulation(kind="device", leakage="100 kHz").qubit())
    wait = (Play(Stretch(np.zeros((250, 3))), 0, 20),)
    assert evolver.reads_one(wait, BASEBAND, 0) == pytest.approx(1, abs=1e-6)
    assert evolver.reads_one(wait, Frame(1e-9, Fraction(1, 20)), 0) < 1e-5


@pytest.mark.parametrize("milliseconds", [31, 50, 80, 1000])
def test_a_shot_too_long_for_a_grid_of_detunings_dephases_and_relaxes(milliseconds):
    evolver = Evolver(DeviceSimulation(kind="device", t2_star="1.5 us", t1="50 ms").qubit())
    half = Play(Stretch(np.array([[np.pi / 2e-9, 0, 0]])), 0, 1)
    wait = Play(Stretch(np.zeros((1000, 3))), 0, 1000 * milliseconds)
    assert evolver.reads_one((half, wait, half), BASEBAND, 0) == pytest.approx(0.5, abs=5e-3)
    left = np.exp(-milliseconds / 50)
    assert evolver.reads_one((half, half, wait), BASEBAND, 0) == pytest.approx(left, abs=1e-4)


def test_a_flawed_mixer_behind_the_instruments(make_lab):
    keys, timing = {"kind": "device", "preset": "flawed_mixer"}, Timing(200e-9, 40e-9)
    lab, expected = make_lab(**keys), dry_run(DeviceSimulation(**keys), timing, 12)
    sound = DeviceSimulation(**keys, iq_gain=0, iq_skew=0, leakage=0, echo=0)
    assert abs(expected - dry_run(sound, timing, 12)) > 0.03
    cycle = np.vstack([rates(timing).T / (2 * np.pi * 50e6), np.zeros(2400)])
    readout = lab.waveform((25_000, 0, 0, 0, 1), (5000, 0, 0, 0, 0))
    lab.load([cycle, readout], repeats=[12, 1], go_to=[0, 1])
    assert np.mean(lab.measure(40_000) > 0.5) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "fault",
    [
        {"iq_gain": 0.02},
        {"iq_skew": 2},
        {"leakage": "25 kHz", "leakage_phase": 70},
        {"echo": 0.03, "echo_delay": "10 ns", "echo_phase": 130},
        {"drive_spread": 0.02},
        {"pulse_error": 3e-3},
        {"carbons": [["55 kHz", "60 kHz"], ["-20 kHz", "40 kHz"]], "larmor": "432 kHz"},
    ],
    ids=lambda fault: next(iter(fault)),
)
def test_a_rig_measures_each_fault_as_the_dry_run_does(make_lab, fault):
    """The qubit is otherwise perfect, so a rig that missed the fault would score 0."""
    lab = make_lab(kind="device", **fault)
    pulses = {"slot": "200 ns", "width": "40 ns", "amplitude": "250 mV", "z": "none"}
    times = {"tomography_width": "7 ns", "readout_time": "20 us", "reset_time": "10 us"}
    space = SequenceSpace("signed_xy", 12, mirror=False)
    texts = ("X Y " * 6, "X -X " * 6, "Y " * 12, "X I I I I I " * 2)
    batch = Batch(space, np.array([space.parse(text) for text in texts]), 4)
    with closing(Rig("bench", lab.awg, lab.meter, **pulses, **times)) as rig:
        backend = RigBackend(rig)
        backend.open(space)
        scores = backend.evaluate(replace(batch, shots=1000))
    exact = DeviceSimulation(kind="device", **fault).dry_run(backend.timing).evaluate(batch).values
    assert (exact > 10 * scores.errors + 0.05).any()
    assert (np.abs(scores.values - exact) < 4 * scores.errors + 0.003).all()
