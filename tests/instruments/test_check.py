"""`check` names the likely cause."""

import numpy as np
import pytest

import labdd
from labdd.instruments import RigBackend


def test_a_good_setup_passes_with_its_contrast_and_rotations(lab):
    lab = lab(awg="AWG5208", sim={"readout_error": 0.1})
    findings = " ".join(lab.check())
    assert float(findings.split("contrast of ")[1].split("%")[0]) == pytest.approx(80, abs=3)
    angles = [int(part[:3]) for part in findings.split("turns the qubit by ")[1:]]
    assert angles == pytest.approx([180] * 3, abs=5)
    assert not lab.notes


@pytest.mark.parametrize(
    ("wiring", "cause"),
    [
        ({"trigger_marker": 0}, "No trigger reached the readout. Wire marker 1 of AWG channel 1"),
        ({"drive": "0"}, "The qubit does not respond: triggers arrive"),
        ({"q": 0}, "does not respond to pulses on Q. Check the cable from AWG channel 2"),
        ({"z": 0}, "does not respond to pulses on Z"),
        ({"i": 2, "q": 1}, "I and Q are swapped"),
        ({"drive": "25 MHz"}, r"amplitude is wrong. Try amplitude: (49|50)\d mV"),
        ({"drive": "100 MHz"}, r"by 3[56]\d°.* Try amplitude: 12[456] mV"),
        ({"excited": "2 V"}, "overloaded"),
    ],
)
def test_causes(lab, wiring, cause):
    lab = lab("perfect", sim={"wiring": wiring}, retries=1)
    with pytest.raises(labdd.BackendError, match=cause):
        lab.check()
    assert lab.parked


def test_a_small_amplitude_error_is_a_warning(lab):
    lab = lab("perfect", sim={"flip_error": 0.07}, z="frame")
    lab.space = labdd.SequenceSpace("xy", 8)
    lab.check()
    assert [kind for kind, _ in lab.notes] == ["warning", "warning"]
    assert "Recalibrate amplitude." in lab.notes[0][1]


def test_a_low_contrast_needs_more_shots(lab):
    lab = lab("perfect", sim={"readout_error": 0.41}, z="frame")
    with pytest.raises(labdd.BackendError, match=r"Raise measure.shots to 1\d\d"):
        lab.check(shots=50)


def test_a_threshold_is_refused_for_an_ensemble(lab, monkeypatch):
    take = RigBackend.take

    def ensemble(self, shots, rounds):
        return take(self, shots, 5 * rounds).reshape(5, rounds, -1).mean(axis=0)

    monkeypatch.setattr(RigBackend, "take", ensemble)
    lab = lab("perfect", z="frame")
    with pytest.raises(labdd.BackendError, match="Use discriminator: average"):
        lab.check()
    lab.rig.discriminator("average")
    assert lab.check()


def test_a_slow_lock_in_filter_is_refused(lab):
    lab = lab("perfect")
    lab.meter.time_constant(1e-5)
    with pytest.raises(labdd.InputError, match=r"reset_time is too short for the lock-in's filter"):
        lab.check()


def test_an_aperture_that_the_multimeter_lacks_is_refused(lab):
    lab = lab("perfect", readout="34465A", readout_time="25 us")
    with pytest.raises(labdd.InputError, match="Use 24 µs or 26 µs"):
        lab.check()


def test_waveforms_and_time(lab):
    lab = lab("perfect", reset_time="10 ms")
    lab.backend.open(lab.space)
    period, lines = lab.backend.waveforms(lab.batch("XYZIXYZI", cycles=2))
    assert period == 1e-9 and list(lines) == ["I", "Q", "Z", "marker"]
    assert np.count_nonzero(lines["Z"]) == 2 * 4 * 40 and lines["marker"][-1]
    assert not lab.sent("MMEMORY:DATA")
    assert lab.backend.duration(lab.batch(random=64)) == pytest.approx(416, rel=0.01)
    lab.check()
    assert lab.backend.batch_size == 1
