"""Where the instruments' manuals say that a plain driver would go wrong."""

import tempfile
from types import SimpleNamespace

import pytest

import labdd
from labdd._cli import main
from labdd.instruments._vendors import keysight, owner
from labdd.instruments._vendors.tektronix import AWG5014C
from labdd.sims._virtual import awg5208

SETUP_OF_A_5014 = {
    "SOURce2:SKEW": 1.5e-9,
    "SOURce1:PDELay:HOLD": "DEL",
    "SOURce1:DELay": 2e-9,
    "SOURce1:MARKer1:DELay": 5e-10,
    "AWGControl:DC2:VOLTage:OFFSet": 1.25,
    "AWGControl:DC1:STATe": 1,
    "INSTrument:COUPle:SOURce": "PAIR",
    "AWGControl:CLOCk:DRATe": 4,
    "SOURce1:ROSCillator:SOURce": "EXT",
    "SOURce1:ROSCillator:TYPE": "VAR",
    "SOURce1:ROSCillator:FREQuency": 100e6,
    "SOURce1:ROSCillator:MULTiplier": 10,
    "OUTPut2:FILTer:FREQuency": 100e6,
    "SOURce4:VOLTage:AMPLitude": 0.5,
    "SOURce4:MARKer2:VOLTage:HIGH": 2.5,
}


def test_a_load_keeps_the_setup_of_an_awg5014(lab):
    lab = lab("perfect", "AWG5014C")
    for header, value in SETUP_OF_A_5014.items():  # Behind the driver's cache, as from the panel.
        lab.awg.write(f"{header} {value}")
    before = [lab.awg.ask(f"{header}?") for header in SETUP_OF_A_5014]
    assert lab.awg.get_error().startswith("0,")
    assert lab.measure() == 0 and not lab.faults
    assert [lab.awg.ask(f"{header}?") for header in SETUP_OF_A_5014] == before
    assert len(lab.sent("SOURCE2:SKEW ")) == 1  # It was in the file, so it never lapsed.


def test_an_awg5014_gets_no_more_waveforms_than_the_least_that_it_may_hold(lab):
    lab = lab("perfect", "AWG5014C")
    player = lab.rig._acquisition.player
    assert isinstance(player, AWG5014C)
    assert player.limits().waveforms <= lab.virtual._awg.limits.waveforms == 16_200


@pytest.mark.parametrize(
    ("options", "path", "refusal"),
    [
        (["SEQ"], "DCHB", "the AWG's limit is 0.375 V"),
        (["SEQ", "DC"], "DCHB", None),
        (["SEQ", "HV"], "DCHV", None),
        (["SEQ", "DC"], "ACD", "AC-coupled path"),
    ],
)
def test_the_range_of_an_awg5208_follows_its_options_and_path(lab, options, path, refusal):
    lab = lab("perfect", "AWG5208", sim={"awg_options": options}, tomography_width="7 ns")
    for channel in (1, 2, 3):
        lab.awg.write(f"OUTPut{channel}:PATH {path}")
    if refusal is None:
        assert lab.measure() == 0 and lab.awg.ch1.awg_amplitude() == 1.429
    else:
        with pytest.raises(labdd.InputError, match=refusal):
            lab.measure()
        assert not lab.sent("MMEMORY:DATA")


def test_an_awg5208_with_no_sequencer_is_named(lab):
    lab = lab("perfect", "AWG5208", sim={"awg_options": ["DC"]}, retries=0)
    with pytest.raises(labdd.BackendError, match=r"\(SEQ\) is not among its options: DC"):
        lab.measure()


def test_the_template_plays_on_a_base_model_with_a_marker_above_ttl(study):
    simulation = {"kind": "bath", "norm": 0, "bath_qubits": 1, "awg_options": ["SEQ"]}
    path = study(simulation=simulation | {"wiring": {"trigger_threshold": "2.4 V"}})
    assert main(["score", str(path), "XY" * 8, "--virtual"]) == 0


