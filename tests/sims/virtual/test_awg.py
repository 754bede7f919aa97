"""The sequencer, and the AWGs' limits and traps."""

import numpy as np
import pytest
from pyvisa import VisaIOError

BOTH = pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])


def bits(readings):
    return "".join(str(int(reading > 0.5)) for reading in readings)


@BOTH
def test_repeats_go_to_and_an_endless_step(make_lab, awg):
    lab = make_lab(awg)
    zero, one = lab.shot(0), lab.shot(0.25)
    lab.load([one, one, zero, one], repeats=[2, 1, 3, 0], go_to=[3, 0, 0, 0])
    assert bits(lab.measure(10)) == "1100011111"


@BOTH
def test_each_trigger_plays_one_pass_and_a_forced_jump_skips(make_lab, awg):
    lab = make_lab(awg)
    lab.load([lab.shot(0.25), lab.shot(0), lab.shot(0.25)], go_to=[0, 0, 1], waits=[1, 0, 0])
    lab.arm(100)
    lab.play()
    assert (lab.count(), int(lab.awg.ask("AWGC:RST?"))) == (0, 1)
    lab.awg.write("*TRG")
    lab.awg.write("TRIG:IMM")
    (lab.awg.force_jump if lab.is_5208 else lab.awg.sequence_pos)(2)
    assert bits(lab.fetch()) == "10110101"


def test_a_sequence_stops_at_its_end_and_unarmed_shots_are_lost(lab):
    lab.load([lab.shot(0.25)], repeats=[5])
    lab.play()
    lab.arm(5)
    assert (lab.count(), lab.awg.run_state(), lab.rig.playing) == (0, "Stopped", False)


def test_an_endless_drive_with_no_marker_runs_until_it_is_stopped(lab):
    lab.load([lab.waveform((40, 0.1, 0, 0, 0))] * 2, go_to=[0, 1])
    lab.arm(5)
    lab.play()
    assert (lab.count(), lab.awg.run_state(), lab.rig.outputs) == (0, "Running", [1, 2, 3])
    lab.awg.all_output_off(True)
    assert lab.rig.outputs == []


@pytest.mark.parametrize("mistake", ["SOUR1:DAC:RES 16", "OUTP1 OFF"])
def test_a_marker_needs_a_bit_of_the_dac_and_its_channel_on(lab, mistake):
    lab.load([lab.shot(0.25)])
    lab.awg.write(mistake)
    lab.arm(1)
    lab.play()
    assert (lab.count(), lab.error()) == (0, 0)


def test_a_sequence_of_the_same_name_is_not_replaced(lab):
    lab.load([lab.shot(0)], name="same")
    lab.load([lab.shot(0.25)], name="same")
    assert (bits(lab.measure(1)), lab.error()) == ("0", 0)
    lab.awg.clearSequenceList()
    lab.load([lab.shot(0.25)], name="same")
    assert bits(lab.measure(1)) == "1"


def test_a_load_is_overlapped_and_can_outlast_the_timeout(lab):
    lab.load([lab.shot(0)])
    lab.awg.clearSequenceList()
    lab.rig.slow_loads(0.6)
    with lab.awg.timeout.set_to(0.05):
        assert lab.awg.ask('MMEM:OPEN:SASS:SEQ "test.seqx";:SLIS:SIZE?') == "0"
        lab.rig.slow_loads(1000)
        with pytest.raises(VisaIOError, match="Timeout"):
            lab.awg.loadSEQXFile("test.seqx")
    lab.awg.device_clear()
    lab.rig.slow_loads(0.05)
    lab.awg.loadSEQXFile("test.seqx")
    assert len(lab.awg.sequenceList) == 1


@pytest.mark.parametrize(
    ("awg", "table", "code"),
    [
        ("AWG5208", {"repeats": [2**20 + 1]}, -222),
        ("AWG5208", {"go_to": [2]}, -222),
        ("AWG5014C", {"repeats": [65_537]}, -222),
    ],
)
def test_a_table_beyond_the_limits_is_not_loaded(make_lab, awg, table, code):
    lab = make_lab(awg)
    lab.load([lab.shot(0)], **table)
    assert lab.error() == code
    lab.play()
    assert not lab.rig.playing


def test_a_damaged_file_or_a_short_waveform_is_refused(lab):
    lab.awg.sendSEQXFile(b"PK\n\x03;#12", "bad.seqx")
    lab.awg.loadSEQXFile("bad.seqx")
    assert lab.error() == -250
    short = lab.awg.makeWFMXFile(np.zeros(2400), 1).replace(b">2400<", b">2399<")[:-4]
    lab.awg.sendWFMXFile(short, "short.wfmx")
    lab.awg.loadWFMXFile("short.wfmx")
    assert (lab.error(), lab.awg.waveformList) == (-222, [""])


@pytest.mark.parametrize(("samples", "mode"), [(250, "HARD"), (249, "SOFT")])
def test_a_short_element_silently_selects_the_software_sequencer(make_lab, samples, mode):
    lab = make_lab("AWG5014C")
    lab.load([np.zeros((4, samples))])
    assert (lab.awg.get_sq_mode().strip(), lab.error()) == (mode, 0)
