"""How far a cycle of imperfect pulses turns a detuned qubit.

Times are in pulse widths. A rotation is (2, ...): the first column (a, b) of [[a, −b*], [b, a*]].
The last axis runs over *cases*, each with its own detuning and faults.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Complexes, Floats, Integers
from labdd._sequences.gates import Gate, phase_gate
from labdd._sequences.timing import Pulse, Timing

FAULTS = np.array([0.05, 0.03, 0.02, *[0.03] * 2, *[0.01] * 2, *[0.005] * 2, *[0.03] * 4])
"""The likely size of each fault: the drive's error, its spread and its Stark shift; then, as
complex numbers, the image of an I/Q mixer, an offset in a pulse, one that is always on, and an
echo at the pulse's end and one width later."""
_CHUNK = 2**13


class Cases(NamedTuple):
    """`faults` is (13, cases). `drive` is each case's place in the spread, in its sigmas."""

    detuning: Floats
    drive: Floats
    faults: Floats


def slots(timing: Timing, gates: Sequence[Gate], times: Floats, cases: Cases) -> Complexes:
    """(2, gates, times × cases): slots of those lengths, each from the start of its pulse."""
    error, spread, stark = cases.faults[:3]
    image, offset, leak, near, far = cases.faults[3::2] + 1j * cases.faults[4::2]
    phases = np.array([[complex(*gate.axis[:2])] for gate in gates])
    on, strength = np.abs(phases), 1 + error + spread * cases.drive
    drive = strength * (phases + image * phases.conj() + offset * on)
    steps = 1 if timing.shape == "square" else 6
    envelope = timing.rates(Pulse(0.0, timing.width, phase_gate(0)), steps) * timing.width
    shifted = (cases.detuning + np.pi * stark * on) / steps
    total = _turn(np.pi * drive * (near + far * np.exp(-1j * cases.detuning)), 0.0)
    for x, y, _ in envelope[::-1]:
        total = product(total, _turn((complex(x, y) * drive + np.pi * leak) / steps, shifted))
    gaps = _turn(np.outer(times - 1, np.pi * leak), np.outer(times - 1, cases.detuning))
    return product(gaps[:, None], total[:, :, None]).reshape(2, len(gates), -1)


def half_angles(table: Complexes, cycles: Integers) -> Floats:
    """(n, cases), from 0 to π/2, for whole cycles (n, length) that index the table's gates."""
    count, length = cycles.shape
    # Blocks of two and of four gates, where the table costs less than it saves.
    while length % 2 == 0 and length > 2 and table.shape[1] ** 2 <= min(count * length / 4, 1300):
        gates = table.shape[1]
        table = product(table[:, None], table[:, :, None]).reshape(2, gates**2, -1)
        cycles, length = cycles[:, ::2] * gates + cycles[:, 1::2], length // 2
    sines = np.empty((count, table.shape[2]), np.float32)
    size = max(_CHUNK // table.shape[2], 1)
    for start in range(0, count, size):
        first, *rest = cycles[start : start + size].T
        total = table.take(first, axis=1)
        for column in rest:
            total = product(table.take(column, axis=1), total)
        sines[start : start + size] = total[0].imag ** 2 + total[1].real ** 2 + total[1].imag ** 2
    return np.asarray(np.arcsin(np.sqrt(np.minimum(sines, 1))))


def product(later: Complexes, earlier: Complexes) -> Complexes:
    total: Complexes = later * earlier[0]
    total[0] -= later[1].conj() * earlier[1]
    total[1] += later[0].conj() * earlier[1]
    return total


def _turn(field: Complexes, z: Floats | float) -> Complexes:
    """The rotation by the vector (Re field, Im field, z)."""
    field, along = np.asarray(field, np.complex64), np.asarray(z, np.float32)
    angle = np.sqrt(field.real**2 + field.imag**2 + along**2) + np.float32(1e-20)
    sine = np.sin(angle / 2) / angle
    return np.stack([np.cos(angle / 2) - 1j * (sine * along), -1j * sine * field])
