"""The lock-in's filter and buffer, and the multimeter's aperture and memory."""

import numpy as np
import pytest
from pyvisa import VisaIOError
from scipy.signal import lsim


@pytest.mark.parametrize("slope", [6, 12, 24])
def test_close_shots_leak_through_the_filter(make_lab, slope):
    lab = make_lab(wiring={"noise": 0})
    states = [1, 0, 0, 1, 1, 0, 1, 0, 0, 0]
    lab.load([lab.shot(0.25 * state, high=2000, low=960) for state in states])
    lab.meter.time_constant(3e-6)
    lab.meter.filter_slope(slope)
    # In steps of 40 ns.
    volts = np.concatenate([np.r_[0, [0.01 + 0.02 * s] * 50, [0] * 24] for s in states])
    stages = ([1], np.poly([-40 / 3000] * (slope // 6)) * (3000 / 40) ** (slope // 6))
    expected = lsim(stages, volts, np.arange(len(volts)), interp=False)[1][51::75]
    assert 0.01 + 0.02 * lab.measure(10) == pytest.approx(expected, rel=1e-5)


def test_the_lock_in_loses_triggers_that_come_too_fast(lab):
    lab.load([np.tile(lab.waveform((300, 0, 0, 0, 1), (300, 0, 0, 0, 0), length=0), 4)], [25])
    assert len(lab.measure(100)) == 50


def test_reading_while_capturing_is_an_error(lab):
    lab.load([lab.shot(0)], [10])
    lab.arm(10)
    lab.play()
    lab.meter.write("*CLS")
    with pytest.raises(VisaIOError, match="Timeout"):
        lab.meter.buffer.get_capture_data(10)
    assert lab.meter.ask("*ESR?") == "16"
    assert len(lab.fetch()) == 10


def test_a_capture_stops_when_it_is_full(lab):
    lab.load([lab.shot(0)], [300])
    lab.arm(200)
    lab.play()
    assert (lab.count(), lab.meter.buffer.capture_status()) == (256, "2")


def test_a_signal_beyond_the_input_range_overloads(lab):
    lab.load([lab.shot(0.25)])
    lab.meter.input_range(0.01)
    assert lab.measure(1) == pytest.approx([0], abs=0.1)
    assert [lab.meter.ask("LIAS? 4") for _ in range(2)] == ["1", "0"]


@pytest.mark.parametrize(
    ("setting", "share"), [("SLOP POS", 1), ("DEL 15e-6", 0.5), ("SLOP NEG", 0)]
)
def test_the_multimeter_integrates_over_its_aperture(make_lab, setting, share):
    lab = make_lab(readout="34465A", wiring={"noise": 0})
    lab.load([lab.shot(0.25, low=50_000)], [3])
    lab.arm(3)
    lab.meter.write(f"TRIG:{setting}")
    lab.play()
    assert lab.meter.fetch() == pytest.approx([0.03 * share] * 3, abs=1e-9)


def test_the_multimeter_buffers_one_early_trigger(make_lab):
    lab = make_lab(readout="34465A")
    lab.load([lab.shot(0, high=2000, low=1000)], [5])
    assert len(lab.measure(5)) == 2


def test_a_fetch_waits_for_every_trigger_and_memory_overflows(make_lab):
    lab = make_lab(readout="34465A")
    lab.load([lab.shot(0.25), lab.shot(0)], [10, 50_000])
    lab.arm(50_011)
    lab.play()
    with pytest.raises(VisaIOError, match="Timeout"):
        lab.meter.fetch()
    lab.meter.device_clear()
    readings = lab.fetch()
    assert (len(readings), lab.meter.error()[0]) == (50_000, 0)
    assert readings.max() < 0.5


@pytest.mark.parametrize("count", [1279, 1280, 1281])
def test_a_reading_takes_sixteen_bytes_as_on_the_real_one(make_lab, count):
    lab = make_lab(readout="34465A")
    lab.load([lab.shot(0)], [count])
    lab.arm(count)
    lab.play()
    lab.meter.write("FETC?")
    assert len(lab.meter.visa_handle.read_raw(10**6)) == 16 * count
