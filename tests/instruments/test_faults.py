"""A fault is recorded and measured again, or ends the batch. It never becomes a score."""

import threading
import time

import numpy as np
import pytest

import labdd
from labdd.instruments import Readout
from labdd.instruments._experiment.plan import references
from labdd.instruments._experiment.shots import Cycle
from labdd.instruments._faults import wait
from labdd.instruments._vendors.keysight import Multimeter
from labdd.instruments._vendors.srs import LockIn
from labdd.instruments._vendors.tektronix import AWG5208
from labdd.sims._virtual import lockin
from labdd.sims._virtual.faults import _POSSIBLE
from labdd.sims._virtual.syntax import ScpiError

PAIRS = [("AWG5208", "SR860"), ("AWG5014C", "34465A")]
CASES = [(stage, kind) for stage, kinds in _POSSIBLE.items() for kind in kinds]


@pytest.mark.parametrize(("awg", "readout"), PAIRS)
def test_every_fault_at_every_stage_is_noticed_and_cured(lab, awg, readout):
    lab = lab("perfect", awg, readout)
    batch = lab.batch(random=1, shots=8)
    lab.check()  # So that each upload needs less calibration.
    for stage, kind in CASES:
        lab.notes.clear()
        lab.virtual.inject(kind, at=stage)
        assert not lab.evaluate(batch).values.any(), (kind, stage)
        assert len(lab.faults) == 1, (kind, stage, lab.faults)


def test_scores_agree_under_random_faults(lab):
    lab = lab(sim={"faults": 0.08}, tomography_width="7 ns")
    batch = lab.batch("XYXYYXYX", random=3, cycles=4, shots=25)
    pulls = np.array([lab.pulls(batch) for _ in range(8)])
    assert len(lab.faults) >= 3
    assert np.abs(pulls).max() < 4.5 and pulls.std() < 1.4


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
def test_an_awg_that_stops_is_asked_why(lab, awg, monkeypatch):
    lab = lab("perfect", awg, retries=0)
    virtual = lab.virtual._awg

    def overheat(*_):
        virtual.sequencer.stop()
        virtual.report(ScpiError(-200, "too hot"))

    monkeypatch.setattr(virtual.sequencer, "advance", overheat)
    with pytest.raises(labdd.BackendError, match="too hot"):
        lab.measure()


def test_a_restart_does_not_lose_the_labs_own_settings(lab):
    lab = lab("perfect", "AWG5208", reset_time="40 us")
    lab.meter.time_constant(3e-6)
    lab.awg.ch1.marker1_high(1.5)
    lab.evaluate(lab.batch(random=1))
    lab.virtual.inject("reboot", at="load")
    lab.virtual.inject("reboot", at="arm")
    lab.evaluate(lab.batch(random=1))
    assert lab.virtual.faults == {"reboot": 2}
    assert (lab.meter.time_constant(), lab.awg.ch1.marker1_high()) == (3e-6, 1.5)


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
def test_a_restart_in_the_very_first_load_keeps_the_offsets_and_the_clock(lab, awg):
    lab = lab("perfect", awg)
    offset = lab.awg.ch4.offset
    lab.rig.channel_z(4)  # Not wired, so that the offset does not drive the qubit.
    if awg == "AWG5208":
        clock, external = lab.awg.clock_source, "Internal, 10 MHZ ref."
    else:
        clock, external = lab.awg.ref_source, "EXT"
    offset(0.02)
    clock(external)
    lab.virtual.inject("reboot", at="load")
    lab.evaluate(lab.batch(random=1, shots=25))
    assert lab.virtual.faults == {"reboot": 1}
    assert (offset(), clock().strip()) == (0.02, external)


