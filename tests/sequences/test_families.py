from functools import cache

import numpy as np
import pytest

from labdd import Batch, InputError, SequenceSpace, Timing
from labdd._sequences.families import (
    FAMILIES,
    LAB_FAMILIES,
    PAPER_FAMILIES,
    concatenate,
    family_name,
    members,
    pauli_members,
    phases,
)
from labdd.sims import Bath

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
STATES = np.concatenate([np.linalg.eigh(pauli)[1].T for pauli in PAULIS])
# The phases in qudi's DDMethods, where KDD is called KDD4.
QUDI = {
    "CPMG": "90 90",
    "XY4": "0 90 0 90",
    "XY8": "0 90 0 90 90 0 90 0",
    "XY16": "0 90 0 90 90 0 90 0 180 270 180 270 270 180 270 180",
    "KDD": "30 0 90 0 30 120 90 180 90 120 30 0 90 0 30 120 90 180 90 120",
    "UR4": "0 180 180 0",
    "UR6": "0 120 0 0 120 0",
    "UR8": "0 90 270 180 180 270 90 0",
    "UR10": "0 144 72 144 0 0 144 72 144 0",
    "UR12": "0 60 180 0 240 180 180 240 0 180 60 0",
    "UR16": "0 45 135 270 90 315 225 180 180 225 315 90 270 135 45 0",
}


def anything(space):
    return True


def rotation(vector):
    angle = np.linalg.norm(vector)
    turn = np.sinc(angle / 2 / np.pi) / 2 * np.tensordot(vector, PAULIS, 1)
    return np.cos(angle / 2) * np.eye(2) - 1j * turn


@cache
def driven(timing, space):
    """What each gate does to a noiseless qubit, from the drive itself."""
    slot = timing.slot_of(space)
    gates = []
    for gate in space.signed_gates:
        gates.append(np.eye(2))
        for duration, rate in timing.segments(gate, slot, steps=8):
            gates[-1] = rotation(duration * rate) @ gates[-1]
    return gates


def played(timing, space, indices):
    gates, unitary = driven(timing, space), np.eye(2)
    for index in timing.slots(space, np.array(indices)):
        unitary = gates[index] @ unitary
    return unitary


def returns_six_states(unitary):
    return abs(abs(np.einsum("si,ij,sj->s", STATES.conj(), unitary, STATES)) - 1).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "count", "length"),
    [
        *(("DD4", 6, 4), ("DD8", 6, 8), ("EDD8", 6, 8)),
        *(("CDD16", 36, 16), ("CDD32", 72, 32), ("CDD64", 252, 64)),
        *(("DD4[EDD8]", 36, 32), ("XX[DD4[DD4]]", 36, 32)),
    ],
)
def test_the_papers_families(name, count, length):
    assert [len(member) for member in pauli_members(name)] == [length] * count


def test_concatenation_as_the_paper_defines_it():
    assert concatenate("XX", "XYXY") == "IYXYIYXY"
    assert pauli_members("DD4[DD4]") == pauli_members("CDD16")
    assert {"XZXZ", "IYXYIYXY", "XYXYYXYX"} <= {
        member for name in PAPER_FAMILIES[:3] for member in pauli_members(name)
    }


@pytest.mark.parametrize("name", LAB_FAMILIES)
def test_lab_families_match_qudi(name):
    assert phases(name) == pytest.approx([float(phase) for phase in QUDI[name].split()])


@pytest.mark.parametrize("order", [4, 6, 8, 10, 12, 16])
def test_ur_sequences_cancel_a_flip_error_to_their_order(order):
    def infidelity(error):
        unitary = np.eye(2)
        for phase in np.radians(phases(f"UR{order}")):
            axis = np.array([np.cos(phase), np.sin(phase), 0])
            unitary = rotation(np.pi * (1 + error) * axis) @ unitary
        return abs(unitary[0, 1]) ** 2 + unitary[0, 0].imag ** 2

    # The error grows as its n-th power or faster; UR4 cancels a pure flip error outright.
    assert infidelity(0.1) <= 1.2 * infidelity(0.2) / 2**order + 1e-28


