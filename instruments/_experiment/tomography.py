"""Which states are prepared and analysed, and what follows from their populations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Complexes, Floats
from labdd._sequences.gates import PAULIS

from .shots import Vector

Settings = Sequence[tuple[Vector, Vector]]
_AXES: list[Vector] = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)]
_OPPOSITES: list[Vector] = [(-1.0, 0.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, -1.0)]

SURVIVAL: Settings = [(state, state) for state in _AXES + _OPPOSITES]
PROCESS: Settings = [(state, axis) for state in [*_AXES, _OPPOSITES[2]] for axis in _AXES]


class Populations(NamedTuple):
    """Those of |1⟩ in a batch, (sequences, settings), and the variance of each row's mean."""

    means: Floats
    variances: Floats


def undoing(leftover: Complexes, settings: Settings) -> Settings:
    """The settings with their analysis turned to follow the rotation that a sequence leaves."""
    turned = leftover @ PAULIS[1:] @ leftover.conj().T
    rotation = np.einsum("iab,jba->ij", PAULIS[1:], turned).real / 2
    # The rounding removes float error only, so that equal pulses share a waveform.
    axes = np.round(np.array([axis for _, axis in settings]) @ rotation.T, 9) + 0.0
    return [(s, (x, y, z)) for (s, _), (x, y, z) in zip(settings, axes.tolist(), strict=True)]


def infidelity(populations: Populations) -> Scores:
    """1 − F, where F = (3 · survival − 1) / 2, from the `SURVIVAL` settings."""
    return Scores(1.5 * populations.means.mean(axis=1), 1.5 * np.sqrt(populations.variances))


def chi(populations: Populations) -> Complexes:
    """The process matrix by linear inversion, from the `PROCESS` settings."""
    x, y, up, down = (1 - 2 * populations.means).reshape(-1, 4, 3).swapaxes(0, 1)
    centre = (up + down) / 2
    transfer = np.zeros((len(centre), 4, 4))
    transfer[:, 0, 0] = 1
    transfer[:, 1:] = np.stack([centre, x - centre, y - centre, up - centre], axis=2)
    traces = np.einsum("nab,jbc,mcd,ida->ijmn", PAULIS, PAULIS, PAULIS, PAULIS)
    return np.asarray(np.tensordot(transfer, traces, 2) / 8)
