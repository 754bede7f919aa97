"""The virtual rig knows only the bytes that reach it, so agreement tests the whole path."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import chdtrc

import labdd
from labdd._sequences.families import LAB_FAMILIES, members
from labdd.instruments._experiment.plan import Plan
from labdd.instruments._vendors.tektronix import AWG5208

GOOD = "XYXYYXYX"
SHORT = {"tomography_width": "7 ns"}


def agree(pulls):
    return np.abs(pulls).max() < 4.5 and chdtrc(len(pulls), np.sum(pulls**2)) > 1e-3


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
@pytest.mark.parametrize("readout", ["SR860", "SR865A", "34465A"])
def test_every_pairing_agrees_with_the_dry_run(lab, awg, readout):
    lab = lab(awg=awg, readout=readout, **SHORT)
    assert agree(lab.pulls(lab.batch(GOOD, random=7, cycles=5)))
    assert not lab.faults


@pytest.mark.parametrize(("awg", "carrier"), [("AWG5208", "0"), ("AWG5014C", "50 MHz")])
def test_a_round_of_many_spaces_is_one_upload_and_each_shot_keeps_its_own(lab, awg, carrier):
    sim = {"wiring": {"intermediate_frequency": carrier}}
    lab = lab(awg=awg, sim=sim, intermediate_frequency=carrier, **SHORT)
    spaces = [
        labdd.SequenceSpace("xy", 4, False, stretch=3),
        lab.space,
        labdd.SequenceSpace([0, 30, 210], 6, False, stretch=Fraction(3, 2)),
        labdd.SequenceSpace("pauli", 16, stretch=8),
    ]
    batches = [
        lab.batch(space=space, random=2, cycles=cycles, shots=shots)
        for space, cycles, shots in zip(spaces, (1, 9, 4, 3), (60, 120, 60, 60), strict=True)
    ]
    lab.backend.open(lab.space)
    exact, found = list(map(lab.exact, batches)), list(lab.backend.evaluate_round(batches))
    assert np.ptp(np.concatenate(exact)) > 0.3
    assert agree(np.ravel([(s.values - e) / s.errors for s, e in zip(found, exact, strict=True)]))
    assert len(lab.sent("MMEMORY:DATA")) == lab.backend.count_uploads(batches) == 1
    assert lab.virtual._awg.sequencer.shots == sum(n for n, _ in lab.backend.round_cost(batches))


def test_spaces_share_what_surrounds_their_cycles_and_the_strongest_sets_the_range(lab):
    lab = lab("perfect", z="composite")
    spaces = [labdd.SequenceSpace("xy", 8, stretch=k) for k in range(1, 21)]
    batches = [lab.batch(space=space, random=1, shots=5) for space in (*spaces, lab.space)]
    lab.backend.open(spaces[0])
    assert not any(scores.values.any() for scores in lab.backend.evaluate_round(batches))
    program = lab.rig._acquisition._loaded
    assert program.peaks == pytest.approx((0.5, 0.5)) and len(program.waveforms) < 2 * 21


def test_cycles_below_and_across_the_shortest_waveform(lab):
    lab = lab(awg="AWG5208", **SHORT)
    batches = [lab.batch(GOOD, "XYXYXYXY", random=3, cycles=n) for n in (1, 3, 4, 7, 70)]
    assert agree(np.concatenate([lab.pulls(batch) for batch in batches]))


@pytest.mark.parametrize("carrier", ["0", "50 MHz"])
@pytest.mark.parametrize(("stretch", "cycles"), [(2501, 3), (75_001, 1)])
def test_long_waits_take_steps_and_little_memory(lab, carrier, stretch, cycles):
    sim = {"wiring": {"intermediate_frequency": carrier}, "time_unit": 1e-6 * stretch}
    lab = lab(awg="AWG5208", sim=sim, intermediate_frequency=carrier, **SHORT)
    space = labdd.SequenceSpace(["I", "X", "Y"], 8, False, stretch=stretch)
    batch = lab.batch("XYXYYXYX", "XIIYIXII", "IIIIIIII", space=space, cycles=cycles, shots=30)
    assert np.ptp(lab.exact(batch)) > 0.1
    assert agree(lab.pulls(batch))
    program = lab.rig._acquisition._loaded
    assert sum(map(len, program.waveforms)) < 1e6


@pytest.mark.parametrize(
    ("keys", "gates", "mirror", "cycles"),
    [
        ({"width": "20 ns", "amplitude": "500 mV"}, "signed", False, 5),
        ({"shape": "gaussian", "amplitude": "467.1 mV"}, "pauli", True, 5),
        ({"z": "composite", "channel_z": None}, "signed", False, 3),
        ({"z": "frame", "channel_z": None}, "pauli", False, 3),
        ({"intermediate_frequency": "-35.9375 MHz"}, [0, 30, 90, 210], False, 5),
        ({"intermediate_frequency": "50 MHz", "sample_rate": 1.2e9}, {"random": 5}, True, 2),
    ],
    ids=["narrow", "gaussian", "composite", "frame", "phases", "tilted"],
)
def test_pulses_agree_with_the_dry_run(lab, keys, gates, mirror, cycles):
    wiring = {"intermediate_frequency": keys.get("intermediate_frequency", "0")}
    lab = lab(sim={"wiring": wiring}, tomography_width="5 ns", **keys)
    space = labdd.SequenceSpace(gates, 16, mirror)
    assert agree(lab.pulls(lab.batch(space=space, random=10, cycles=cycles)))


def test_drag_agrees_with_the_dry_run(lab):
    """On two levels DRAG is pure error. Long π/2 pulses keep it out of the tomography."""
    keys = {"shape": "drag", "drag": "2 ns", "amplitude": "467.1 mV", "tomography_width": "2 us"}
    lab = lab("perfect", **keys)
    batch = lab.batch(space=labdd.SequenceSpace("xy", 16, False), random=8)
    assert lab.exact(batch).max() > 0.02
    assert agree(lab.pulls(batch))


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
def test_other_channels_markers_and_delays(lab, awg):
    wiring = {"i": 4, "q": 1, "z": 2, "trigger_channel": 2, "trigger_marker": 2}
    keys = {"channel_i": 4, "channel_q": 1, "channel_z": 2, "marker_channel": 2, "marker": 2}
    times = {"readout_delay": "3 ns", "readout_time": "100 us", "reset_time": "1 ms"}
    lab = lab(awg=awg, sim={"wiring": wiring}, **keys, **times, **SHORT)
    assert agree(lab.pulls(lab.batch(random=6, cycles=40)))
    assert lab.virtual.outputs == [1, 2, 4]


@pytest.mark.parametrize("z", ["channel", "composite", "frame"])
def test_a_noiseless_qubit_returns_all_six_states_for_every_gate_set(lab, z):
    lab = lab("perfect", z=z)
    sets = ["pauli", "xy", "signed", "signed_xy", [0, 30, 45, 200]]
    for gates in [*sets, {"random": 4}] if z == "channel" else sets[::2]:
        for mirror, cycles in ((True, 1), (False, 13)):
            space = labdd.SequenceSpace(gates, 6, mirror)
            batch = lab.batch(space=space, random=3, cycles=cycles, shots=10)
            assert not lab.evaluate(batch).values.any(), (gates, mirror)


def test_a_noiseless_qubit_returns_all_six_states_for_every_family(lab):
    lab = lab("perfect", width="20 ns", amplitude="500 mV")
    played = set()
    for length in (128, 120):
        space = labdd.SequenceSpace("pauli", length)
        lab.backend.open(space)
        for member in {m.family: m for m in members(space, lab.backend.plays)}.values():
            if member.family not in played:
                played.add(member.family)
                batch = labdd.Batch(member.space, np.array([member.indices]), 3, 10)
                assert not lab.backend.evaluate(batch).values.any(), member.family
    assert played >= {*LAB_FAMILIES, "DD4", "DD8", "EDD8", "CDD16", "CDD32", "CDD64"}


def test_swapped_i_and_q_break_the_agreement(lab):
    lab = lab(sim={"wiring": {"i": 2, "q": 1}}, **SHORT)
    assert np.abs(lab.pulls(lab.batch(GOOD, random=11, cycles=5, shots=600))).max() > 8


def test_a_wrong_sign_in_the_mirror_breaks_the_agreement(lab, monkeypatch):
    lab = lab(**SHORT)
    batch = lab.batch(GOOD, random=11, cycles=5)
    exact = lab.exact(batch)
    monkeypatch.setattr(labdd.SequenceSpace, "expand", lambda _, rows: np.c_[rows, rows[:, ::-1]])
    scores = lab.evaluate(batch)
    assert np.abs((scores.values - exact) / scores.errors).max() > 8


def test_a_shot_off_by_one_breaks_the_agreement(lab, monkeypatch):
    """Only the scored shots are shifted here. A shift of all of them is caught as a fault."""
    split = Plan.split

    def shifted(*arguments):
        scored, references = split(*arguments)
        return np.roll(scored, 1), references

    monkeypatch.setattr(Plan, "split", shifted)
    lab = lab(**SHORT)
    assert np.abs(lab.pulls(lab.batch(GOOD, random=11, cycles=5, shots=400))).max() > 6


@pytest.mark.statistical
@pytest.mark.parametrize("discriminator", ["threshold", "average"])
def test_the_standard_error_is_the_scatter_between_batches(lab, discriminator):
    sim = {"readout_error": 0.05, "wiring": {"noise": "5 mV"}}
    lab = lab(sim=sim, discriminator=discriminator, **SHORT)
    batch = lab.batch(GOOD, random=3, cycles=4, shots=25)
    pulls = np.array([lab.pulls(batch) for _ in range(20)])
    assert 0.8 < pulls.std() < 1.2
    assert abs(pulls.mean()) < 0.4


def test_the_process_matrix_agrees(lab):
    lab = lab(**SHORT)
    batch = lab.batch(space=labdd.SequenceSpace("pauli", 16, False), random=2, shots=2000)
    lab.backend.open(batch.space)
    chi = lab.backend.process_matrix(batch)
    exact = lab.dry_run().process_matrix(replace(batch, shots=None))
    assert np.abs(exact.imag).max() > 0.04
    assert np.abs(chi - exact).max() < 0.03
    assert np.allclose(np.trace(chi, axis1=1, axis2=2), 1)


@pytest.mark.parametrize(("sequences", "shots"), [(1, 1), (3, 211), (70, 5)])
def test_the_shot_cost_is_what_was_played(lab, sequences, shots):
    lab = lab("perfect", readout="34465A")
    batch = lab.batch(random=sequences, shots=shots)

    def played():
        return sum(int(text.split()[1]) - 16 for text in lab.sent("TRIGGER:COUNT "))

    assert np.isfinite(lab.evaluate(batch).errors).all()
    cost = lab.backend.shot_cost(sequences, shots)
    assert played() == cost
    if sequences < 10:
        lab.backend.process_matrix(batch)
        assert played() == 3 * cost


@pytest.mark.parametrize(
    "limit", [{"steps": 60}, {"memory": 50_000}, {"waveforms": 33}, {"repeats": 2, "steps": 150}]
)
def test_batches_are_split_to_fit_the_awg(lab, monkeypatch, limit):
    limits, load, programs = AWG5208.limits, AWG5208.load, []
    monkeypatch.setattr(AWG5208, "limits", lambda self: replace(limits(self), **limit))
    monkeypatch.setattr(AWG5208, "load", lambda self, p: (programs.append(p), load(self, p)))
    lab = lab(awg="AWG5208", **SHORT)
    batch = lab.batch(GOOD, random=3, cycles=21, shots=25)
    assert agree(lab.pulls(batch))
    assert len(programs) > 1
    assert "steps" not in limit or abs(lab.backend.count_uploads([batch]) - len(programs)) <= 1
    for program in programs:
        used = {
            "steps": len(program.steps),
            "memory": sum(map(len, program.waveforms)),
            "waveforms": 3 * len(program.waveforms),
            "repeats": max(repeats for _, repeats in program.steps),
        }
        assert all(used[key] <= most for key, most in limit.items())


def test_batches_are_split_to_fit_the_readout(lab):
    lab = lab(readout="34465A", **SHORT)
    assert agree(lab.pulls(lab.batch(GOOD, random=3, cycles=4, shots=2000)))
    assert len(lab.sent("R?")) == 2
    assert len(lab.sent("MMEMORY:DATA")) == 1
