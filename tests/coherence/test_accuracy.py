"""Times and spectra against the truth, and no claim where there is none to make."""

import numpy as np
import pytest
from centre import Centre
from spectral import Noise, Qubit, device_t2, flicker, line

import labdd
from labdd.sims import Device

PINK = flicker(4e3, 10, 1e8)


def assert_true(values, errors, truth, tolerance):
    assert np.abs(values / truth - 1).max() < tolerance
    assert np.mean(np.abs(values - truth) < 2 * errors) > 0.75


def assert_times(found, t2, tolerance=0.1):
    times = found.times.dropna(subset="t2")
    assert {0, 1, 8, 16, 32} <= set(times.pulses)
    assert_true(times.t2, times.error, list(map(t2, times.pulses, times.t2)), tolerance)


def assert_spectrum(found, density, tolerance=0.2):
    known, bounded = (found.spectrum.dropna(subset=key) for key in ("density", "upper_bound"))
    assert known.frequency.max() > 4 * known.frequency.min()
    assert_true(known.density, known.error, density(known.frequency), tolerance)
    assert (bounded.upper_bound > 0.95 * density(bounded.frequency)).all()
    assert (found.spectrum.density.isna() == (found.spectrum.note != "")).all()
    assert found.rounds <= 10 and not found.events.message.str.contains("changed").any()


def test_flicker_on_the_device_with_relaxation_and_flawed_pulses():
    keys = {"flicker": 5e3, "t1": 300e-6, "flip_error": 0.02, "readout_error": 0.02}
    device = Device(keys, labdd.Timing(100e-9, 20e-9))
    found = labdd.coherence(device, shots=20_000_000)
    assert 19_000_000 < found.shots <= 20_000_000
    assert abs(found.t1 - 300e-6) < 3 * found.t1_error < 30e-6
    assert_times(found, lambda pulses, near: device_t2(device, pulses, near))
    assert_spectrum(found, lambda f: 5e3**2 / f)


@pytest.mark.statistical
@pytest.mark.parametrize("scale", [0.05, 1e4], ids=["microseconds", "seconds"])
def test_a_line_on_a_labs_own_backend(scale):
    modes = np.array(PINK + line(300, 300e3)) / [scale**2, scale, scale]
    times = {"t1": 2e-3, "slot": 200e-9, "width": 20e-9, "grid": 4e-9}
    qubit = Qubit(Noise(modes), **{key: scale * time for key, time in times.items()})
    found = labdd.coherence(qubit, shots=20_000_000)
    assert found.shots == qubit.shots <= 20_000_000
    assert_times(found, qubit.t2)
    assert_spectrum(found, qubit.noise.density)
    around = found.spectrum[(found.spectrum.frequency * scale).between(150e3, 600e3)]
    assert around.frequency[around.density.idxmax()] == pytest.approx(300e3 / scale, rel=0.05)
    assert found.events.message.str.contains("days").any() == (scale > 1)


@pytest.mark.statistical
def test_pulse_errors_leave_bounds_and_a_poor_contrast_no_trace():
    qubit = Qubit(Noise(PINK), t1=2e-3, depolarising=5e-4, dephasing=3e-4, contrast=0.8)
    found = labdd.coherence(qubit, shots=10_000_000)
    assert_times(found, qubit.t2)
    assert_spectrum(found, qubit.noise.density)
    assert set(found.spectrum.note[found.spectrum.frequency > 500e3]) == {"pulse errors"}


def test_a_collapse_that_revives_much_later_is_no_t2():
    def nuclei(edges):
        pulses = len(edges) - 2
        return np.exp(-6 * pulses * np.sin(np.pi * 25e3 * edges[-1] / max(pulses, 1)) ** 4)

    qubit = Qubit(Noise(flicker(300, 10, 1e8)), echo=nuclei)
    found = labdd.coherence(qubit, shots=4_000_000, max_pulses=64)
    echoes = found.times[found.times.pulses > 0]
    assert echoes.pulses.tolist() == [1, 8, 16, 32, 64]
    assert echoes.t2.isna().all() and echoes.note.str.startswith("revives").all()
    assert found.events.message.str.contains("not Gaussian").any()


def test_no_decay_in_reach_is_no_t2_and_saves_the_shots():
    found = labdd.coherence(Qubit(Noise(), t1=1.0), shots=2_000_000, longest="1 ms")
    assert found.t1 is None and found.storage_time is None
    assert found.times.t2.isna().all() and found.times.note.str.contains("longer than").all()
    assert found.spectrum.density.isna().all()
    assert found.decays.duration.max() <= 1e-3 and found.shots < 1_000_000


def test_a_qubit_that_outlasts_the_longest_shot_gets_lower_bounds():
    class Brief(Qubit):
        def process_matrix(self, batch):
            if self.timing.cycle(batch.space) * batch.cycles > 0.1:
                raise labdd.InputError("A shot may last 100 ms.")
            return super().process_matrix(batch)

    times = labdd.coherence(Brief(Noise([(300**2, 0, 1e-4)]), t1=1.0), shots=100_000).times
    assert times.pulses.tolist() == [0, 1, 8, 16, 32, 64]
    assert times.note[1:].str.contains("longer than").all()


def test_photons_give_the_times_within_a_budget_of_the_qubits_time():
    centre = Centre(flawed=False)
    found = labdd.coherence(centre, qubit_time="6 h", max_pulses=16)
    assert 5.5 < centre.seconds / 3600 <= 6 and found.rounds <= 10
    times = found.times[found.times.pulses > 0]
    assert times.pulses.tolist() == [1, 8, 16]
    assert ((times.t2 - np.cbrt(times.pulses**2 / 3e14)).abs() < 3 * times.error).all()
    assert (times.error < 0.12 * times.t2).all()


def test_a_stray_drive_is_neither_t1_nor_a_spectrum():
    found = labdd.coherence(Device("flawed_mixer"), shots=4_000_000, max_pulses=128)
    assert found.t1 is None
    assert len(found.spectrum) > 20 and found.spectrum.density.isna().all()


def test_a_backend_with_one_slot_that_refuses_long_shots():
    class Limited(Qubit):
        def plays(self, space):
            return space.stretch == 1

        def process_matrix(self, batch):
            if self.timing.cycle(batch.space) * batch.cycles > 4.5e-3:
                raise labdd.InputError("A shot may last 4.5 ms.")
            return super().process_matrix(batch)

    qubit = Limited(Noise(PINK), t1=2e-3)
    found = labdd.coherence(qubit, shots=2_000_000, max_pulses=32)
    assert found.t1 == pytest.approx(2e-3, rel=0.15)
    assert_times(found, qubit.t2)
    assert found.events.message.str.contains("may last 4.5 ms").any()


def test_named_families_and_a_note_where_one_axis_is_favoured():
    device = Device({"flicker": 5e3, "flip_error": 0.03}, labdd.Timing(100e-9, 20e-9))
    found = labdd.coherence(device, shots=2_000_000, families=["cpmg", "KDD"], max_pulses=20)
    times = found.times.set_index(["family", "pulses"])[2:]
    assert times.index.tolist() == [("CPMG", 8), ("CPMG", 16), ("KDD", 20)]
    assert "one axis outlasts" in times.note["CPMG", 8] and not times.note["KDD", 20]
