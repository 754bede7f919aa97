"""A cycle's error to third order, for noise that is left as three symbols.

With H = drive + Σ σ_μ ⊗ b_μ, the propagator is Σ_w q_w ⊗ b_w over words w in x, y and z. The q_w
are quaternions that depend on the gates alone. A process infidelity is a quadratic form in
their vector parts, whose coefficients the screen fits to the scores.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.linalg import expm

from labdd._base.arrays import Complexes, Floats, Integers
from labdd._proposers.products import Products
from labdd._sequences.gates import PAULIS
from labdd._sequences.space import SequenceSpace

WORDS = [word for degree in range(4) for word in product(range(3), repeat=degree)]
_OF_DEGREE = [slice(0, 1), slice(1, 4), slice(4, 13), slice(13, 40)]
_REVERSED = [WORDS.index(word[::-1]) for word in WORDS]
_SIGNS = np.array([(-1) ** len(word) for word in WORDS], np.float32)[:, None]
_CHUNK = 256


class Series:
    """A series is (2, 40, n): the first column (a, b) of each q_w = [[a, −b*], [b, a*]]."""

    def __init__(self, space: SequenceSpace) -> None:
        self._space = space
        single = np.stack([_pulse(gate.axis) for gate in space.gates], axis=-1)
        self._products = Products(single, _product)

    def higher_orders(self, indices: Integers) -> Floats:
        """(n, 36, 3): the vector parts for the 9 words of two letters and the 27 of three."""
        chunks = [self._chunk(indices[k : k + _CHUNK]) for k in range(0, len(indices), _CHUNK)]
        return np.concatenate(chunks) if chunks else np.zeros((0, 36, 3), np.float32)

    def _chunk(self, indices: Integers) -> Floats:
        total = self._products.of(indices)
        # The mirror is the adjoint with the noise negated. Without it, undo the ideal rotation.
        undo = np.stack([total[0].conj(), -total[1]])[:, _REVERSED] * _SIGNS
        if not self._space.mirror:
            undo[:, 1:] = 0
        a, b = _product(undo, total)[:, 4:]
        return np.stack([b.imag, b.real, a.imag]).T


def _pulse(axis: tuple[float, float, float]) -> Complexes:
    """One slot, as the exponential in the algebra of words cut off at three letters."""
    generator = np.kron(np.eye(len(WORDS)), np.pi / 2 * np.tensordot(axis, PAULIS[1:], 1))
    for column, word in enumerate(WORDS[: _OF_DEGREE[3].start]):
        for letter in range(3):
            row = WORDS.index((letter, *word))
            generator[2 * row : 2 * row + 2, 2 * column : 2 * column + 2] = PAULIS[1 + letter]
    return np.asarray(expm(-1j * generator)[:, 0].reshape(-1, 2).T, np.complex64)


def _product(later: Complexes, earlier: Complexes) -> Complexes:
    count = later.shape[2]
    result = np.zeros_like(later)
    first = later[:, :, None]
    second = np.stack([-later[1].conj(), later[0].conj()])[:, :, None]
    for left in range(4):
        u = _OF_DEGREE[left]
        for right in range(4 - left):
            a, b = earlier[:, _OF_DEGREE[right]]
            target = result[:, _OF_DEGREE[left + right]]
            target += (first[:, u] * a).reshape(2, -1, count)
            target += (second[:, u] * b).reshape(2, -1, count)
    return result