def test_a_run_that_cannot_go_on_parks_and_resumes(lab, monkeypatch, tmp_path):
    lab = lab("perfect", retries=1)
    evaluate, batches = lab.backend.evaluate, []

    def unplugging(batch):
        batches.append(batch)
        lab.virtual.rewire(trigger_marker=int(len(batches) != 2))
        return evaluate(batch)

    monkeypatch.setattr(lab.backend, "evaluate", unplugging)
    keys = {"optimizer": "random", "measure": {"shots": 25}, "baselines": ["XY4"]}
    with pytest.raises(labdd.BackendError, match="No trigger reached"):
        labdd.optimize(lab.backend, lab.space, evaluations=8, out=tmp_path / "run", **keys)
    failed = labdd.load(tmp_path / "run")
    assert failed.state == "failed" and lab.parked
    assert (failed.events.kind == "fault").sum() == 2
    assert len(failed.evaluations) == len(batches[0])

    lab.virtual.rewire(trigger_marker=1)
    resumed = labdd.resume(tmp_path / "run", lab.backend)
    assert resumed.state == "finished" and not resumed.evaluations.score.any()


def test_retries_are_bounded_and_the_outputs_parked(lab):
    lab = lab("perfect", sim={"faults": 1, "fault_kinds": ["lost_trigger"]}, retries=2)
    with pytest.raises(labdd.BackendError, match=r"Triggers were lost.*Gave up after 3 tries"):
        lab.evaluate(lab.batch(random=1))
    assert len(lab.faults) == 3
    assert lab.parked


def test_an_awg_that_cannot_be_parked_is_reported(lab, monkeypatch):
    lab = lab("perfect", retries=1)
    lab.evaluate(lab.batch(random=1))
    lab.virtual.close()
    monkeypatch.setattr(time, "sleep", lambda _: None)
    with pytest.raises(labdd.BackendError, match="turn its outputs off by hand"):
        lab.evaluate(lab.batch(random=1))
    with pytest.raises(labdd.BackendError, match="turn its outputs off by hand"):
        lab.rig.close()


def test_a_program_that_never_ends_meets_a_deadline(lab, monkeypatch):
    monkeypatch.setattr(AWG5208, "playing", lambda _: True)
    lab = lab("perfect", "AWG5208", timeout="10 ms", retries=0)
    with pytest.raises(labdd.BackendError, match="still playing"):
        lab.evaluate(lab.batch(random=1))
    assert lab.parked


def test_a_stalled_computer_asks_once_more_before_it_gives_up():
    answers = iter([False, True])
    assert wait(lambda: (time.sleep(0.06), next(answers))[1], 0.05)


def altered(monkeypatch, change):
    fetch = LockIn.fetch
    monkeypatch.setattr(LockIn, "fetch", lambda *arguments: change(fetch(*arguments).copy()))


@pytest.mark.parametrize("shift", [-1, 1, 2, 4])
def test_shifted_readings_with_the_right_count_are_refused(lab, monkeypatch, shift):
    altered(monkeypatch, lambda shots: np.roll(shots, shift))
    lab = lab(retries=0)
    with pytest.raises(labdd.BackendError, match=r"shifted|read alike"):
        lab.evaluate(lab.batch(*["XYXYYXYX"] * 4))


@pytest.mark.parametrize("shift", [-1, 1])
def test_a_lost_trigger_that_an_added_one_hides_is_found(lab, monkeypatch, shift):
    def slip(shots):
        shots[1000:1080] = np.roll(shots[1000:1080], shift)
        return shots

    altered(monkeypatch, slip)
    lab = lab(retries=0)
    with pytest.raises(labdd.BackendError, match="A stretch of the readings is shifted"):
        lab.evaluate(lab.batch(random=4))


def test_one_shot_leaking_into_the_next_is_refused(lab, monkeypatch):
    altered(monkeypatch, lambda shots: shots + 0.2 * np.roll(shots, 1))
    lab = lab("perfect", retries=0, discriminator="average")
    with pytest.raises(labdd.BackendError, match=r"2\d% of each shot leaks"):
        lab.evaluate(lab.batch(random=2))


def test_a_qubit_that_stops_responding_gives_no_score(lab):
    lab = lab(retries=1)
    lab.evaluate(lab.batch(random=1))
    lab.virtual.rewire(drive="0")
    with pytest.raises(labdd.BackendError, match="read alike"):
        lab.evaluate(lab.batch(random=1))
    assert lab.parked


def test_each_batch_calibrates_the_readout_again(lab):
    lab = lab("perfect")
    assert not lab.evaluate(lab.batch(random=2)).values.any()
    lab.virtual.rewire(ground="50 mV", excited="20 mV")
    assert not lab.evaluate(lab.batch(random=2)).values.any()


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
def test_the_second_of_two_uploads_is_played(lab, awg):
    lab = lab(awg=awg)
    lab.rig.cycles(8)
    good, bad, again = (lab.rig.measure([s]).values[0] for s in ("XYXYYXYX", "I" * 8, "XYXYYXYX"))
    assert max(good, again) < 0.1 < 0.4 < bad


