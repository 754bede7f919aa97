"""The vendor's own driver and assembler, on its dummy transport, which plays nothing."""

import os
import signal
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from qblox_instruments import DummyBinnedAcquisitionData, SequencerStates, SequencerStatusFlags
from qblox_instruments.ieee488_2.module_dummy_transport import ModuleDummyTransport
from qblox_instruments.types import DebugLevel
from qcodes import Instrument, Station

import labdd
from labdd._backend.shutdown import signals_unwind
from labdd.instruments import QbloxBackend
from labdd.instruments._experiment.plan import Tomography
from labdd.instruments._experiment.tomography import SURVIVAL
from labdd.instruments._faults import Fault
from labdd.instruments._qblox import compiler
from labdd.instruments._qblox.assembly import ENDING
from labdd.instruments._qblox.compiler import Compiler

SPACE = labdd.SequenceSpace("signed_xy", 8)
STATION = """
instruments:
  rack:
    type: qblox_instruments.Cluster
    init: {dummy_cfg: {2: Cluster QCM-RF, 4: Cluster QRM-RF}}
    parameters:
      module2.out0_lo_freq: {initial_value: 5.0e+9}
      module2.sequencer0.connect_out0: {initial_value: IQ}
      module4.sequencer0.connect_out0: {initial_value: IQ}
"""


def programs(lab, batch):
    lab.backend.open(batch.space)
    shots = Tomography([batch], lab.backend.timing, SURVIVAL).shots
    return list(
        Compiler(lab.backend._keys, *lab.backend._sequencers.ports()).programs(shots, batch.shots)
    )


def answer(lab, count):
    """Bin k will hold k - ik. The dummy fills only an acquisition that exists already."""
    bins = {"shots": {"index": 0, "num_bins": count}}
    lab.readout.sequence({"program": "stop", "waveforms": {}, "weights": {}, "acquisitions": bins})
    data = [DummyBinnedAcquisitionData((k, -k), 0, 1) for k in range(count)]
    lab.readout.set_dummy_binned_acquisition_data("shots", data)


def take(lab, rounds=2):
    shots = Tomography([lab.batch(random=1)], lab.backend.timing, SURVIVAL).shots
    answer(lab, rounds * len(shots))
    return lab.backend.take(shots, rounds)


@pytest.mark.parametrize(
    ("rf", "length", "shots", "count"), [(True, 64, 100, 1), (False, 128, 700, 3)]
)
def test_the_assembler_accepts_a_full_batch(dummy, rf, length, shots, count):
    lab = dummy(rf, reset_time=250e-6)
    batch = lab.batch(gates="xy", length=length, mirror=True, random=64, cycles=256, shots=shots)
    found = programs(lab, batch)
    assert len(found) == count
    assert abs(lab.backend.count_uploads([batch]) - count) <= (count > 1)
    for program in found:
        for sequencer, content in ((lab.drive, program.drive), (lab.readout, program.readout)):
            sequencer.sequence(content)
            assert sequencer.parent.get_assembler_status()
            assert Path("tmp.q1asm").read_text().count("\n") >= content["program"].count("\n")
    with pytest.raises(RuntimeError, match="Assembly failed"):
        lab.drive.sequence({**program.drive, "program": "set_ph -1\nstop"})


def test_this_drivers_own_assembler_runs_here(assembler, dummy):
    if assembler != "own":
        pytest.skip("It needs glibc 2.38, so the pinned driver's assembler stands in for it.")
    lab = dummy()
    lab.drive.sequence(programs(lab, lab.batch(random=1))[0].drive)
    assert lab.drive.parent.get_assembler_status()


def test_each_module_opens_its_own_rf_switch(dummy):
    for rf, expected in ((True, "set_mrk 2"), (False, "set_mrk 0")):  # The drive is on out1.
        lab = dummy(rf)
        (program,) = programs(lab, lab.batch(random=1))
        for content in (program.drive, program.readout):
            markers = [line for line in content["program"].splitlines() if "set_mrk" in line]
            assert markers == [expected, "set_mrk 0"]


