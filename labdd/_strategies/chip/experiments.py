"""The circuits that a chip is asked. How many there are does not grow with the chip."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import numpy as np
from scipy.linalg import hadamard

from labdd._backend.chip import STATES, Experiment

_EXCITED = 4  # Circuits that read |1⟩: enough to tell a dead qubit at the fewest shots.


def readout(qubits: Sequence[int], zeros: int) -> Experiment:
    """A memory ends near |0⟩, so its misreading needs `zeros` circuits, and that of |1⟩ few."""
    prepare = ["0" * len(qubits)] * zeros + ["1" * len(qubits)] * _EXCITED
    return Experiment("readout", qubits, prepare, ["0" * len(qubits)] * len(prepare))


def random_states(qubits: int, repeats: int, rng: np.random.Generator) -> list[str]:
    """Each qubit takes each of the six states `repeats` times, in an order of its own."""
    each = np.tile(list(STATES * repeats), (qubits, 1))
    return ["".join(circuit) for circuit in rng.permuted(each, axis=1).T]


def echo(
    qubits: Sequence[int], pairs: Iterable[tuple[int, int]], time: float, spacing: float
) -> Experiment:
    """An echo in unison, with pulses at most `spacing` apart. It cancels all detunings, but no ZZ.

    Qubits that share no pair are probed together, on the equator. The others are |0⟩ or |1⟩ by
    the columns of a Hadamard matrix, and no two of a probe's partners have the same column.
    """
    partners = partners_of(qubits, pairs)
    turns = _colours(partners)
    prepare, expect = [], []
    for turn in sorted(set(turns.values())):
        probes = {qubit for qubit in qubits if turns[qubit] == turn and partners[qubit]}
        rivals = {
            qubit: {other for probe in partners[qubit] & probes for other in partners[probe]}
            - {qubit}
            for qubit in qubits
        }
        columns = _colours(rivals)
        # The first column is all alike, and is left to the phase that no partner causes.
        for row in hadamard(2 ** math.ceil(math.log2(max(columns.values()) + 2))):
            states = ("+" if q in probes else "01"[int(row[columns[q] + 1] < 0)] for q in qubits)
            prepare += ["".join(states)] * 2
            expect += [prepare[-1].replace("1", "0").replace("+", axis) for axis in "+r"]
    cycles = math.ceil(time / (4 * spacing))
    phases = [0.0, 180.0] if time <= 2 * spacing else [0.0, 90.0] * 2 * cycles
    return Experiment("crosstalk", qubits, prepare, expect, time, "echo", phases)


def partners_of(qubits: Iterable[int], pairs: Iterable[tuple[int, int]]) -> dict[int, set[int]]:
    partners: dict[int, set[int]] = {qubit: set() for qubit in qubits}
    for a, b in pairs:
        if a in partners and b in partners:
            partners[a].add(b)
            partners[b].add(a)
    return partners


def _colours(rivals: Mapping[int, set[int]]) -> dict[int, int]:
    """Few colours, with no rivals alike. The most constrained goes next (Brélaz's DSATUR)."""
    colours: dict[int, int] = {}
    taken: dict[int, set[int]] = {node: set() for node in rivals}
    while taken:
        node = max(taken, key=lambda node: (len(taken[node]), len(rivals[node])))
        used = taken.pop(node)
        colours[node] = next(colour for colour in count() if colour not in used)
        for other in rivals[node] & taken.keys():
            taken[other].add(colours[node])
    return colours