def test_families_match_open_controls():
    import qctrlopencontrols as controls

    def letters(sequence, slots, shift):
        text = ["I"] * slots
        for offset, rabi, phase, detuning in zip(
            *(sequence.offsets, sequence.rabi_rotations),
            *(sequence.azimuthal_angles, sequence.detuning_rotations),
            strict=True,
        ):
            if rabi or detuning:
                text[round(offset * slots - shift)] = "XY"[bool(phase)] if rabi else "Z"
        return "".join(text)

    # Open Controls puts a pulse after each wait, and the paper before it.
    cdd2 = letters(controls.new_xy_concatenated_sequence(1.0, 2), 16, 1)
    assert cdd2 == "XYXZXYXIXYXZXYXI"
    assert cdd2[::-1] == concatenate("YXYX", "YXYX")
    assert cdd2[::-1] in pauli_members("CDD16")

    cpmg = controls.new_cpmg_sequence(1.0, 8)
    (member,) = members(SequenceSpace("pauli", 8), anything, ["CPMG"])
    train = Timing(1 / 8, 0.01).train(member.space, np.array(member.indices))
    assert [pulse.start + 0.005 for pulse in train] == pytest.approx(cpmg.offsets)
    assert [pulse.gate.phase for pulse in train] == pytest.approx(np.degrees(cpmg.azimuthal_angles))


@pytest.mark.parametrize("z", ["channel", "composite", "frame"])
@pytest.mark.parametrize("mirror", [True, False])
def test_every_family_returns_all_six_states(mirror, z):
    timing = Timing(1.0, 0.5, z=z)
    found = members(SequenceSpace("pauli", 128 if mirror else 64, mirror), anything, sweep=True)
    assert {member.family for member in found} == set(FAMILIES)
    for member in found:
        assert returns_six_states(played(timing, member.space, member.indices)), member


@pytest.mark.parametrize("mirror", [True, False])
@pytest.mark.parametrize(
    ("gates", "timing"),
    [
        ("pauli", Timing(1.0, 1.0)),
        ("pauli", Timing(1.0, 1.0, z="composite")),
        ("signed", Timing(1.0, 0.4, "gaussian", z="composite")),
        ("signed", Timing(1.0, 0.4, z="frame")),
        ("xy", Timing(1.0, 0.5, "gaussian")),
        ("signed_xy", Timing(1.0, 0.5)),
        (["I", 0, 30, 22.5, "Z"], Timing(1.0, 0.5, z="frame")),
        ({"random": 10}, Timing(1.0, 1.0)),
    ],
)
def test_every_gate_set_returns_all_six_states(gates, timing, mirror):
    space = SequenceSpace(gates, 14, mirror)
    indices = space.sample(12, np.random.default_rng(0))
    unitaries = [np.linalg.matrix_power(played(timing, space, row), 3) for row in indices]
    assert all(map(returns_six_states, unitaries)) == mirror
    for unitary, leftover in zip(unitaries, timing.leftover(space, indices, 3), strict=True):
        assert returns_six_states(leftover.conj().T @ unitary)
    noiseless = Bath(np.zeros((4, 4)), timing, merit="fidelity")
    assert noiseless.evaluate(Batch(space, indices, cycles=3)).values.max() < 1e-20


@pytest.mark.parametrize("length", [6, 32, 50, 128])
def test_every_family_lasts_as_long_as_a_candidate_and_no_pulse_overlaps(length):
    space, timing = SequenceSpace("xy", length), Timing(40e-9, 24e-9)
    found = members(space, lambda other: timing.obstacle(other) is None, sweep=True)
    assert found
    for member in found:
        assert timing.cycle(member.space) == pytest.approx(length * 40e-9, rel=1e-12, abs=0)
        starts = [pulse.start for pulse in timing.train(member.space, np.array(member.indices))]
        assert np.diff([*starts, starts[0] + length * 40e-9]).min() > 23.999e-9


def test_the_sweep_widens_the_slot_by_halving_the_pulses():
    def slots(name, plays=anything, **keys):
        return [m.space.length for m in members(SequenceSpace("xy", 48), plays, [name], **keys)]

    assert slots("XY4") == [48]
    assert slots("XY4", sweep=True) == [48, 32, 16, 8, 4]
    assert slots("KDD", sweep=True) == [40, 20]
    assert slots("XY4", lambda space: space.length < 30) == [28]


def test_a_backend_that_declares_nothing_gets_families_of_its_own_space():
    space = SequenceSpace("xy", 16)
    found = members(space, lambda _: False, sweep=True)
    assert {member.space for member in found} == {space}
    assert {member.family for member in found} == {"DD4", "DD8", "EDD8", "CPMG", "XY4", "XY8"}
    assert [space.format(m.indices) for m in found if m.family == "DD4"] == ["XY" * 4, "YX" * 4]


def test_family_names():
    assert family_name(" dd4 [ edd8 ] ") == "DD4[EDD8]"
    for order in range(4, 129, 2):
        assert members(SequenceSpace("xy", 128), anything, [family_name(f"ur{order}")])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, "not a known family") for name in ("UR5", "UR2", "UR130", "CDD8", "DD4[", "")),
        ("XY4[XY4]", "XY4 cannot be concatenated"),
        ("CDD64[CDD64]", "too large"),
    ],
)
def test_a_wrong_family_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        family_name(name)