def test_bins_come_back_by_repeat_and_shot(dummy):
    readings = take(dummy())
    expected = np.arange(readings.size).reshape(2, -1) * (1 - 1j)
    np.testing.assert_allclose(readings, expected * readings[0, 1].real, rtol=1e-6)
    assert readings[0, 1].real > 0


def test_the_labs_settings_are_recorded_and_left_alone(dummy, cluster):
    def settings():
        parts = [cluster.module2, cluster.module4]
        parts += [sequencer for module in parts for sequencer in module.sequencers[:2]]
        return [part.snapshot(update=True)["parameters"] for part in parts]

    def values(snapshots):
        return [{key: entry.get("value") for key, entry in each.items()} for each in snapshots]

    cluster.module2.out1_lo_freq(5.1e9)
    cluster.module2.sequencer0.mixer_corr_gain_ratio(1.05)
    before, lab = values(settings()), dummy()
    take(lab)
    recorded = lab.backend.snapshot()
    lab.backend.close()
    assert values(settings()) == before
    assert recorded["drive"]["out1_lo_freq"] == 5.1e9
    assert recorded["drive"]["mixer_corr_gain_ratio"] == pytest.approx(1.05, abs=1e-3)
    assert recorded["readout"]["integration_length_acq"] == 400


def test_a_change_during_a_pause_is_noted(dummy):
    lab = dummy()
    lab.backend.open(SPACE)
    lab.backend.park()
    lab.drive.nco_freq(81e6)
    take(lab)
    assert lab.said("warning") == [
        "dummy.module2.sequencer0: nco_freq has changed from 80000000.0 to 81000000.0."
    ]


@pytest.mark.parametrize(
    ("parameter", "value", "message"),
    [
        ("module1.sequencer1.sync_en", True, r"call dummy.module1.sequencer1.sync_en\(False\)"),
        ("module2.sequencer0.connect_out1", "off", "connected to no output"),
        ("module2.sequencer0.mod_en_awg", False, "nco_freq of 80 MHz"),
        ("module2.sequencer0.marker_ovr_en", True, "holds its RF switch off"),
        ("module2.sequencer0.cont_mode_en_awg_path0", True, "changes every pulse"),
        ("module4.sequencer0.integration_length_acq", 4000, "into the next shot"),
    ],
)
def test_a_setting_that_would_spoil_the_run_is_named(dummy, cluster, parameter, value, message):
    module, sequencer, key = parameter.split(".")
    setting = getattr(getattr(cluster, module), sequencer).parameters[key]
    setting(value)
    with pytest.raises(labdd.InputError, match=message):
        dummy().backend.open(SPACE)
    assert setting() == value


def test_a_program_that_never_ends_is_stopped_and_a_lost_link_is_reported(dummy, monkeypatch):
    lab, stops = dummy(timeout=0.01, retries=0), []
    lab.backend.open(SPACE)
    status = lab.drive.get_sequencer_status()._replace(state=SequencerStates.STOPPED)
    running = status._replace(state=SequencerStates.RUNNING)
    monkeypatch.setattr(lab.drive, "get_sequencer_status", lambda: status if stops else running)
    monkeypatch.setattr(lab.drive, "stop_sequencer", lambda: stops.append(1))
    with pytest.raises(labdd.BackendError, match=r"within the timeout. Gave up after 1 tries.$"):
        lab.backend.evaluate(lab.batch(random=1, shots=1))
    assert stops and not lab.drive.sync_en() and "set_mrk 0" in Path("tmp.q1asm").read_text()

    def unplugged():
        raise ConnectionResetError

    with monkeypatch.context() as patch, pytest.raises(labdd.BackendError, match="by hand"):
        patch.setattr(lab.drive, "start_sequencer", unplugged)
        lab.backend.evaluate(lab.batch(random=1, shots=1))
    assert not lab.readout.sync_en()


