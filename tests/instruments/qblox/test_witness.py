"""q1simulator runs the programs, and the qubit knows only their samples."""

import math
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest
import q1simulator
from scipy.special import erf

import labdd
from labdd.instruments import QbloxBackend
from labdd.instruments._experiment.plan import tomography_shots
from labdd.instruments._experiment.tomography import SURVIVAL
from labdd.instruments._qblox import compiler, keys
from labdd.instruments._qblox.assembly import set_phase
from labdd.sims._virtual.cluster import VirtualCluster

GOOD, BAD = "XYXYYXYX", "IIIIIIII"
# The mean of a Gaussian with σ = width / 4, lowered to zero at its edges, over its peak.
BELL = (math.sqrt(math.pi / 8) * erf(math.sqrt(2)) - math.exp(-2)) / (1 - math.exp(-2))
HANDED = {"gates": [0, 30, 90, 210], "random": 4, "cycles": 5}


def test_the_volts_are_the_closed_forms(cleanup, keys):
    """From the simulator's own public output, with nothing of labdd's stand-in."""
    cluster = q1simulator.Cluster("plain", {1: "QCM", 3: "QRM"}, (1, 0))
    cleanup.callback(cluster.close)
    drive, readout = cluster.module1.sequencer0, cluster.module3.sequencer0
    for sequencer, port, frequency in ((drive, "out0_1", 37e6), (readout, "io0_1", 0)):
        sequencer.connect_sequencer(port)
        sequencer.mod_en_awg(True)
        sequencer.nco_freq(frequency)
    backend = QbloxBackend(drive, readout, readout_delay=30e-9, time_of_flight=150e-9, **keys)
    space = labdd.SequenceSpace(["I", 30, "Y"], 3, mirror=False)
    batch = labdd.Batch(space, np.array([[1, 0, 2]]), cycles=2)
    shot = tomography_shots(batch, backend.timing, SURVIVAL[2:3])[0]._replace(after=())
    backend.take([shot], 2)

    period, volts = 4 + 2000 + 360 + 30 + 400, drive.get_output()
    expected, tone = np.zeros(period, dtype=complex), np.zeros(period)
    for start, degrees in ((20, 30), (140, 90), (200, 30), (320, 90)):
        expected[2004 + start : 2024 + start] = np.exp(1j * np.radians(degrees))
    expected *= 0.4 * 2.5 / 2**0.5 * np.exp(2j * np.pi * 37e-3 * (np.arange(period) - 4))
    tone[-400:] = 0.1 * 0.5 / 2**0.5
    found = volts["I"].data + 1j * volts["Q"].data
    np.testing.assert_allclose(found[: 2 * period], np.tile(expected, 2), atol=1e-3)
    heard = readout.get_output()["I"].data
    np.testing.assert_allclose(heard[: 2 * period], np.tile(tone, 2), atol=1e-3)
    assert not found[2 * period :].any() and len(found) == len(heard)
    windows = [times[1] for times, _, _ in readout.get_acquisition_windows()]
    assert windows == [period - 250, 2 * period - 250]


@pytest.fixture(params=[1, 2])
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(VirtualCluster, "instruction_set", request.param)
    return request.param


@pytest.mark.usefixtures("instruction_set")
def test_a_round_of_many_spaces_is_one_upload_and_each_shot_keeps_its_own(witness, monkeypatch):
    lab, uploads = witness(), []
    monkeypatch.setattr(lab.drive.q1core, "load", _spy(lab.drive.q1core.load, uploads))
    batches = [
        lab.batch(GOOD, BAD, shots=30),
        lab.batch(gates=[0, 30, 210], length=6, random=2, stretch=Fraction(22, 60), shots=60),
        lab.batch(gates="xy", length=4, mirror=True, random=2, stretch=5, cycles=2, shots=30),
    ]
    for batch, scores in zip(batches, lab.backend.evaluate_round(batches), strict=True):
        assert (np.abs(scores.values - lab.exact(batch)) < 3.5 * scores.errors).all()
    assert len(uploads) == lab.backend.count_uploads(batches) == 1 and lab.parked


