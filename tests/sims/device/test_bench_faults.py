"""Each of a bench's faults against QuTiP, which is given the whole shot's waveform."""

from functools import cache, reduce
from itertools import groupby

import numpy as np
import pytest
import qutip
from scipy.spatial.transform import Rotation

from labdd import Batch, SequenceSpace, Timing
from labdd._sequences.gates import PAULIS
from labdd.sims import Device

SIGMAS = [qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
HALF = [0, 90, None, 30, 90]
PHASES = HALF + [None if phase is None else phase + 180 for phase in HALF[::-1]]
MIXER = {"iq_gain": 0.04, "iq_skew": -3, "leakage": 1e5, "leakage_phase": 70}
ECHO = {"echo": 0.04, "echo_phase": 130, "echo_delay": 10e-9}


def simulated(keys, slot, cycles):
    space = SequenceSpace(["I", "X", "Y", 30], 10)
    batch = Batch(space, space.parse("X Y I P30 Y")[None], cycles)
    (chi,) = Device(keys, Timing(slot * 1e-9, 40e-9)).process_matrix(batch)
    return np.einsum("mn,iab,mbc,jcd,nda->ij", chi, *[PAULIS] * 4).real / 2


def waveform(keys, slot, cycles):
    """(asked for, delivered, duration) for each constant stretch of I + iQ, in nanoseconds."""
    asked = np.zeros((cycles, len(PHASES), slot), complex)
    for k, phase in enumerate(PHASES):
        if phase is not None:
            asked[:, k, slot // 2 - 20 : slot // 2 + 20] = np.pi / 40 * 1j ** (phase / 90)
    asked = asked.ravel()
    q_line = (1 + keys.get("iq_gain", 0)) * 1j ** (1 + keys.get("iq_skew", 0) / 90)
    mixed = asked.real + q_line * asked.imag
    late = np.pad(mixed, (round(keys.get("echo_delay", 0) * 1e9), 0))[: len(mixed)]
    mixed = mixed + keys.get("echo", 0) * 1j ** (keys.get("echo_phase", 0) / 90) * late
    mixed += 2e-9 * np.pi * keys.get("leakage", 0) * 1j ** (keys.get("leakage_phase", 0) / 90)
    return [(*pair, len(list(run))) for pair, run in groupby(zip(asked, mixed, strict=True))]


def hamiltonian(drive, detuning):
    return (
        drive.real * SIGMAS[1] + drive.imag * SIGMAS[2] + 2e-9 * np.pi * detuning * SIGMAS[3]
    ) / 2


def lindblad(keys, slot, cycles, gain=1.0, offset=0.0):
    @cache
    def step(asked, drive, duration):
        # Three jumps at the rate r cost a short pulse 3 r of its process fidelity.
        rate = -np.log(1 - keys.get("pulse_error", 0) * 4 / 3) / 4 * abs(asked) / np.pi
        jumps = [rate**0.5 * sigma for sigma in SIGMAS[1:]]
        jumps += [qutip.destroy(2) / (keys["t1"] * 1e9) ** 0.5] if "t1" in keys else []
        h = hamiltonian(drive * gain, keys.get("detuning", 0) + offset)
        return (qutip.liouvillian(h, jumps) * duration).expm()

    whole = reduce(lambda a, b: b * a, [step(*run) for run in waveform(keys, slot, cycles)])
    return np.array([[(a * whole(b)).tr().real / 2 for b in SIGMAS] for a in SIGMAS])


@pytest.mark.parametrize("relaxation", [{}, {"t1": 30e-6}], ids=["unitary", "relaxing"])
@pytest.mark.parametrize(
    ("fault", "slot", "cycles"),
    [
        ({"iq_gain": 0.04}, 100, 3),
        ({"iq_skew": 4}, 100, 3),
        ({"leakage": 1e5, "leakage_phase": 70}, 100, 3),
        (ECHO, 100, 3),
        (ECHO, 40, 1),
        (ECHO, 40, 4),
        (ECHO | {"echo_delay": 100e-9}, 100, 3),
        (ECHO | {"echo_delay": 255e-9}, 100, 3),
        (ECHO | {"echo_delay": 670e-9}, 50, 4),
        (MIXER | ECHO, 50, 5),
    ],
)
def test_the_mixer_and_the_cable(fault, slot, cycles, relaxation):
    sound = {"detuning": 3e5} | relaxation
    expected = lindblad(sound | fault, slot, cycles)
    assert np.abs(expected - simulated(sound, slot, cycles)).max() > 3e-3
    assert simulated(sound | fault, slot, cycles) == pytest.approx(expected, abs=1e-5)


def test_each_pulse_has_an_incoherent_error_and_an_idle_has_none():
    keys = MIXER | {"pulse_error": 2e-3}
    assert simulated(keys, 100, 3) == pytest.approx(lindblad(keys, 100, 3), abs=1e-5)
    score = 1 - np.trace(simulated({"pulse_error": 1e-5}, 100, 3)) / 4
    assert score == pytest.approx(24e-5, rel=1e-3)


@pytest.mark.parametrize("relaxation", [{}, {"t1": 30e-6}], ids=["unitary", "relaxing"])
def test_a_spread_of_the_drive_on_a_broad_line(relaxation):
    keys = {"drive_spread": 0.06, "t2_star": 2e-6, "detuning": 3e5} | relaxation
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    expected = sum(
        w * v * lindblad(keys, 100, 2, 1 + 0.06 * x, y * 2**0.5 / 2e-6 / (2 * np.pi))
        for x, w in zip(nodes, weights / weights.sum(), strict=True)
        for y, v in zip(nodes, weights / weights.sum(), strict=True)
    )
    assert np.abs(expected - simulated(keys | {"drive_spread": 0}, 100, 2)).max() > 0.02
    assert simulated(keys, 100, 2) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("slot", [580, 1100, 1600])
@pytest.mark.parametrize(("count", "tolerance"), [(1, 1e-6), (3, 0.01)])
def test_carbons_match_the_whole_register(slot, count, tolerance):
    """One nucleus is exact. Several are taken one at a time, which finite pulses make inexact."""
    couplings = [(55e3, 30e3), (-20e3, 60e3), (-45e3, 15e3)][:count]
    keys = {"carbons": couplings, "larmor": 432e3}

    def on(k, operator):
        return qutip.expand_operator(operator, [2] * (count + 1), k)

    one = on(0, qutip.num(2))
    nuclei = sum(
        1e-9 * np.pi * ((432e3 + along * one) * on(k, SIGMAS[3]) + across * one * on(k, SIGMAS[1]))
        for k, (along, across) in enumerate(couplings, start=1)
    )
    step = cache(lambda drive, time: (-1j * time * (nuclei + on(0, hamiltonian(drive, 0)))).expm())
    u = reduce(lambda a, b: b * a, [step(*run[1:]) for run in waveform(keys, slot, 3)])
    expected = [
        [(on(0, a) * u * on(0, b) * u.dag()).tr().real / u.shape[0] for b in SIGMAS] for a in SIGMAS
    ]
    found = simulated(keys, slot, 3)
    assert found == pytest.approx(np.array(expected), abs=tolerance)
    assert 4 - np.trace(found) == pytest.approx(4 - np.trace(expected), rel=0.01)


@pytest.mark.parametrize("spacing", [100e-9, 400e-9])
def test_wander_costs_the_square_of_the_spacing(spacing):
    space, storage = SequenceSpace(["Y"], 2, mirror=False), 51.2e-6
    device = Device({"wander": "30 kHz", "wander_time": "5 us"}, Timing(spacing, 1e-12))
    (score,) = device.evaluate(
        Batch(space, np.zeros((1, 2), int), round(storage / spacing / 2))
    ).values
    exponent = (2 * np.pi * 30e3 * spacing) ** 2 * storage / (12 * 5e-6)
    assert score == pytest.approx(exponent / 2, rel=0.01)


@pytest.mark.parametrize("slot", [50, 200])
def test_many_cycles_on_three_lines_match_a_dense_average(slot):
    keys = MIXER | ECHO | {"hyperfine": 2.16e6, "t2_star": 1.5e-6}
    sigmas = np.linspace(-5, 5, 801)
    detunings = np.add.outer([-2.16e6, 0, 2.16e6], sigmas * 2**0.5 / 1.5e-6 / (2 * np.pi)).ravel()
    offsets = np.outer(2e-9 * np.pi * detunings, (0, 0, 1))

    def rotation(cycles):
        steps = [
            Rotation.from_rotvec((offsets + np.array([drive.real, drive.imag, 0])) * time)
            for _, drive, time in waveform(keys, slot, cycles)
        ]
        return reduce(lambda a, b: b * a, steps)

    first = rotation(1)
    whole = Rotation.from_rotvec(63 * (rotation(2) * first.inv()).as_rotvec()) * first
    expected = np.average(whole.as_matrix(), axis=0, weights=np.tile(np.exp(-(sigmas**2) / 2), 3))
    assert simulated(keys, slot, 64)[1:, 1:] == pytest.approx(expected, abs=2e-4)


def test_each_switched_path_has_its_own_gain_and_phase():
    errors = [(0.01, 0), (-0.02, 3), (0.03, -1), (0, 2)]
    device, space = Device({"path_errors": errors}, 40e-9), SequenceSpace("signed_xy", 6, False)
    paths, whole = [0, 1, 2, 3, 1, 1], qutip.qeye(2)
    for path in paths:
        gain, degrees = errors[path]
        drive = np.pi * (1 + gain) * 1j ** (path + degrees / 90)
        whole = (-1j * hamiltonian(drive, 0)).expm() * whole
    batch = Batch(space, space.parse("X Y -X -Y Y Y")[None], 3)
    assert device.evaluate(batch).values[0] == pytest.approx(
        1 - abs((whole**3).tr()) ** 2 / 4, 1e-4
    )
    assert not device.plays(SequenceSpace(["X", 30], 2))


def test_the_qubits_time_counts_each_shot_and_its_overhead():
    device, space = Device({"shot_overhead": "5 us"}, 100e-9), SequenceSpace("xy", 10)
    batch = Batch(space, space.sample(3, np.random.default_rng(0)), 20, shots=100)
    assert device.round_cost([batch]) == [(1800, pytest.approx(1800 * 25e-6))]
