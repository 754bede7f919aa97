"""From propagators U = Σ σ_μ ⊗ A_μ to the distance D and the process matrix χ."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from labdd._base.arrays import Complexes, Floats

_POWERS = 4
# The eigenvalues up to which the polynomial is good to 1e-10, and to single precision.
_REACH = {np.dtype(np.complex128): 0.25, np.dtype(np.complex64): 0.6}


def _quarters(unitaries: Complexes) -> tuple[Complexes, ...]:
    half = unitaries.shape[1] // 2
    top, bottom = unitaries[:, :half], unitaries[:, half:]
    return top[..., :half], top[..., half:], bottom[..., :half], bottom[..., half:]


def process_matrix(unitaries: Complexes) -> Complexes:
    a, b, c, d = _quarters(unitaries)
    parts = np.stack([a + d, b + c, 1j * (b - c), a - d], axis=1) * 0.5
    flat = parts.reshape(len(parts), 4, parts.shape[2] ** 2)
    return np.asarray(flat @ flat.conj().swapaxes(1, 2) / parts.shape[2])


def distance(unitaries: Complexes) -> Floats:
    """D² = mean(1 − √(1 − e)), over the eigenvalues e of G = Σ A_k† A_k for k = x, y, z.

    The paper's 1 − ‖Tr_S U‖ / d would cancel for good sequences. While every e is small, a
    polynomial stands in for the root, and traces of G's powers for the costly eigenvalues.
    """
    a, b, c, d = _quarters(unitaries)
    count, half = a.shape[:2]
    errors = np.concatenate([b, c, (a - d) * 0.5**0.5], axis=1)
    powers = np.empty((_POWERS, count, half, half), unitaries.dtype)
    np.matmul(errors.conj().swapaxes(1, 2), errors, out=powers[0])
    powers[0] *= 0.5
    for k in range(1, _POWERS):
        np.matmul(powers[k - 1], powers[0], out=powers[k])
    # The powers are Hermitian, so the trace of a product of two is their dot product.
    flat = powers.reshape(_POWERS, count, half**2).view(unitaries.real.dtype)
    low = powers.diagonal(axis1=2, axis2=3).real.sum(axis=2, dtype=float)
    traces = np.concatenate([low, np.vecdot(flat, flat[-1])])
    reach = _REACH[unitaries.dtype]
    # A sum's order, and so its last bit, would depend on the size of the batch.
    total = (_polynomial(reach)[:, None] * traces).cumsum(axis=0)[-1]
    if (far := traces[-1] > reach ** len(traces)).any():
        # The clip only removes rounding error.
        leaked = np.clip(np.linalg.eigvalsh(powers[0, far]), 0, 1, dtype=float)
        total[far] = (leaked / (1 + np.sqrt(1 - leaked))).sum(axis=1)
    return np.asarray(np.sqrt(total / half))


@cache
def _polynomial(reach: float) -> Floats:
    """The coefficients of e, e², … in 1 − √(1 − e), for e from 0 to `reach`."""
    fit = Chebyshev.interpolate(lambda e: 1 / (1 + np.sqrt(1 - e)), 2 * _POWERS - 1, (0, reach))
    return np.asarray(fit.convert(kind=Polynomial).coef)
