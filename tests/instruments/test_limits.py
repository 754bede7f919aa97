"""Limits bound the volts that leave the AWG, and `plays` knows them in advance."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from qcodes.parameters import DelegateParameter
from qcodes.validators import Numbers

import labdd
from labdd.instruments import Limits
from labdd.instruments._vendors.srs import LockIn
from labdd.instruments._vendors.tektronix import AWG5208

BOTH = pytest.mark.parametrize(("awg", "span"), [("AWG5208", "awg_amplitude"), ("AWG5014C", "amp")])


def refused(lab, message):
    with pytest.raises(labdd.InputError, match=message):
        lab.measure()
    assert not lab.sent("MMEMORY:DATA") and lab.parked


@BOTH
@pytest.mark.parametrize("shown", [{"scale": 2}, {"scale": 0.5}, {"offset": 0.1}, {"step": 0.1}])
def test_a_stations_units_do_not_change_the_volts(lab, awg, span, shown):
    lab = lab("perfect", awg, max_amplitude="250 mV")
    lab.awg.ch1.parameters[span](1.2)
    for key, value in shown.items():
        setattr(lab.awg.ch1.parameters[span], key, value)
    assert lab.measure() == 0
    assert lab.virtual._awg.outputs()[1].amplitude == 0.5


@BOTH
@pytest.mark.parametrize("how", ["plain", "scaled", "delegated"])
def test_a_limit_holds_although_the_awg_was_left_at_the_needed_range(lab, awg, span, how):
    lab = lab("perfect", awg)
    parameter = lab.awg.ch2.parameters[span]
    parameter(0.5)
    if how == "delegated":
        parameter = lab.awg.add_parameter("drive", DelegateParameter, source=parameter)
    if how != "plain":
        parameter.scale = 1e-3
    parameter.vals = Numbers(0, 0.3 if how == "plain" else 300)
    refused(lab, "refuses 0.5:" if how == "plain" else "refuses 500")


@BOTH
def test_a_lower_limit_widens_the_range_and_not_the_pulses(lab, awg, span):
    lab = lab("perfect", awg)
    lab.awg.ch1.parameters[span].vals = Numbers(0.7, 1)
    assert lab.measure() == 0
    assert lab.virtual._awg.outputs()[1].amplitude == 0.7


@pytest.mark.parametrize(
    ("name", "scale", "message"),
    [("awg_amplitude", 10, r"refuses 0\.05 \(0\.5 before"), ("sample_rate", 1e9, "its scale")],
)
def test_a_scale_that_leaves_no_valid_value_is_named_and_not_retried(lab, name, scale, message):
    lab = lab("perfect", "AWG5208")
    (lab.awg.parameters | lab.awg.ch1.parameters)[name].scale = scale
    refused(lab, message)
    assert not lab.faults


@BOTH
def test_a_coupled_channel_keeps_its_limit(lab, awg, span):
    lab = lab("perfect", awg)
    lab.awg.write("INSTrument:COUPle:SOURce PAIR")
    lab.awg.ch4.parameters[span].vals = Numbers(0, 0.3)
    refused(lab, "ch4.* refuses 0.5")


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
@pytest.mark.parametrize("scale", [None, 100])
def test_an_offset_counts_against_max_amplitude(lab, awg, scale):
    lab = lab("perfect", awg, max_amplitude="300 mV")
    lab.awg.write("SOURce2:VOLTage:OFFSet -0.1")
    lab.awg.ch2.offset.scale = scale
    refused(lab, "offset of -0.1 V, so pulses of 0.25 V would reach 0.35 V")


@pytest.mark.parametrize(
    ("name", "header"), [("offset", "VOLTage:OFFSet"), ("marker1_high", "MARKer1:VOLTage:HIGH")]
)
def test_a_level_that_was_left_beyond_its_limit_is_not_put_out(lab, name, header):
    lab = lab("perfect", "AWG5208")
    lab.awg.write(f"SOURce1:{header} 1.5")
    lab.awg.ch1.parameters[name].vals = Numbers(0, 1.2)
    refused(lab, f"{name} refuses 1.5.*was left so")


def test_an_added_external_signal_cannot_be_bounded(lab):
    lab = lab("perfect", "AWG5014C", max_amplitude="300 mV")
    lab.awg.write('SOURce1:COMBine:FEED "ESIG"')
    refused(lab, "adds an external signal")


def test_a_rigs_own_limit_holds_in_a_stations_units(lab):
    lab = lab("perfect", max_amplitude="200 mV")
    lab.rig.max_amplitude.scale = 1e-3
    assert lab.rig.max_amplitude() == 200
    refused(lab, "max_amplitude is 0.2 V")
    lab.rig.max_amplitude(250)
    assert lab.measure() == 0
    lab.rig.amplitude.vals = Numbers(0, 0.1)
    with pytest.raises(labdd.InputError, match="amplitude is beyond its limits"):
        lab.rig.infidelity()


@pytest.mark.parametrize("limit", [None, "station", "offset"])
def test_stronger_gates_are_offered_only_within_the_limits(lab, limit):
    lab = lab("perfect", "AWG5208", z="composite", max_amplitude="550 mV")
    if limit == "station":
        lab.awg.ch1.awg_amplitude.vals = Numbers(0.25, 0.6)
    if limit == "offset":
        lab.awg.ch1.offset(0.1)
    lab.backend.open(labdd.SequenceSpace("xy", 16))
    assert lab.backend.plays(labdd.SequenceSpace("xy", 8, stretch=2))
    assert lab.backend.plays(labdd.SequenceSpace("pauli", 16)) == (limit is None)
    assert not lab.virtual.outputs


def test_plays_is_true_exactly_where_a_measurement_works(lab, monkeypatch):
    limits = AWG5208.limits
    small = {"memory": 60_000, "granularity": 16, "repeats": 4}
    monkeypatch.setattr(AWG5208, "limits", lambda self: replace(limits(self), **small))
    lab = lab("perfect", "AWG5208", z="none", readout_time="26 us")
    lab.backend.open(labdd.SequenceSpace("xy", 16))
    playable = {(2, 1), (4, Fraction(3, 2)), (4, 100)}
    others = {
        (4, Fraction(1, 2)),
        (4, Fraction(41, 40)),
        (6, Fraction(4, 3)),
        (2, Fraction(21, 20)),
    }
    for length, stretch in sorted(playable | others | {(4, 187), (4, 1000)}):
        space = labdd.SequenceSpace("xy", length, stretch=stretch)
        batch = lab.batch(space=space, random=1, cycles=33, shots=10)
        assert lab.backend.plays(space) == ((length, stretch) in playable), (length, stretch)
        if (length, stretch) in playable:
            assert not lab.backend.evaluate(batch).values.any()
        else:
            with pytest.raises(labdd.InputError):
                lab.backend.evaluate(batch)


def test_asking_about_long_slots_renders_none_and_sends_nothing(lab):
    lab = lab("perfect")
    lab.backend.open(lab.space)
    before, space = lab.virtual.transcript, labdd.SequenceSpace("pauli", 4, stretch=25_000)
    assert lab.backend.plays(space)
    assert "_slots" not in vars(lab.backend._renderer(space)) and lab.virtual.transcript == before


def test_whole_numbers_may_be_floats(lab, monkeypatch):
    monkeypatch.setattr(LockIn, "capacity", 1e3)
    monkeypatch.setattr(
        AWG5208, "limits", lambda _: Limits(volts=1, min_samples=2.4e3, repeats=1e2, memory=np.inf)
    )
    lab = lab("perfect", "AWG5208", channel_q=np.float64(2), retries=3.0)
    lab.rig.cycles.vals = Numbers(1, 1e6)  # As a Station's `limits` do.
    for name, value in (("cycles", 0.1 * 3 * 1e4), ("shots", np.float32(50)), ("marker", 1.0)):
        lab.rig.parameters[name](value)
        assert type(lab.rig.parameters[name]()) is int
    assert lab.rig.infidelity() == 0
    for name in ("cycles", "shots", "channel_z"):
        with pytest.raises(ValueError, match=r"2\.5 is not a whole number"):
            lab.rig.parameters[name](2.5)
    with pytest.raises(labdd.InputError, match=r"Limits\.steps is 2\.5"):
        Limits(volts=1, steps=2.5)
