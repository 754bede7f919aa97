"""SCPI, the server's life, and faults."""

import socket
from contextlib import suppress

import numpy as np
import pytest
import pyvisa
from pyvisa import VisaIOError

from labdd import InputError
from labdd.sims import VirtualRig

PERFECT = {"norm": 0, "bath_qubits": 1}


def connect(address):
    return pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n")


def test_long_and_short_forms_any_case_and_compound_messages(lab):
    lab.awg.write("source2:voltage:level:immediate:amplitude 0.75;OFFS 0.1;:outp2 ON")
    assert lab.awg.ask("SoUr2:VoLt?;:SOUR2:VOLT:OFFS?;*OPC?;:OUTPUT2:STATE?;:VOLT?").split(";") == [
        "7.5000000000E-01",
        "1.0000000000E-01",
        "1",
        "1",
        "5.0000000000E-01",
    ]
    assert lab.rig.transcript[-1] == ("awg", ":VOLT?")


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("SOURC1:VOLT 1", -113),
        ("SOUR9:VOLT 1", -114),
        ("SOUR1:VOLT 1.6", -222),
        ("SOUR1:VOLT nan", -222),
        ("SOUR1:VOLT", -109),
        ("SOUR1:VOLT one", -104),
        ("CLOC:SOUR ATOMIC", -224),
        ('MMEM:DEL "missing"', -256),
        ('MMEM:DEL "open', -102),
        ('MMEM:DATA "f",#210short', -161),
        ("AWGC:RUN", -221),
        ("SLIS:NAME? MIN", -222),
        ("Ω?", -113),
    ],
)
def test_a_mistake_goes_to_the_error_queue(message, code):
    with VirtualRig(PERFECT, readout=None) as rig, connect(rig.addresses["awg"]) as awg:
        awg.write_raw(message.encode())
        assert [int(awg.query("SYST:ERR?").split(",")[0]) for _ in range(2)] == [code, 0]


@pytest.mark.parametrize("ending", [b"", b"\n"])
@pytest.mark.parametrize("size", [10, 2**22 - 23, 2**22])
def test_a_block_may_hold_newlines_and_span_writes(size, ending):
    with VirtualRig(PERFECT) as rig, connect(rig.addresses["awg"]) as awg:
        awg.write_raw(b'MMEM:DATA "f",#7%07d' % size + b"\n" * size + ending)
        assert awg.query("MMEM:CAT?").endswith(f'"f,,{size}"')


def test_it_listens_on_loopback_until_it_is_closed():
    with VirtualRig(PERFECT, awg=None) as rig:
        assert list(rig.addresses) == ["readout"]
        host, port = rig.addresses["readout"].split("::")[1].split(",")
        assert host == "127.0.0.1"
        client = socket.create_connection((host, int(port)))
        with connect(rig.addresses["readout"]) as lockin:
            assert "SR860" in lockin.query("*IDN?")
    with client, pytest.raises(ConnectionError):
        client.recv(1)


@pytest.mark.parametrize(
    ("keys", "models", "message"),
    [
        ({}, {"awg": "AWG70002A"}, "no AWG 'AWG70002A'. Use AWG5208 or AWG5014C"),
        ({"faults": 2}, {}, "faults is 2"),
        ({"wiring": {"drive": "50"}}, {}, "wiring.drive is '50'. It has no unit"),
        ({"wiring": {"drvie": 1}}, {}, "wiring.drvie is not a known key"),
    ],
)
def test_a_mistake_in_its_keys_is_named(keys, models, message):
    with pytest.raises(InputError, match=message):
        VirtualRig(keys, **models)


def test_a_late_reply_answers_the_next_question_until_the_device_is_cleared(lab):
    lab.rig.inject("late_reply")
    with pytest.raises(VisaIOError, match="Timeout"):
        lab.awg.ask("*OPC?")
    assert lab.awg.ask("*IDN?") == "1"
    lab.awg.device_clear()
    assert lab.awg.ask("*OPC?") == "1"


@pytest.mark.parametrize(("kind", "kept"), [("disconnect", "1"), ("reboot", "0")])
def test_the_connection_drops_and_a_reboot_forgets(lab, kind, kept):
    lab.load([lab.shot(0)])
    lab.rig.inject(kind, at="start")
    with pytest.raises(ConnectionError):
        lab.play()
    with connect(lab.rig.addresses["awg"]) as awg:
        assert awg.query("SLIS:SIZE?") == awg.query("OUTP1?") == kept


@pytest.mark.parametrize("readout", ["SR860", "34465A"])
def test_faults_of_the_triggers(make_lab, readout):
    lab = make_lab(readout=readout)
    lab.load([lab.shot(0)], [100])
    for kind, count in (("lost_trigger", 99), ("extra_trigger", 101), ("overload", 100)):
        lab.rig.inject(kind)
        readings = lab.measure(200)
        assert (len(readings), readings.max() > 10) == (count, kind == "overload")
    assert lab.rig.faults == {"lost_trigger": 1, "extra_trigger": 1, "overload": 1}


@pytest.mark.parametrize(("kind", "code"), [("short_block", -161), ("error", -310)])
def test_a_failed_upload_queues_an_error(lab, kind, code):
    lab.rig.inject(kind, at="upload")
    lab.load([lab.shot(0)])
    assert (lab.error(), lab.awg.sequenceList) == (code, [])


def test_a_reply_is_cut_short(make_lab):
    lab = make_lab(readout="34465A")
    lab.load([lab.shot(0)], [100])
    lab.rig.inject("short_block")
    assert len(lab.measure(100)) == 50


def test_faults_are_seeded_and_do_not_grow_with_polling():
    def struck(polls):
        keys = PERFECT | {"faults": 0.2, "fault_kinds": ["timeout"]}
        with VirtualRig(keys) as rig, connect(rig.addresses["readout"]) as lockin:
            for _ in range(200):
                with suppress(VisaIOError):
                    lockin.write("CAPTURESTART ONE, SAMP")
                for _ in range(polls):
                    with suppress(VisaIOError):
                        lockin.query("CAPTUREBYTES?")
            return rig.faults

    assert struck(1) == struck(3)
    assert np.isclose(struck(1)["timeout"], 80, atol=25)