def test_a_round_is_split_where_its_pulses_overfill_the_memory(witness, monkeypatch):
    """A composite Z in a short slot needs a pulse of its own."""
    monkeypatch.setattr(compiler, "SAMPLES", 80)
    lab, uploads = witness(z="composite"), []
    monkeypatch.setattr(lab.drive.q1core, "load", _spy(lab.drive.q1core.load, uploads))
    stretches = [Fraction(slot, 60) for slot in (26, 30, 34, 38)]
    batches = [lab.batch("XZYZ", gates="pauli", length=4, stretch=k, shots=40) for k in stretches]
    for batch, scores in zip(batches, lab.backend.evaluate_round(batches), strict=True):
        assert (np.abs(scores.values - lab.exact(batch)) < 3.5 * scores.errors).all()
    assert len(uploads) > 1


def test_real_mode_is_refused_with_drag(witness):
    lab = witness(shape="drag", drag=0.2e-9)
    lab.drive.real_mode_en(True)
    with pytest.raises(labdd.InputError, match="real_mode_en is on, so the quadrature"):
        lab.backend.open(labdd.SequenceSpace("xy", 8))


@pytest.mark.parametrize(("length", "slot", "width"), [(4, 18, 8), (2, 26, 16), (9, 12, 8)])
@pytest.mark.usefixtures("instruction_set")
def test_the_fastest_cycles_that_are_accepted_keep_pace(witness, length, slot, width):
    lab = witness(rabi=math.pi / width / 0.4e-9, slot=slot / 1e9, width=width / 1e9, retries=0)
    batch = lab.batch("X" * length, gates="xy", length=length, cycles=150, shots=30)
    assert lab.backend.evaluate(batch).errors.all() and not lab.notes
    assert not lab.backend.plays(
        labdd.SequenceSpace("xy", length, False, stretch=Fraction(slot - 2, slot))
    )


def test_the_newer_instruction_set_needs_the_longer_loop_time(
    witness, monkeypatch, instruction_set
):
    monkeypatch.setattr(keys, "LOOP_TIME", 32)
    lab = witness(rabi=math.pi / 8e-9 / 0.4, slot=16e-9, width=8e-9, retries=0)
    starved = pytest.raises(labdd.BackendError, match="UNDERFLOW")
    with starved if instruction_set == 2 else nullcontext():
        lab.backend.evaluate(lab.batch("XYXY", length=4, cycles=150, shots=30))


@pytest.mark.parametrize("rf", [True, False])
def test_good_and_bad_sequences_score_as_on_the_simulator(witness, rf):
    lab = witness(rf=rf)
    batch = lab.batch(GOOD, BAD, "XXXXXXXX", random=3)
    good, bad, *_ = lab.exact(batch)
    assert good < 0.05 and bad > 0.5
    assert lab.agrees(batch) and not lab.notes and lab.parked


@pytest.mark.parametrize(
    ("setup", "batch"),
    [
        ({"shape": "gaussian", "amplitude": 0.4 / BELL}, {}),
        ({"z": "composite"}, {"gates": "pauli"}),
        ({"z": "frame"}, {"gates": "pauli", "mirror": True}),
        ({}, {"stretch": Fraction(22, 60)}),  # No wait is as short as 1 ns.
        ({"qubit": {"wiring": {"intermediate_frequency": "-37 MHz"}}}, HANDED),
        ({"qubit": {"t1": "2 ms", "detuning": "1 kHz"}}, {"stretch": 2400, "cycles": 1}),
        ({"reset_time": 5e-3, "discriminator": "average"}, {}),
    ],
    ids=["gaussian", "composite", "frame", "close", "modulated", "long slot", "long reset"],
)
def test_other_pulses_and_times_agree(witness, setup, batch):
    lab = witness(**setup)
    shots = 5 if "reset_time" in setup else 60
    assert lab.agrees(lab.batch(**{"random": 3, "shots": shots} | batch)) and not lab.notes


