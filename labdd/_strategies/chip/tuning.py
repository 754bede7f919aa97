"""Each qubit's spacing and phases. All qubits try a candidate at once, and each keeps its best."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from labdd._base.arrays import Floats
from labdd._record.chip import ChipQubit

from .readings import Memory

Tuning = Mapping[int, ChipQubit]
_FACTORS = (0.25, 0.5, 2.0, 4.0)  # Of the untuned spacing. The best is broad, so octaves will do.
_CYCLES = (
    (0.0, 180.0),  # Alternating X, which best undoes a pulse that turns too far.
    (0.0, 90.0, 0.0, 90.0),  # XY4
    (0.0, 90.0, 0.0, 90.0, 90.0, 0.0, 90.0, 0.0),  # XY8
)
MOST_SPACINGS, MOST_REFINEMENTS = 1 + len(_FACTORS), 2 + len(_CYCLES)
_SURE = 1.5  # Errors by which a change must gain. A wrong change costs little, but is no finding.


def spacings(now: Tuning, usual: Mapping[int, float], closest: float, wait: float) -> list[Tuning]:
    """The first candidate is always the tuning as it stands."""

    def spaced(row: ChipQubit, factor: float) -> ChipQubit:
        gap = usual[row.qubit] * factor
        return replace(row, spacing=gap) if closest <= gap <= wait / 2 else row

    tried = ({qubit: spaced(row, factor) for qubit, row in now.items()} for factor in _FACTORS)
    return [now, *(candidate for candidate in tried if candidate != now)]


def refinements(
    now: Tuning, usual: Mapping[int, float], closest: float, wait: float
) -> list[Tuning]:
    """Other phases, and one step further for the qubits that chose an end of the spacings."""

    def further(row: ChipQubit) -> ChipQubit:
        gap = row.spacing or usual[row.qubit]
        if gap <= usual[row.qubit] * min(_FACTORS) and gap / 2 >= closest:
            return replace(row, spacing=gap / 2)
        if gap >= usual[row.qubit] * max(_FACTORS) or gap > wait / 4:
            return replace(row, bare=True)
        return row

    candidates: list[Tuning] = [now]
    candidates += ({q: replace(row, phases=cycle) for q, row in now.items()} for cycle in _CYCLES)
    beyond = {qubit: further(row) for qubit, row in now.items()}
    return candidates if beyond == now else [*candidates, beyond]


def chosen(candidates: Sequence[Tuning], measured: Sequence[Memory]) -> Tuning:
    """Each qubit's best, with its score as then expected."""
    scores = np.array([memory.scores for memory in measured])
    variances = np.array([memory.own_errors for memory in measured]) ** 2
    expected, doubt = _pooled(scores, variances)
    # What a qubit would gain for sure. The first candidate needs no proof.
    cautious = expected + _SURE * np.sqrt(doubt + doubt[0])
    cautious[0] = expected[0]
    tuning = {}
    for place, (qubit, best) in enumerate(zip(measured[0].qubits, cautious.argmin(0), strict=True)):
        score, error = float(expected[best, place]), float(measured[best].errors[place])
        tuning[qubit] = replace(candidates[best][qubit], score=score, error=error)
    return tuning


def _pooled(scores: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The scores to expect, (candidates, qubits), and their variances.

    A chip's qubits mostly like the same candidates. So a qubit's own taste is believed only as far
    as tastes differ by more than the noise (empirical Bayes).
    """
    candidates, qubits = scores.shape
    level = scores.mean(axis=0)
    shared = np.median(scores - level, axis=1, keepdims=True)
    taste = scores - level - shared
    seen = (taste**2).sum(axis=0) / max(candidates - 1, 1)
    noise = variances.mean(axis=0)
    # An odd qubit, far beyond the noise, is believed whatever the others do.
    real = np.maximum(max(float(np.median(seen - noise)), 0), seen - 2 * noise)
    believed = real / (real + variances)
    of_shared = np.pi / 2 * np.median(variances + real, axis=1, keepdims=True) / qubits
    doubt = believed * variances + (1 - believed) ** 2 * of_shared
    return level + shared + believed * taste, doubt
