"""The lab's settings, waveforms, Station files and open instruments."""

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station

import labdd
from labdd._study.study import load_study
from labdd.instruments import RigBackend

PERFECT = {"kind": "bath", "norm": 0, "bath_qubits": 1}
SHORT = {
    "sequence": {"gates": "xy", "length": 8},
    "optimizer": {"kind": "random", "generation": 3},
    "measure": {"shots": 20},
    "stop": {"evaluations": 3},
    "baselines": [],
    "dataset": False,
}


@pytest.mark.parametrize(
    ("readout", "commands"),
    [
        ("SR860", ["CAPTURECFG 3", "CAPTURELEN 64", "PHAS 12"]),
        ("34465A", ["VOLT:NPLC 1", "TRIG:SOUR BUS", "SAMP:COUN 5", "TRIG:DEL 0.01", "FORM REAL"]),
        ("34465A", ["VOLT:RANG 1", "VOLT:APER 0.1", "TRIG:COUN 7"]),
    ],
)
def test_a_readout_gets_all_its_settings_back(lab, readout, commands):
    def settings():
        held = lab.settings()[1]
        if held.get(("autorange",), 1):  # The range is then the meter's own choice.
            held.pop(("range",), None)
        return held

    lab = lab("perfect", readout=readout)
    for command in commands:
        lab.meter.write(command)
    before = settings()
    assert lab.measure() == 0 and settings() != before
    lab.rig.close()
    assert settings() == before


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
def test_a_channel_that_is_not_played_is_left_as_it_was(lab, awg):
    def fourth():
        return {k: v for k, v in lab.settings()[0].items() if k[1:2] == (4,) and len(k) == 2}

    lab = lab("perfect", awg)
    for command in ("SOURce4:VOLTage:OFFSet 0.2", "SOURce4:VOLTage 0.3", "OUTPut4:STATe 1"):
        lab.awg.write(command)
    before = fourth()
    assert lab.measure() == 0 and lab.virtual.outputs == [1, 2, 3, 4]
    lab.rig.close()
    assert fourth().items() >= before.items() and lab.virtual.outputs == [4]


def test_an_awg5208_keeps_the_labs_sequences_and_does_not_play_them(lab):
    lab = lab("perfect", "AWG5208")
    awg, pulse = lab.awg, np.full((2, 2400), [[0.1], [0]])
    awg.sendSEQXFile(awg.makeSEQXFile([0], [1], [0], [0], [0], [[pulse]], [1], "rabi"), "a.seqx")
    awg.loadSEQXFile("a.seqx")
    for channel in (awg.ch1, awg.ch5):
        channel.setSequenceTrack("rabi", 1)
    awg.ch6.setWaveform(awg.waveformList[0])
    theirs = awg.ch5.assigned_asset(), awg.ch6.assigned_asset()
    assert lab.measure() == lab.measure() == 0 and awg.ch5.assigned_asset() == "N/A"
    lab.rig.close()
    assert len(awg.sequenceList) == 2
    assert (awg.ch5.assigned_asset(), awg.ch6.assigned_asset()) == theirs


@pytest.mark.parametrize("when", ["before", "between"])
def test_an_awg5014_keeps_the_labs_waveforms_until_the_lab_lets_them_go(lab, when):
    lab = lab("perfect", "AWG5014C")
    lab.awg.write('WLISt:WAVeform:NEW "*Sine10",10,INTeger')  # As one of the AWG's own.
    assert when == "before" or lab.measure() == 0
    lab.awg.write('WLISt:WAVeform:NEW "rabi; 2",1000,INTeger')
    lab.virtual._bench.transcript.clear()
    for attempt in (lab.measure, lab.rig.infidelity):
        with pytest.raises(labdd.InputError, match=r"waveforms: rabi; 2\. Save .* erase_waveforms"):
            attempt()
    assert "rabi; 2" in lab.virtual._awg.waveforms and not lab.sent("AWGCONTROL:SRES")
    lab.rig.erase_waveforms(True)
    assert lab.measure() == 0 and "rabi; 2" not in lab.virtual._awg.waveforms


def test_an_earlier_runs_waveforms_are_not_taken_for_the_labs(lab):
    lab = lab("perfect", "AWG5014C")
    lab.awg.write("OUTPut4:STATe 1")
    lab.measure()
    lab.rig.close()
    backend = RigBackend(Station(default=False), awg=lab.awg, readout=lab.meter, **lab.keys)
    backend.open(lab.space)
    assert not backend.evaluate(lab.batch(random=1, shots=25)).values.any()
    backend.close()


