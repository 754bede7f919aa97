"""The model's arithmetic, against QuTiP, the device and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import qutip

import labdd
from labdd._models import Qubit, closed, covers, information, predict, quick_scorer
from labdd._models.faults import kinds
from labdd._models.kernels import half_angles
from labdd._models.line import Gaussians
from labdd._models.losses import LOSSES, Band
from labdd._models.steps import Data, Fit
from labdd._models.terms import PLACES, SIZES
from labdd._models.trains import Observed, Trains
from labdd.sims import Device

TIMING = labdd.Timing(200e-9, 40e-9)
RABI = 12.5e6
SPACE = labdd.SequenceSpace(["I", "X", "Y", "-X", 30], 12)
ROWS = (SPACE, SPACE.sample(6, np.random.default_rng(1)), 3)


def known(detuning=0.0, width=0.0, rates=None, bands=(), **terms):
    values = np.zeros(len(SIZES))
    for name, value in terms.items():
        values[PLACES[name]] = value
    line = Gaussians.of(detuning / RABI, 0, width / RABI, 1)
    rates = np.array([(rates or {}).get(name, 0.0) for name in LOSSES] + [r for _, r in bands])
    return Qubit(40e-9, values, rates, line, tuple(b for b, _ in bands), np.zeros((1, 1)))


def test_signs_and_units_are_those_of_a_plain_hamiltonian():
    gain, angle, amplitude, leak, detuning = 0.03, -4.0, 0.02, 0.002 - 0.001j, 3e5
    y_line = (1 + gain) * np.exp(1j * np.radians(90 + angle))
    q_line = y_line / 1j - 1
    qubit = known(
        detuning,
        amplitude=amplitude,
        q_line=(q_line.real, q_line.imag),
        carrier_leak=(leak.real, leak.imag),
    )

    def evolution(drive, time):
        drive = RABI * (drive + leak)
        field = drive.real * qutip.sigmax() + drive.imag * qutip.sigmay()
        return (-1j * np.pi * time * (field + detuning * qutip.sigmaz())).expm()

    scores = []
    for row in SPACE.expand(ROWS[1]):
        whole = qutip.qeye(2)
        for x, y, _ in (SPACE.signed_gates[k].axis for k in row):
            pulse = evolution((1 + amplitude) * (x + y * y_line), 40e-9)
            whole = evolution(0j, 80e-9) * pulse * evolution(0j, 80e-9) * whole
        scores.append(1 - abs((whole**3).tr()) ** 2 / 4)
    assert predict(qubit, TIMING, [ROWS])[0] == pytest.approx(scores, rel=0.02, abs=1e-4)
    trains = Trains.of(TIMING, [ROWS])
    read = {kind.name: kind.read(qubit) for kind in kinds(trains, trains)}
    names = ("iq_gain", "iq_angle", "amplitude", "carrier_leak", "detuning")
    assert [read[name] for name in names] == pytest.approx(
        [gain, angle, amplitude, abs(leak), detuning]
    )


@pytest.mark.parametrize(
    "timing", [replace(TIMING, shape="drag", drag=1e-9), replace(TIMING, z="frame")]
)
def test_shaped_pulses_and_frame_changes_score_as_in_the_device(timing):
    space = labdd.SequenceSpace("pauli" if timing.z == "frame" else "xy", 12)
    rows = (space, space.sample(8, np.random.default_rng(2)), 2)
    device = Device({"detuning": 2e5, "flip_error": 0.03, "t2_star": 2e-6}, timing)
    qubit = known(2e5, 2**0.5 / 2e-6 / (2 * np.pi), amplitude=0.03)
    exact = device.evaluate(labdd.Batch(*rows)).values
    assert covers(space, timing)
    assert predict(qubit, timing, [rows])[0] == pytest.approx(exact, rel=0.04, abs=1e-3)


def test_a_band_dephases_as_a_weak_nucleus_does():
    device = Device({"carbons": [(0, 4e3)], "larmor": 4e5}, labdd.Timing(1.25e-6, 1e-9))
    space = labdd.SequenceSpace(["X"], 2, False)
    # The qubit sees a tone of amplitude A⊥ / √2, and so a variance of A⊥² / 4.
    rate = (2 * np.pi * 4e3 * 1e-9) ** 2 / 4 / 2
    qubit = replace(known(bands=[(Band(4e5 * 1e-9, 0.0004), rate)]), width=1e-9)
    for stretch in ("1", "26/25", "3"):
        rows = (labdd.SequenceSpace(space.gates, 2, False, stretch=stretch), [[0, 0]], 8)
        exact = device.evaluate(labdd.Batch(*rows)).values
        assert predict(qubit, device.timing, [rows])[0] == pytest.approx(exact, rel=0.03)


def test_the_fits_slopes_are_those_of_its_scores():
    rng = np.random.default_rng(3)
    qubit = known(4e5, 2e5, rates={"each_pulse": 1e-3, "wander": 1e-4})
    qubit = replace(qubit, values=0.2 * SIZES * rng.normal(size=len(SIZES)))
    fit = Fit(TIMING, Data.of(TIMING, [Observed(*ROWS, None, np.zeros(6), np.zeros(6))]))
    slopes, units = fit.design(fit.at(qubit), np.ones(6)), fit.exposed(qubit)[1]
    for k in np.flatnonzero(qubit.vector):
        step = 0.01 * units * (np.arange(len(units)) == k)
        change = (fit.at(qubit.moved(step)).expected - fit.at(qubit.moved(-step)).expected) / 0.02
        assert slopes[:, k] == pytest.approx(change, abs=0.04 * np.abs(change).max() + 1e-4), k


def test_a_train_that_turns_the_qubit_full_circle_does_not_pass_for_a_lossy_one():
    space = labdd.SequenceSpace(["X"], 2, False)
    rows = space, np.zeros((1, 2), int), 50
    fit = Fit(TIMING, Data.of(TIMING, [Observed(*rows, 1000, np.zeros(1), np.full(1, 1e-3))]))
    point = fit.at(known(amplitude=0.02))  # A hundred such pulses overshoot by 2π.
    assert 0.05 < point.expected[0] < np.sqrt(fit.variances(point, 0.0)[0])


def test_it_has_no_view_of_z_pulses_leftover_turns_or_no_pulses():
    space = labdd.SequenceSpace("pauli", 4, False)
    rows = np.array([space.parse(text) for text in ("XYXY", "XZXZ", "XXXY", "XIII", "IIII")])
    assert closed(space, rows).tolist() == [True, False, False, False, False]
    assert not covers(space)
    mean, _ = predict(known(), TIMING, [(space, rows, 1)])
    assert np.isnan(mean).tolist() == [False, True, True, True, True]
    assert quick_scorer(known(), TIMING, space, 1, 0)(rows[1:]).tolist() == [1] * 4
    assert (information(None, TIMING, [(space, rows, 1)]) > 0).tolist() == [True] + [False] * 4
    assert predict(known(), TIMING, [])[0].shape == (0,)


def test_half_angles_are_arctangents_to_single_precision():
    angles = np.r_[0, np.geomspace(1e-12, 1, 500), np.linspace(1, np.pi, 499)].reshape(10, 100)
    axis = np.array([0.6, 0.0, -0.8])[:, None, None]
    rotations = np.array([np.cos(angles), *(axis * np.sin(angles))], np.float32)
    sines, found = half_angles(rotations)
    assert sines == pytest.approx(np.sin(angles), rel=1e-6, abs=0)
    assert found == pytest.approx(np.minimum(angles, np.pi - angles), rel=1e-6, abs=1e-15)