def listen(monkeypatch, heard):
    """Hear the modules' commands inside the driver's call, and so inside any event loop."""
    execute = ModuleDummyTransport._execute_cmd

    def tapped(transport, parts, *arguments, **keywords):
        heard(":".join(parts))
        return execute(transport, parts, *arguments, **keywords)

    monkeypatch.setattr(ModuleDummyTransport, "_execute_cmd", tapped)


@pytest.mark.parametrize("level", ["MINIMAL_CHECK", "NO_CHECK"])
def test_nothing_starts_after_a_refused_upload(dummy, cluster, monkeypatch, level):
    """A real Cluster's driver looks for errors only once it has sent the start."""
    lab, commands = dummy(retries=1), []
    for part in (cluster, getattr(cluster, "_scpi", cluster)):
        monkeypatch.setattr(part, "_debug", DebugLevel[level])
    monkeypatch.setattr(compiler, "set_phase", lambda _: "set_ph -1")
    if hasattr(cluster, "check_slot_error_queue_async"):  # The dummy's queues are all one.
        monkeypatch.setattr(cluster, "get_num_system_error", lambda: 0)
    listen(monkeypatch, commands.append)
    with pytest.raises(labdd.BackendError, match=r"refused its program: .*Assembly failed"):
        lab.backend.evaluate(lab.batch(random=1, shots=1))
    assert any("PROG" in text.upper() for text in commands) and not lab.drive.sync_en()
    assert not [text for text in commands if text.upper().endswith(("START", "ARM"))]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="The process that ends is forked.")
@pytest.mark.parametrize("in_a_run", [False, True])
def test_a_signal_in_the_middle_of_a_driver_call_parks(dummy, monkeypatch, in_a_run):
    lab, log = dummy(), Path("commands")
    lab.backend.open(SPACE)

    def heard(command):
        before = log.read_text()
        log.write_text(f"{before}{command.upper()}\n")
        if before.count("START") == 2 and "SIGNAL" not in before:
            log.write_text("SIGNAL\n")
            signal.raise_signal(signal.SIGTERM)

    log.touch()
    if not (child := os.fork()):
        try:
            listen(monkeypatch, heard)
            with signals_unwind() if in_a_run else nullcontext():
                lab.backend.evaluate(lab.batch(random=1, shots=1))
        except KeyboardInterrupt:
            os._exit(7 + lab.drive.sync_en())
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == (7 if in_a_run else -15)
    assert log.read_text().count(":STOP") == 2 == log.read_text().count(":START")
    assert Path("tmp.q1asm").read_text().splitlines() == list(ENDING)


def test_sync_is_sent_although_another_client_has_outdated_the_cache(dummy, monkeypatch):
    lab, seen = dummy(), []
    take(lab)
    lab.drive.sync_en.cache.set(True)
    start = lab.drive.start_sequencer
    monkeypatch.setattr(
        lab.drive, "start_sequencer", lambda: (seen.append(lab.drive.sync_en()), start())
    )
    take(lab)
    assert seen == [True]


def test_a_drive_that_was_stopped_by_force_gives_no_readings(dummy, monkeypatch):
    lab = dummy()
    take(lab)
    status = lab.drive.get_sequencer_status()._replace(
        info_flags=[SequencerStatusFlags.FORCED_STOP]
    )
    monkeypatch.setattr(lab.drive, "get_sequencer_status", lambda: status)
    with pytest.raises(Fault, match="reports FORCED_STOP"):
        take(lab)


