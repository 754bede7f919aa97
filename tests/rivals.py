"""The best known family's true score, with CDD and EDD among the rivals. It uses no search."""

from itertools import permutations

import numpy as np
from benches import STORAGE, batch_of

_LETTERS = {"I": None, "X": 0, "Y": 90}


def concatenated(outer, inner):
    """Pulses that touch merge into their Pauli product."""
    return [
        gate
        for pulse in outer
        for gate in ("IXYZ"["IXYZ".index(pulse) ^ "IXYZ".index(inner[0])], *inner[1:])
    ]


def pauli_families():
    """DD4, DD8, EDD8 and their concatenations with no Z, both mirrored and as they are."""
    dd4, dd8, edd8 = (
        [text.replace("1", a).replace("2", b) for a, b in permutations("XYZ", 2)]
        for text in ("1212", "I212I212", "12122121")
    )
    cdd16 = [concatenated(a, b) for a in dd4 for b in dd4]
    pairs = [(dd4, dd8), (dd8, dd4), (dd4, cdd16), (dd8, dd8)]
    larger = [concatenated(a, b) for outers, inners in pairs for a in outers for b in inners]
    halves = {tuple(half) for half in [*dd4, *dd8, *edd8, *cdd16, *larger] if "Z" not in half}
    by_length = {}
    for half in sorted(halves):
        phases = [_LETTERS[gate] for gate in half]
        back = [None if phase is None else phase + 180 for phase in phases[::-1]]
        by_length.setdefault(2 * len(half), []).append(phases + back)
        by_length.setdefault(len(half), []).append(phases)
    return by_length


def best_pauli_family(merit, spacings=60, storage=STORAGE):
    best = np.inf
    for length, rows in pauli_families().items():
        wanted = storage / length / np.geomspace(50e-9, 6.4e-6, spacings)
        for cycles in np.unique(np.maximum(wanted.round(), 1)).astype(int).tolist():
            slot = round(storage / length / cycles, 9)
            batch = batch_of(merit, rows, slot, cycles)
            if abs(slot * length * cycles / storage - 1) <= 0.005 and merit.plays(batch.space):
                best = min(best, float(merit.evaluate(batch).values.min()))
    return best