@pytest.mark.parametrize("awg", ["AWG5208", "AWG5014C"])
def test_a_load_may_outlast_the_visa_timeout(lab, awg):
    def impatient(awg, meter):
        awg.timeout(0.4)
        return awg, meter

    lab = lab("perfect", awg, wrap=impatient)
    lab.virtual.slow_loads(0.6)
    assert not lab.evaluate(lab.batch(random=1, shots=25)).values.any()
    assert not lab.faults
    assert lab.awg.timeout() == 0.4


def test_a_cycle_of_249_samples_keeps_the_hardware_sequencer(lab):
    lab = lab("perfect", "AWG5014C", slot="83 ns", amplitude=0.01 / 0.083)
    space = labdd.SequenceSpace("xy", 3, mirror=False)
    for cycles in (1, 2, 3):
        assert not lab.evaluate(lab.batch("XYX", space=space, cycles=cycles)).values.any()
        assert lab.awg.get_sq_mode().strip() == "HARD"


def take(lab, count):
    lab.backend.open(lab.space)
    _, excited = references(Cycle(lab.space, 40e-9))
    return lab.backend.take([excited], count)[:, 0]


@pytest.mark.parametrize("count", [1279, 1280, 1281, 2560])
def test_replies_that_fill_their_chunks(lab, count):
    lab = lab("perfect", readout="34465A")
    assert np.allclose(take(lab, count), np.full(count, 0.03), atol=0.003)
    assert not lab.faults


@pytest.mark.parametrize("newline", [b"", b"\n"])
def test_blocks_with_zeros_and_newlines_across_chunks(lab, monkeypatch, newline):
    """Every byte of every reading is 0x0A, but for a zero at the start of each block."""

    def block(data):
        return original(bytes(8) + b"\n" * (len(data) - 8)) + newline

    original = lockin.block
    monkeypatch.setattr(lockin, "block", block)
    lab = lab("perfect")
    for count in (256, 2560, 8193):
        readings = take(lab, count).astype("<c8")
        assert len(readings) == count and readings[0] == 0
        assert set(readings[readings != 0].tobytes()) == {0x0A}
        assert np.count_nonzero(readings == 0) <= 2
    assert not lab.faults


def test_late_replies_are_read_past_even_if_a_clear_leaves_them(lab):
    lab = lab("perfect", readout="34465A")

    def clear():
        for question in ("DATA:POINts?", "*OPC?", "*IDN?", "SYSTem:LFRequency?"):
            lab.meter.write(question)

    lab.meter.device_clear = clear
    lab.virtual.inject("late_reply", at="poll")
    assert not lab.evaluate(lab.batch(random=1)).values.any()
    assert len(lab.faults) == 1


def test_an_instrument_has_one_owner(lab):
    lab = lab("perfect", readout="34465A")
    with pytest.raises(labdd.InputError, match="in use by another"):
        Multimeter(lab.meter)
    scores = []
    threads = [
        threading.Thread(target=lambda: scores.append(lab.rig.measure(["XY"]).values[0]))
        for _ in range(3)
    ]
    lab.backend.open(lab.space)
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert scores == [0, 0, 0]
    assert not lab.faults


@pytest.mark.parametrize(
    ("shots", "message"),
    [
        (lambda n: np.zeros(n - 1), "were played"),
        (lambda n: np.full(n, np.nan), "not finite"),
        (lambda n: np.zeros((n, 2)), "one real or complex number for each shot"),
        (lambda n: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_bad_data_from_a_labs_readout_is_an_error(lab, shots, message):
    class Broken(Readout):
        def arm(self, count):
            self.armed = count

        def fetch(self, timeout):
            return shots(self.armed)

    lab = lab("perfect", wrap=lambda awg, _: (awg, Broken()), retries=0)
    with pytest.raises(labdd.BackendError, match=message):
        lab.evaluate(lab.batch(random=1, shots=10))
    assert lab.parked
