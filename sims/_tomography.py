"""What a lab would measure on a simulated channel: shots, readout error and their correction.

A channel is its Pauli transfer matrix R, (n, 4, 4), with R[i, j] = Tr(σ_i E(σ_j)) / 2.
"""

from __future__ import annotations

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Complexes, Floats
from labdd._base.counts import shot_variance
from labdd._sequences.gates import PAULIS

SETTINGS = 6
# R = Σ χ[m, n] · _CHI_TO_TRANSFER[i, j, m, n]
_CHI_TO_TRANSFER = np.einsum("iab,mbc,jcd,nda->ijmn", PAULIS, PAULIS, PAULIS, PAULIS) / 2

ReadoutError = tuple[float, float]
"""The chances that |0⟩ reads as 1, and that |1⟩ reads as 0."""


def transfer_matrix(chi: Complexes) -> Floats:
    return np.asarray(np.einsum("ijmn,kmn->kij", _CHI_TO_TRANSFER, chi).real)


def chi_matrix(transfer: Floats) -> Complexes:
    return np.asarray(np.einsum("ijmn,kij->kmn", _CHI_TO_TRANSFER.conj(), transfer) / 4)


def sampled_infidelity(
    transfer: Floats, shots: int, readout: ReadoutError, rng: np.random.Generator
) -> Scores:
    """Prepare ±x, ±y, ±z, and measure along the same axis: F = (3 · survival − 1) / 2."""
    diagonal, shift = np.einsum("kii->ki", transfer)[:, 1:], transfer[:, 1:, 0]
    survival = (1 + np.concatenate([diagonal + shift, diagonal - shift], axis=1)) / 2
    zeros, estimate = _sample(survival, shots, readout, rng)
    variance = shot_variance(zeros, shots, (readout[1], 1 - readout[0])) / (SETTINGS * shots)
    return Scores(1.5 * (1 - estimate.mean(axis=1)), 1.5 * np.sqrt(variance) / (1 - sum(readout)))


def sampled_chi(
    transfer: Floats, shots: int, readout: ReadoutError, rng: np.random.Generator
) -> Complexes:
    """Prepare +x, +y, +z and −z, measure each along three axes, and invert linearly."""
    prepared = np.array([[1, 1, 1, 1], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, -1]], dtype=float)
    bloch = transfer @ prepared
    bloch[:, 1:] = 2 * _sample((1 + bloch[:, 1:]) / 2, shots, readout, rng)[1] - 1
    return chi_matrix(bloch @ np.linalg.inv(prepared))


def _sample(
    ground: Floats, shots: int, readout: ReadoutError, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The shots that read 0, and the chance of |0⟩ that they give, corrected for the readout."""
    contrast = 1 - sum(readout)
    # The clip only removes rounding error.
    zeros = rng.binomial(shots, np.clip(readout[1] + contrast * ground, 0, 1))
    return np.asarray(zeros, dtype=float), (zeros / shots - readout[1]) / contrast