def test_drag_has_the_simulators_sign(witness):
    """On two levels it is pure error. Long π/2 pulses keep it out of the tomography."""
    setup = {"shape": "drag", "amplitude": 0.4 / BELL, "tomography_width": 20e-9}
    lab, other = (witness(drag=drag, **setup) for drag in (0.2e-9, -0.2e-9))
    batch = lab.batch("XX-X-XXX-X-X", "X-XX-XX-XX-X", cycles=1)
    assert np.abs(lab.exact(batch) - other.exact(batch)).max() > 0.15
    assert lab.agrees(batch)


@pytest.mark.usefixtures("instruction_set")
def test_the_timelines_stay_together_repeat_after_repeat(witness):
    lab = witness()
    lab.virtual.every_repeat = True
    assert lab.agrees(lab.batch(GOOD, BAD, shots=25, cycles=1))


def test_a_split_batch_keeps_its_order(witness, monkeypatch):
    monkeypatch.setattr("labdd.instruments._qblox.lab.INSTRUCTIONS", {"QCM": 200, "QRM": 200})
    monkeypatch.setattr(compiler, "BINS", 500)
    lab, uploads = witness(), []
    monkeypatch.setattr(lab.drive.q1core, "load", _spy(lab.drive.q1core.load, uploads))
    assert lab.agrees(lab.batch(GOOD, BAD, random=2, shots=60))
    assert len(uploads) > 3 and max(len(text.splitlines()) for text in uploads) <= 200


def _spy(load, seen):
    return lambda text: (seen.append(text), load(text))


def test_a_wrong_phase_sign_is_caught(witness, monkeypatch):
    lab = witness()
    assert lab.agrees(lab.batch(**HANDED))
    monkeypatch.setattr(compiler, "set_phase", lambda degrees: set_phase(-degrees))
    assert not lab.agrees(lab.batch(**HANDED))


def test_a_lost_bin_is_a_fault_and_never_a_score(witness):
    lab = witness({"faults": 0.7, "seed": 3}, retries=20)
    assert lab.agrees(lab.batch(GOOD, BAD, shots=30))
    assert set(lab.said("fault")) == {"Only 839 of 840 bins hold exactly one shot."}
    lab = witness({"faults": 1}, retries=1)
    with pytest.raises(labdd.BackendError, match=r"bins hold .* after 2 tries"):
        lab.backend.evaluate(lab.batch(GOOD, shots=10))
    assert lab.parked


def test_a_slot_that_would_starve_the_queue_is_refused_and_an_underflow_is_a_fault(
    witness, monkeypatch
):
    lab = witness(rabi=math.pi / 8e-9 / 0.4, slot=8e-9, width=8e-9, retries=0)
    starving, paced = (lab.batch(GOOD, cycles=40, shots=30, stretch=k) for k in (1, Fraction(7, 4)))
    with pytest.raises(labdd.InputError, match=r"run dry\. Use 13 ns or more"):
        lab.backend.evaluate(starving)
    assert lab.agrees(paced)
    monkeypatch.setattr(keys, "LOOP_TIME", 0)
    with pytest.raises(labdd.BackendError, match="UNDERFLOW"):
        lab.backend.evaluate(starving)
    assert lab.parked


def test_an_interrupted_program_is_stopped_and_its_switch_turned_off(witness, monkeypatch):
    lab, seen = witness(), []

    def interrupt(_):
        if not seen and lab.drive.rt_renderer.settings.marker:
            seen.append(lab.drive.run_state)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("time.sleep", interrupt)
        lab.backend.evaluate(lab.batch(GOOD, cycles=100_000))
    assert seen == ["RUNNING"] and lab.parked
    assert lab.agrees(lab.batch(GOOD, BAD, shots=30))


def test_modulation_is_on_only_while_a_program_plays(witness):
    lab = witness()
    lab.drive.mod_en_awg(False)
    assert lab.agrees(lab.batch(GOOD, BAD, shots=30)) and not lab.drive.mod_en_awg()
    assert "divides the output by √2" in lab.said("warning")[0]


def test_check_names_a_wrong_amplitude(witness):
    lab = witness({"flip_error": 0}, amplitude=0.28)
    with pytest.raises(labdd.BackendError, match=r"Try amplitude: 0\.(39|4)\d* instead of 0\.28"):
        lab.backend.check(lab.batch(GOOD))
    assert lab.parked
