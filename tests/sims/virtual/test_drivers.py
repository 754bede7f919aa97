"""The unmodified QCoDeS drivers, through PyVISA, in every pairing."""

import logging

import numpy as np
import pytest

PAIRS = [("AWG5208", "SR860"), ("AWG5208", "34465A"), ("AWG5014C", "SR865A")]


@pytest.mark.parametrize(("awg", "readout"), [*PAIRS, ("AWG5014C", "34465A")])
def test_a_pi_pulse_flips_the_qubit(make_lab, awg, readout):
    lab = make_lab(awg, readout)
    lab.load([lab.shot(0), lab.shot(0.25), lab.shot(0.125)], go_to=[0, 0, 1])
    ones = (lab.measure(3000) > 0.5).reshape(-1, 3).mean(axis=0)
    assert ones == pytest.approx([0, 1, 0.5], abs=0.05)
    assert ones[:2].tolist() == [0, 1]
    assert lab.error() == 0


@pytest.mark.parametrize(("awg", "readout"), PAIRS)
def test_every_parameter_of_a_snapshot_is_answered(make_lab, caplog, awg, readout):
    lab = make_lab(awg, readout)
    with caplog.at_level(logging.WARNING):
        lab.awg.snapshot(update=True)
        lab.meter.snapshot(update=True)
    # The lock-in's buffers are the driver's own, and empty before a capture.
    assert [m for m in caplog.messages if "_buffer" not in m] == []
    assert lab.error() == 0
    assert int(lab.meter.ask("*ESR?")) == 128


def test_the_list_route_of_the_5014_shares_waveforms(make_lab):
    lab = make_lab("AWG5014C")
    for name, volts in (("ground", 0), ("flip", 0.25)):
        w = lab.shot(volts)
        lab.awg.send_waveform_to_list(2 * w[0], w[3], 0 * w[3], name)
    lab.awg.clock_freq(1e9)
    lab.awg.run_mode("SEQ")
    lab.awg.sequence_length(3)
    for element, name in enumerate(["flip", "ground", "flip"], 1):
        lab.awg.set_sqel_waveform(name, 1, element)
    lab.awg.set_sqel_loopcnt(2, 2)
    lab.awg.ch1.state(1)
    assert np.rint(lab.measure(10)).tolist() == [1, 0, 0, 1]
