"""Each qubit among its neighbours alone, so that the work grows only as the chip does.

ZZ sees only whether a neighbour is in |0⟩ or |1⟩. So the qubit is a Bloch vector for each way in
which its neighbours can be, and they are bits that pulses flip and relaxation clears. That is
exact while their pulses are whole flips. It gives no correlations between the qubits' readings.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from qiskit.providers import JobError
from scipy.spatial.transform import Rotation

from labdd._base.arrays import Floats

from .model import ChipModel, Transmon
from .timeline import Played, Timeline

_SLICE = 2e-6  # A neighbour relaxes at a slice's middle, so slices are kept short beside 1 / ZZ.
_DRAWS = 8  # Of a detuning that varies, for each circuit.
_Pulses = dict[float, Floats]
"""What one qubit's Bloch vector is multiplied by at each time: a matrix for each circuit."""


def chances(
    lines: Sequence[Timeline], model: ChipModel, rng: np.random.Generator
) -> list[dict[int, float]]:
    """For each circuit, each qubit's chance of ending in |1⟩."""
    alike = defaultdict(list)
    for place, line in enumerate(lines):
        alike[_shape(line)].append(place)
    found: list[dict[int, float]] = [{} for _ in lines]
    for places in alike.values():
        pulses = _pulses([lines[place] for place in places], model)
        for qubit, (_, end) in lines[places[0]].read.items():
            ones = _follow(qubit, end, pulses, len(places), model, rng)
            for place, chance in zip(places, ones.tolist(), strict=True):
                found[place][qubit] = chance
    return found


def _shape(line: Timeline) -> object:
    """Circuits are followed together if they differ only near their ends, as preparations do."""
    end = max(time for _, time in line.read.values())
    middle = [(g.time, g.qubits) for g in line.gates if 0.2 * end < g.time < 0.8 * end]
    return tuple(line.read.items()), frozenset(middle)


def _pulses(lines: Sequence[Timeline], model: ChipModel) -> dict[int, _Pulses]:
    pulses: dict[int, _Pulses] = defaultdict(dict)
    for place, line in enumerate(lines):
        frames: dict[int, float] = defaultdict(float)
        for gate in line.gates:
            if len(gate.qubits) > 1:
                raise JobError(f"A dry run plays no gate on two qubits, such as {gate.name}.")
            (qubit,) = gate.qubits
            if gate.name == "rz":  # It only turns the axes of the pulses that follow.
                frames[qubit] = (frames[qubit] - gate.params[0]) % math.tau
            elif gate.name != "id":
                if gate.time not in pulses[qubit]:
                    pulses[qubit][gate.time] = np.tile(np.eye(3), (len(lines), 1, 1))
                turn, phase = _turn(gate)
                figures = model.qubits[qubit]
                faults = (figures.flip_error, figures.pulse_error) if gate.is_pi_pulse else (0, 0)
                pulses[qubit][gate.time][place] = _matrix(turn, phase + frames[qubit], *faults)
    return pulses


def _turn(gate: Played) -> tuple[float, float]:
    if gate.name in ("rx", "r"):
        return gate.params[0], gate.params[1] if gate.name == "r" else 0.0
    return {"x": (math.pi, 0.0), "y": (math.pi, math.pi / 2), "sx": (math.pi / 2, 0.0)}[gate.name]


@lru_cache(maxsize=50_000)
def _matrix(turn: float, phase: float, flip_error: float, pulse_error: float) -> Floats:
    axis = np.array([math.cos(phase), math.sin(phase), 0.0])
    rotation = Rotation.from_rotvec(turn * (1 + flip_error) * axis).as_matrix()
    return np.asarray((1 - 4 / 3 * pulse_error) * rotation)


def _follow(
    qubit: int,
    end: float,
    pulses: dict[int, _Pulses],
    circuits: int,
    model: ChipModel,
    rng: np.random.Generator,
) -> Floats:
    figures = model.qubits[qubit]
    partners = {other: zz for other, zz in model.partners(qubit).items() if pulses.get(other)}
    cuts = {time for one in (qubit, *partners) for time in pulses.get(one, ()) if time < end}
    times = np.array(sorted({0.0, end, *cuts, *np.arange(_SLICE, end, _SLICE).tolist()}))
    draws = _DRAWS if figures.varies else 1
    turned = np.diff(figures.angles(times, (circuits, draws), rng), axis=0)
    # Bit k of a row's number says whether neighbour k is in |1⟩.
    rows = np.arange(2 ** len(partners))
    excited = (rows[:, None] >> np.arange(len(partners))) & 1
    shift = math.tau * excited @ np.array(list(partners.values()))
    lifetimes = np.array([model.qubits[other].t1 for other in partners])
    # For each circuit, draw and row: the row's chance, and that times the qubit's x + iy and z.
    state = np.zeros((3, circuits, draws, len(rows)), complex)
    state[0, ..., 0] = state[2, ..., 0] = 1
    for time, step, angle in zip(times[1:].tolist(), np.diff(times), turned, strict=True):
        half = np.exp(-0.5j * shift * step)
        state[1] *= half * np.exp(-1j * angle)[..., None]
        for bit, lost in enumerate(-np.expm1(-step / lifetimes)):
            pair = state.reshape(3, circuits, draws, -1, 2, 2**bit)
            pair[..., 0, :] += lost * pair[..., 1, :]
            pair[..., 1, :] *= 1 - lost
        state[1] *= half
        _relax(state, figures, step)
        for bit, other in enumerate(partners):
            if (matrix := pulses[other].get(time)) is not None:
                flipped = (1 - matrix[:, 2, 2, None, None]) / 2
                state += flipped * (state[..., rows ^ (1 << bit)] - state)
        if (matrix := pulses.get(qubit, {}).get(time)) is not None:
            vector = np.stack([state[1].real, state[1].imag, state[2].real])
            x, y, state[2] = np.einsum("cij,jcdr->icdr", matrix, vector)
            state[1] = x + 1j * y
    return np.asarray(np.clip((1 - state[2].real.sum(axis=-1).mean(axis=-1)) / 2, 0, 1))


def _relax(state: np.ndarray, figures: Transmon, seconds: float) -> None:
    state[1] *= math.exp(-seconds / min(figures.t2, 2 * figures.t1))
    state[2] -= math.expm1(-seconds / figures.t1) * (state[0] - state[2])
