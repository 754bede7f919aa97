"""The device model against closed forms, QuTiP, and sampled noise."""

import numpy as np
import pytest
import qutip
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from labdd import Batch, SequenceSpace, Timing
from labdd._sequences.gates import PAULIS
from labdd.sims import Device

US = 1e-6


def transfer(qubit, sequence, timing, cycles=1, mirror=False):
    """The Pauli transfer matrix, from the public process matrix."""
    gates = sequence.split()
    space = SequenceSpace(sorted(set(gates)), len(gates) * (1 + mirror), mirror)
    batch = Batch(space, space.parse(sequence)[None], cycles)
    (chi,) = Device(qubit, timing).process_matrix(batch)
    return np.einsum("mn,iab,mbc,jcd,nda->ij", chi, *[PAULIS] * 4).real / 2


def instant(slot):
    return Timing(slot, slot * 1e-7)


@pytest.mark.parametrize("cycles", [1, 7, 30])
def test_relaxation_and_ramsey_fringes(cycles):
    qubit = {"t1": "20 us", "t2": "30 us", "t2_star": "15 us", "detuning": "90 kHz"}
    r, t = transfer(qubit | {"hyperfine": "40 kHz"}, "I", US, cycles), cycles * US
    envelope = np.exp(-t / (30 * US) - (t / (15 * US)) ** 2)
    beats = (1 + 2 * np.cos(2 * np.pi * 40e3 * t)) / 3
    fringe = envelope * beats * np.exp(2j * np.pi * 90e3 * t)
    assert r[1, 1] + 1j * r[2, 1] == pytest.approx(fringe, abs=1e-6)
    assert r[3, 3] == pytest.approx(np.exp(-t / (20 * US)))
    assert r[3, 0] == pytest.approx(1 - np.exp(-t / (20 * US)))


def test_an_echo_removes_slow_noise_but_not_white():
    r = transfer({"t2": "30 us", "t2_star": "1 us", "detuning": "1 MHz"}, "X", instant(20 * US))
    assert np.diag(r) == pytest.approx([1, np.exp(-2 / 3), np.exp(-2 / 3), 1], abs=1e-5)


def test_a_dephased_qubit_never_revives():
    coherences = [transfer({"t2_star": "1 us"}, "I", US, n)[1, 1] for n in range(5, 3000, 37)]
    assert np.abs(coherences).max() < 1e-6


def test_an_echo_under_flicker_noise_decays_as_a_gaussian():
    r = transfer({"flicker": "2 kHz", "flicker_band": [1, 1e9]}, "X", instant(100 * US))
    exponent = (2 * np.pi * 2e3 * 100 * US) ** 2 * np.log(2) / 2
    assert -np.log(r[1, 1]) == pytest.approx(exponent, rel=0.003)


@pytest.mark.parametrize("pulses", [2, 16])
def test_cpmg_under_flicker_noise_follows_its_filter_function(pulses):
    total = 200 * US
    edges = np.r_[0, (np.arange(pulses) + 0.5) / pulses, 1]
    signs = (-1.0) ** np.arange(pulses + 1)

    def integrand(x):  # x is the angular frequency times the duration.
        return abs(signs @ np.diff(np.exp(1j * x * edges))) ** 2 / x**3

    exponent = (2 * np.pi * 2e3 * total) ** 2 / 2 * quad(integrand, 0, 1500, limit=2000)[0]
    qubit = {"flicker": "2 kHz", "flicker_band": [1, 1e9]}
    r = transfer(qubit, "Y", instant(total / pulses), cycles=pulses)
    assert -np.log(r[1, 1]) == pytest.approx(exponent, rel=0.005)


@pytest.mark.parametrize(
    ("preset", "echo"), [("transmon", 88e-6), ("nv_centre", 300e-6), ("silicon_dot", 1.2e-3)]
)
def test_a_preset_has_its_documented_echo_time(preset, echo):
    r = transfer({"preset": preset, "flip_error": 0}, "X", instant(echo))
    assert -np.log(r[1, 1]) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("shape", ["square", "gaussian"])