@pytest.mark.parametrize("output", ["out0", "out1"])
def test_another_sequencers_tone_and_switch_are_warnings(dummy, cluster, output):
    other = cluster.module2.sequencer1
    other.connect_sequencer(output)
    other.offset_awg_path0(0.25)
    other.marker_ovr_value(2 if output == "out1" else 1)
    other.marker_ovr_en(True)
    lab = dummy()
    for _ in range(2):
        lab.backend.open(SPACE)
        lab.backend.park()
    said = lab.said("warning")
    assert len(said) == (2 if output == "out1" else 0)  # The drive is on out1.
    assert all(text.startswith("dummy.module2.sequencer1.") for text in said)


def test_the_labs_running_program_is_not_cut_short(dummy, monkeypatch):
    lab = dummy()
    running = lab.drive.get_sequencer_status()._replace(state=SequencerStates.RUNNING)
    monkeypatch.setattr(lab.drive, "get_sequencer_status", lambda: running)
    monkeypatch.delattr(lab.drive, "stop_sequencer")
    with pytest.raises(labdd.InputError, match="is running a program"):
        lab.backend.open(SPACE)
    lab.backend.close()


def test_a_station_file_is_opened_and_closed_and_an_open_station_is_left_open(
    cluster, cleanup, keys
):
    Path("station.yaml").write_text(STATION)
    for name, station in (("rack", "station.yaml"), ("dummy", Station(cluster, default=False))):
        names = (f"{name}.module{slot}.sequencer0" for slot in (2, 4))
        backend = QbloxBackend(*names, station=station, **keys)
        assert not Instrument.exist("rack")
        cleanup.callback(backend.close)
        backend.open(SPACE)
        assert backend.snapshot()["drive"]["name"] == f"{name}.module2.sequencer0"
        assert name == "dummy" or backend.snapshot()["drive"]["out0_lo_freq"] == 5e9
        backend.close()
    assert Instrument.exist("dummy") and not Instrument.exist("rack")


def test_the_wrong_objects_are_named(cluster, keys):
    drive, readout = cluster.module2.sequencer0, cluster.module4.sequencer0
    for pair, message in (
        ((cluster.module2, readout), "Give a sequencer"),
        ((readout, drive), "readout is dummy.module2.sequencer0, but its module must be a QRM"),
        ((readout, readout), "Give each its own"),
        (("dummy.module2.sequencer0", readout), "needs station="),
    ):
        with pytest.raises(labdd.InputError, match=message):
            QbloxBackend(*pair, **keys)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"slot": "60.4 ns"}, "slot is 60.4 ns.* Use 60 ns or 61 ns"),
        ({"slot": "61 ns"}, "between samples. Use 60 ns or 62 ns"),
        ({"width": "2 ns"}, "width is 2 ns.* 4 ns or more"),
        ({"amplitude": 1.5}, "amplitude is 1.5"),
        ({"max_amplitude": 0.3}, "peaks at 0.4 of full scale"),
        ({"amplitude": 0.6, "tomography_width": "4 ns"}, "π/2 pulse of 4 ns that peaks at 1.5"),
        ({"readout_time": "20 us"}, "tone of 16.38 µs at most"),
        ({"slot": "8 us", "width": "4 us"}, "holds 16,384"),
        ({"reset_time": "100 ns"}, "300 ns or more"),
        ({"z": "channel"}, "z is 'channel'"),
    ],
)
def test_what_a_sequencer_cannot_play_is_refused(dummy, change, message):
    with pytest.raises(labdd.InputError, match=message):
        dummy(**change)


def test_the_duty_cycle_bounds_shots_and_closer_spacings(dummy):
    lab = dummy(max_duty_cycle=0.2)
    plays = [lab.backend.plays(labdd.SequenceSpace("xy", 8, stretch=k)) for k in (0.5, 1, 2)]
    assert plays == [False, True, True]
    assert programs(lab, lab.batch("XYXYYXYX", cycles=2))
    with pytest.raises(labdd.InputError, match=r"max_duty_cycle is 0\.2, but .* 0\.318 of a shot"):
        lab.backend.evaluate(lab.batch("XYXYYXYX", cycles=100))
