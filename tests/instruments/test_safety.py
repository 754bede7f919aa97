"""Limits come before any upload, and the outputs are parked on every way out."""

import signal
import sqlite3

import pytest
from qcodes.validators import Numbers

import labdd
from labdd.instruments import RigBackend
from labdd.instruments._vendors.tektronix import AWG5014C


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_amplitude": "200 mV"}, "amplitude takes the gates to 0.25 V on I"),
        ({"max_amplitude": "300 mV", "amplitude_z": "-400 mV"}, "amplitude_z takes"),
        ({"max_amplitude": "300 mV", "z": "composite"}, "to 0.5 V"),
        ({"max_amplitude": "300 mV", "tomography_width": "10 ns"}, "tomography_width takes"),
        ({"max_amplitude": "260 mV", "shape": "drag", "drag": "20 ns"}, "max_amplitude is 0.26"),
        ({"amplitude": "800 mV"}, "the AWG's limit is 0.75 V"),
        ({"max_duty_cycle": 0.2}, "max_duty_cycle is 0.2, but pulses would fill"),
        ({"sample_rate": "5 GS/s"}, "sample_rate is 5 GS/s"),
    ],
)
def test_limits_are_enforced_before_anything_is_uploaded(lab, keys, message):
    lab = lab("perfect", "AWG5208", **keys)
    for attempt in (
        lambda: lab.evaluate(lab.batch("XYXYXYXY", cycles=32)),
        lambda: lab.check(cycles=32),
    ):
        with pytest.raises(labdd.InputError, match=message):
            attempt()
    assert not lab.sent("MMEMORY:DATA") and lab.parked


def test_a_limit_in_the_station_is_kept(lab):
    lab = lab("perfect", "AWG5208", amplitude="400 mV")
    lab.awg.ch2.awg_amplitude.vals = Numbers(0.25, 0.6)
    with pytest.raises(labdd.InputError, match=r"ch2_awg_amplitude refuses 0\.8"):
        lab.evaluate(lab.batch(random=1))
    assert not lab.sent("MMEMORY:DATA")


def test_an_external_clock_must_already_give_the_sample_rate(lab):
    lab = lab("perfect", "AWG5208")
    lab.awg.clock_source("External")
    with pytest.raises(labdd.BackendError, match="Set 1000 MS/s on the AWG"):
        lab.evaluate(lab.batch(random=1, shots=10))
    lab.awg.write("CLOCk:SRATe 1e9")
    assert not lab.evaluate(lab.batch(random=1, shots=10)).values.any()


def test_all_outputs_off_is_not_overridden(lab):
    lab = lab("perfect", "AWG5208")
    lab.awg.all_output_off(True)
    with pytest.raises(labdd.BackendError, match="All Outputs Off"):
        lab.evaluate(lab.batch(random=1))
    assert lab.awg.all_output_off()


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
def test_pause_and_close_park_and_a_measurement_unparks(lab, awg):
    lab = lab("perfect", awg)
    for way_out in (lab.backend.park, lab.backend.close, lab.rig.close):
        assert not lab.evaluate(lab.batch(random=1, shots=25)).values.any()
        assert lab.virtual.outputs == [1, 2, 3]
        way_out()
        assert lab.parked
    assert lab.awg.IDN()["model"] == awg


def test_an_interrupt_in_the_middle_of_an_upload_parks(lab, monkeypatch):
    lab = lab("perfect", "AWG5208")
    batch = lab.batch(random=1, shots=25)
    lab.evaluate(batch)
    handle = lab.awg.visa_handle
    write_raw, session = handle.write_raw, handle.visalib.sessions[handle.session]

    def half(message):
        if len(message) < 1000:
            return write_raw(message)
        session.interface.device_write(session.link, 1000, 1000, 0, message[:500])  # No END flag.
        raise KeyboardInterrupt

    monkeypatch.setattr(handle, "write_raw", half)
    with pytest.raises(KeyboardInterrupt):
        lab.evaluate(batch)
    assert lab.parked
    assert not lab.evaluate(batch).values.any()


@pytest.fixture
def ctrl_c():
    """A shell's background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_parks_and_leaves_a_run_that_resumes(lab, monkeypatch, tmp_path, number):
    lab = lab(awg="AWG5014C")
    load, loads = AWG5014C.load, []

    def interrupted(self, program):
        load(self, program)
        loads.append(lab.virtual.outputs)
        if len(loads) == 2:
            signal.raise_signal(number)

    monkeypatch.setattr(AWG5014C, "load", interrupted)
    with pytest.raises(KeyboardInterrupt):
        labdd.optimize(
            lab.backend,
            lab.space,
            evaluations=12,
            optimizer="random",
            measure={"cycles": 1, "shots": 25},
            baselines=["XY4"],
            out=tmp_path / "run",
        )
    assert loads[-1] and lab.parked
    assert labdd.load(tmp_path / "run").state == "interrupted"
    if number == signal.SIGTERM:
        assert labdd.resume(tmp_path / "run", RigBackend(lab.rig)).state == "finished"
        assert lab.parked


def test_a_stop_is_answered_in_the_middle_of_a_round(lab):
    def stop():
        assert lab.virtual.outputs
        raise KeyboardInterrupt

    lab = lab("perfect")
    lab.backend.run_context.waiting = stop
    with pytest.raises(KeyboardInterrupt):
        lab.measure()
    assert lab.parked and not lab.sent("CAPTUREGET")


def test_a_full_disk_does_not_stop_the_parking(lab):
    def full(kind, message):
        raise sqlite3.OperationalError("database or disk is full")

    lab = lab("perfect")
    lab.backend.run_context.note = full
    lab.virtual.inject("disconnect", at="poll")
    with pytest.raises(sqlite3.OperationalError):
        lab.evaluate(lab.batch(random=1))
    assert lab.parked