def test_finite_pulses_match_qutip(shape):
    slot, width, t1, t2, t2_star = 100.0, 60.0, 9000.0, 7000.0, 2500.0  # In nanoseconds.
    phases, cycles = [0, 90, None, 30, 210, None, 270, 180], 3
    paulis = [qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    jumps = [qutip.destroy(2) / t1**0.5, ((1 / t2 - 0.5 / t1) / 2) ** 0.5 * paulis[3]]

    def bell(t):
        return np.exp(-8 * (t / width - 0.5) ** 2) - np.exp(-2) if shape == "gaussian" else 1.0

    def channel(detuning):
        free = qutip.liouvillian(detuning / 2 * paulis[3], jumps)
        gap, area = (free * (slot - width) / 2).expm(), quad(bell, 0, width)[0]
        cycle = qutip.to_super(paulis[0])
        for phase in phases:
            pulse = (free * width).expm()
            if phase is not None:
                axis = np.cos(np.radians(phase)) * paulis[1] + np.sin(np.radians(phase)) * paulis[2]
                drive = qutip.liouvillian(1.03 * np.pi / area * axis / 2)
                generator = qutip.QobjEvo([free, [drive, bell]])
                pulse = qutip.propagator(generator, width, options={"atol": 1e-10, "rtol": 1e-8})
            cycle = gap * pulse * gap * cycle
        return cycle**cycles

    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    mean = sum(
        weight / weights.sum() * channel(2 * np.pi * 4e-4 + node * 2**0.5 / t2_star)
        for node, weight in zip(nodes, weights, strict=True)
    )
    expected = [[(a * mean(b)).tr().real / 2 for b in paulis] for a in paulis]
    qubit = {"t1": 9e-6, "t2": 7e-6, "t2_star": 2.5e-6, "detuning": 4e5, "flip_error": 0.03}
    r = transfer(qubit, "X Y I P30", Timing(100e-9, 60e-9, shape), cycles, mirror=True)
    assert r == pytest.approx(np.array(expected), abs=1e-4 if shape == "gaussian" else 1e-5)


def test_many_cycles_match_a_dense_average_over_the_detuning():
    sigmas = np.linspace(-6, 6, 20_001)
    offsets = np.outer(sigmas * 2**0.5 / US, (0, 0, 1))
    gap, cycle = Rotation.from_rotvec(offsets * 40e-9), Rotation.identity()
    for axis in [(1, 0, 0), (0, 1, 0), (0, 0, 0), (0, 1, 0), (1, 0, 0), (0, 0, 0)]:
        pulse = Rotation.from_rotvec(1.02 * np.pi * np.array(axis) + offsets * 20e-9)
        cycle = gap * pulse * gap * cycle
    whole = Rotation.from_rotvec(256 * cycle.as_rotvec()).as_matrix()
    expected = np.average(whole, axis=0, weights=np.exp(-(sigmas**2) / 2))
    r = transfer({"t2_star": US, "flip_error": 0.02}, "X Y I Y X I", Timing(100e-9, 20e-9), 256)
    assert r[1:, 1:] == pytest.approx(expected, abs=1e-6)


def test_flicker_noise_during_pulses_matches_sampled_noise():
    """Gaussian noise of the same spectrum, drawn in the frequency domain, with no cumulants."""
    rng, draws, steps, slot = np.random.default_rng(0), 3000, 10, US
    axes = np.repeat([(1, 0, 0), (0, 1, 0), (0, 0, 0), (1, 0, 0), (0, 1, 0)] * 4, steps, axis=0)
    f = np.geomspace(10, 5e6, 300)
    spectrum = 2 / np.pi * (np.arctan(1e8 / f) - np.arctan(1e3 / f)) * 15e3**2 / f
    scale = 2 * np.pi * np.sqrt(spectrum * np.gradient(f))
    waves = scale[:, None] * np.exp(2j * np.pi * np.outer(f, np.arange(len(axes)) * slot / steps))
    noise = rng.normal(size=(draws, 2 * len(f))) @ np.r_[waves.real, waves.imag]
    total = Rotation.identity(draws)
    for axis, detunings in zip(axes, noise.T, strict=True):
        turn = axis * np.pi / steps + np.outer(detunings, (0, 0, slot / steps))
        total = Rotation.from_rotvec(turn) * total
    sampled = 1 - np.mean(np.cos(total.magnitude() / 2) ** 2)
    r = transfer({"flicker": 15e3, "flicker_band": [1e3, 1e8]}, "X Y I X Y", slot, cycles=4)
    assert sampled > 0.03
    assert 1 - np.trace(r) / 4 == pytest.approx(sampled, rel=0.08)


@pytest.mark.parametrize("preset", ["transmon", "nv_centre", "silicon_dot"])
def test_interpolating_and_thinning_the_grid_changes_no_score(preset, monkeypatch):
    space = SequenceSpace("signed_xy", 8)
    batch = Batch(space, space.sample(40, np.random.default_rng(0)), cycles=128)
    fast = Device(preset).evaluate(batch).values
    monkeypatch.setattr("labdd.sims._device.average._MAX_ENTRIES", 0)
    assert fast == pytest.approx(Device(preset).evaluate(batch).values, abs=1e-6)