def test_a_setting_that_the_lab_changes_between_measurements_outlasts_a_fault(lab):
    lab = lab("perfect", "AWG5208")
    lab.measure()
    lab.awg.write("SOURce1:MARKer1:VOLTage:HIGH 1.5")
    lab.virtual.inject("timeout", at="start")
    assert lab.measure() == 0 and lab.awg.ch1.marker1_high() == 1.5


@pytest.mark.parametrize("with_a_rig", [False, True])
def test_a_run_and_its_resumption_use_open_instruments(lab, study, tmp_path, with_a_rig):
    lab = lab("perfect", "AWG5208")
    if not with_a_rig:
        lab.rig.close()
    station, default = (
        Station(lab.awg, lab.meter, default=False, update_snapshot=False),
        Station.default,
    )
    path = study({"station": None, "awg": lab.awg.name, "readout": lab.meter.name}, **SHORT)
    first = labdd.run(path, tmp_path / "run", station=station)
    assert first.state == "finished" and lab.parked
    count = len(first.evaluations)
    again = labdd.resume(tmp_path / "run", evaluations=count + 12, station=station)
    assert len(again.evaluations) > count and not again.evaluations.score.any() and lab.parked
    assert list(station.components.values()) == [lab.awg, lab.meter] and Station.default is default
    assert lab.awg.run_state() == "Stopped"
    assert not with_a_rig or lab.measure() == 0


def test_a_rig_lends_its_instruments_to_one_run_at_a_time(lab):
    lab = lab("perfect")
    station = Station(default=False)
    one, two = (RigBackend(station, awg=lab.awg, readout=lab.meter, **lab.keys) for _ in range(2))
    one.open(lab.space)
    with pytest.raises(labdd.InputError, match="in use by another"):
        two.open(lab.space)
    one.close()
    two.open(lab.space)
    two.close()


def test_a_rehearsal_leaves_open_instruments_alone(lab, study, tmp_path):
    lab = lab("perfect")
    station = Station(default=False)
    for name, driver in (("awg", lab.awg), ("readout", lab.meter)):
        station.add_component(driver, name, update_snapshot=False)
    before, path = lab.virtual.transcript, study(simulation=PERFECT, **SHORT)
    assert labdd.run(path, tmp_path / "run", mode="virtual", station=station).state == "finished"
    assert lab.virtual.transcript == before


def test_mistakes_with_station_are_named(lab, study, tmp_path):
    lab = lab("perfect")
    with pytest.raises(labdd.InputError, match="The station is a TektronixAWG5014"):
        labdd.run(study(**SHORT), tmp_path / "a", station=lab.awg)
    with pytest.raises(labdd.InputError, match=r"backend\.awg is awg, which the station does not"):
        labdd.run(study(**SHORT), tmp_path / "b", station=Station(default=False))
    with pytest.raises(labdd.InputError, match="either it or station="):
        labdd.resume(tmp_path / "b", lab.backend, station=Station(default=False))


def rehearse(study, old, new):
    station = study(simulation=PERFECT).with_name("station.yaml")
    assert old in station.read_text()
    station.write_text(station.read_text().replace(old, new, 1))
    with load_study(station.with_name("rig.yaml")).open_backend("virtual") as merit:
        return merit.snapshot()


@pytest.mark.parametrize(
    "entry",
    [
        "dac: {type: not_installed.Dac, init: {gates: !!python/tuple [a, b], bus: !lab 5}}",
        "dac: {type: a.B, init: {path: !!python/object/apply:os.mkdir [FOLDER]}}",
        "1st source: {type: a.B, init: {? [1, 2] : yes, since: 2024-01-01, mask: 0o17}}",
        "base: &base {type: a.B}\n  twin: {<<: *base, enable_forced_reconnect: true}",
        "spare:",
    ],
)
def test_any_station_file_that_qcodes_takes_and_nothing_in_it_is_run(study, tmp_path, entry):
    entry = entry.replace("FOLDER", repr(str(tmp_path / "made")))
    snapshot = rehearse(study, "instruments:\n", f"instruments:\n  {entry}\n")
    assert snapshot["readout"]["time_constant"] == 1e-6
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("time_constant:", "time_constnat:", "time_constnat.*Did you mean time_constant"),
        ("ch1.marker1_high:", "ch9.marker1_high:", "ch9"),
        ("initial_value: 6", "initial_value: 7", "a setting that fails.*7"),
        ("  readout:\n", "  readout:\n    init: {rest: true}\n", "`init` that its type.*rest"),
    ],
)
def test_a_mistake_in_a_station_file_is_named_and_not_retried(study, old, new, message):
    with pytest.raises(labdd.InputError, match=message) as refusal:
        rehearse(study, old, new)
    assert "Gave up" not in str(refusal.value) and "it is on" not in str(refusal.value)
    assert not Instrument.exist("awg") and not Instrument.exist("readout")