def test_a_marker_below_the_trigger_level_is_named(lab):
    lab = lab("perfect", "AWG5208", sim={"wiring": {"trigger_threshold": "2.4 V"}}, retries=0)
    with pytest.raises(labdd.BackendError, match="marker's high level: a TTL input needs 2 V"):
        lab.measure()


def test_a_sample_rate_that_comes_late_and_rounded_is_no_fault(lab):
    rate = 1.234567891e9
    keys = {"slot": 48 / rate, "amplitude": 1e-8 * rate / 48, "readout_time": 24_000 / rate}
    lab = lab("perfect", "AWG5208", sample_rate=rate, **keys)
    assert lab.measure() == 0 and not lab.faults
    assert lab.awg.sample_rate() != pytest.approx(rate, rel=1e-9)


def test_a_sample_rate_that_would_spoil_the_timing_is_a_fault(lab, monkeypatch):
    monkeypatch.setattr(awg5208, "np", SimpleNamespace(float32=lambda rate: 1.0005 * rate))
    lab = lab("perfect", "AWG5208", retries=0)
    with pytest.raises(labdd.BackendError, match="sample_rate was set to"):
        lab.measure()


def test_the_multimeter_is_triggered_no_faster_than_it_follows(lab):
    lab = lab("perfect", readout="34465A", reset_time="10 us")
    assert lab.measure() == 0 and not lab.faults
    assert any("each shot waits 180 µs, where reset_time is 10 µs" in n for _, n in lab.notes)
    assert lab.backend.overhead == pytest.approx(200e-6)


@pytest.mark.parametrize("readout", ["SR860", "34465A"])
def test_a_readout_that_is_slow_to_stop_or_to_arm_is_awaited(lab, readout):
    lab = lab("perfect", readout=readout)
    lab.virtual._readout.lag = 0.2
    assert lab.measure() == 0 and not lab.faults


def test_a_multimeter_that_never_shows_as_armed_is_given_time(lab, monkeypatch):
    monkeypatch.setattr(keysight, "_WAITING_FOR_TRIGGER", 0)
    monkeypatch.setattr(keysight, "_ARMING_TIME", 0.2)
    lab = lab("perfect", readout="34465A")
    lab.virtual._readout.lag = 0.02
    assert lab.measure() == lab.measure() == 0 and not lab.faults


def test_the_lock_ins_advanced_filter_is_off_during_a_run(lab):
    lab = lab("perfect", discriminator="average")
    lab.meter.adv_filter("ON")
    assert abs(lab.measure()) < 0.02 and not lab.faults
    assert lab.meter.adv_filter() == "OFF"
    lab.rig.close()
    assert lab.meter.adv_filter() == "ON"


@pytest.mark.parametrize("fixed", [None, 1])
def test_the_multimeter_is_not_left_on_a_range_chosen_for_no_signal(lab, fixed):
    lab = lab("perfect", readout="34465A", sim={"wiring": {"excited": "800 mV"}})
    if fixed:
        lab.meter.range(fixed)
    assert lab.measure() == 0 and not lab.faults
    assert lab.meter.range() == (fixed or 10)
    assert any("Set `range`" in text for _, text in lab.notes) == (not fixed)


def test_readings_are_taken_without_a_fetch_from_an_aborted_run(lab):
    lab = lab("perfect", readout="34465A")
    assert lab.measure() == 0
    assert lab.sent("R?") and not lab.sent("FETC")


def test_accounts_with_their_own_temporary_folders_share_a_lock(monkeypatch, tmp_path):
    address = f"TCPIP0::{tmp_path.name}.invalid::inst0::INSTR"
    lock = owner.claim(address)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(labdd.InputError, match="in use by another"):
        owner.claim(address.replace("TCPIP0", "TCPIP"))
    lock.release()
    monkeypatch.setenv("PUBLIC", str(tmp_path.parent))
    assert owner.shared_folder("win32") == tmp_path.parent
