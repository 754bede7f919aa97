"""Evolutions of the realistic qubit, as arrays that multiply along a sequence."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import matmul
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from labdd._base.arrays import Complexes, Floats
from labdd._sequences.gates import PAULIS

from .._tomography import transfer_matrix

_CHOI_TO_BLOCH = np.einsum("ica,jbd->abcdij", PAULIS[1:], PAULIS[1:]).reshape(16, 9) / 4
# (Re a, Im a, Re b, Im b) of U = [[a, −b*], [b, a*]], as U's coefficients of I, X, Y and Z.
_SPINOR_TO_PAULIS = np.array([[1, 0, 0, 0], [0, 0, 0, 1j], [0, 0, -1j, 0], [0, 1j, 0, 0]])


@dataclass(frozen=True, eq=False)
class Channel:
    """An evolution, or a stack of them.

    `static` is the Pauli transfer matrix for each member of an ensemble, (..., 4, 4, members).
    `memory` is Van Loan's block matrix: the noiseless rotation R at both ends of its diagonal, and
    in its corner the double integral of the noise's correlation function over the toggling frame.
    `spins` is the unitary of the qubit with each nucleus alone, (..., 1 + nuclei, 4, 4). The first
    is for a nucleus that is not coupled.
    """

    static: NDArray[Any]
    memory: Floats
    spins: Complexes

    def __matmul__(self, earlier: Self) -> Self:
        memory = self.memory @ earlier.memory if self.memory.size else self.memory
        spins = self.spins @ earlier.spins if self.spins.size else self.spins
        return type(self)(self._after(earlier.static), memory, spins)

    def __pow__(self, exponent: int) -> Self:
        whole: Self = power(self, exponent)
        return whole

    def __getitem__(self, indices: Any) -> Self:
        return type(self)(self.static[indices], self.memory[indices], self.spins[indices])

    def __len__(self) -> int:
        return len(self.static)

    @property
    def nbytes(self) -> int:
        return self.static.nbytes + self.memory.nbytes + self.spins.nbytes

    @classmethod
    def joined(cls, stacks: Sequence[Self]) -> Self:
        if len(stacks) == 1:
            return stacks[0]
        parts = zip(*((stack.static, stack.memory, stack.spins) for stack in stacks), strict=True)
        return cls(*map(np.concatenate, parts))

    def average(self, weights: Floats) -> Floats:
        """The transfer matrix, (..., 4, 4), averaged over all the noise."""
        transfer = self._mean(weights)
        if self.memory.size:
            transposed = self.memory[..., :3, :3] @ self.memory[..., :3, -3:].swapaxes(-1, -2)
            cumulant = transposed - np.einsum("...ii,jk->...jk", transposed, np.eye(3))
            transfer[..., 1:, :] = exp(cumulant) @ transfer[..., 1:, :]
        if self.spins.size:
            stack = self.spins.shape[:-2]
            qubit_first = self.spins.reshape(*stack, 2, 2, 2, 2).swapaxes(-2, -3)
            kraus = qubit_first.reshape(*stack, 4, 4)
            choi = (kraus @ kraus.conj().swapaxes(-1, -2)).reshape(*stack, 16)
            bare, *coupled = np.moveaxis((choi @ _CHOI_TO_BLOCH).real.reshape(*stack, 3, 3), -3, 0)
            errors = product(bloch @ bare.swapaxes(-1, -2) for bloch in coupled)
            transfer[..., 1:, :] = errors @ transfer[..., 1:, :]
        return transfer

    def _after(self, earlier: NDArray[Any]) -> NDArray[Any]:
        # With the members last, this is over twice as fast as a stack of 4 × 4 products.
        return np.asarray(np.einsum("...ijk,...jlk->...ilk", self.static, earlier))

    def _mean(self, weights: Floats) -> Floats:
        lines = self.static.reshape(*self.static.shape[:-1], -1, len(weights))
        return np.asarray((lines @ weights).mean(axis=-1) / weights.sum())


class Rotations(Channel):
    """A channel whose members are all unitary, which is ten times as fast.

    `static` is the first column of each member's SU(2) matrix, (..., 2, members), in single
    precision.
    """

    def __pow__(self, exponent: int) -> Self:
        if exponent == 1:
            return self
        a, b = self.static[..., 0, :], self.static[..., 1, :]
        sine = np.sqrt(a.imag**2 + b.real**2 + b.imag**2)
        # U = cos θ + sin θ · (a unit quaternion), so its powers are those of a complex number.
        turn = a.real + 1j * sine.astype(float)
        turn *= 1 / np.sqrt(turn.real**2 + turn.imag**2)
        turn = power(turn, exponent, np.multiply).astype(np.complex64)
        static = self.static * (turn.imag / np.maximum(sine, 1e-30))[..., None, :]
        static.real[..., 0, :] = turn.real
        return type(self)(static, power(self.memory, exponent), power(self.spins, exponent))

    def _after(self, earlier: NDArray[Any]) -> NDArray[Any]:
        other_column = self.static[..., ::-1, :].conj()
        other_column *= earlier[..., 1:, :]
        static = self.static * earlier[..., :1, :]
        static[..., 0, :] -= other_column[..., 0, :]
        static[..., 1, :] += other_column[..., 1, :]
        return np.asarray(static)

    def _mean(self, weights: Floats) -> Floats:
        *stack, _, members = self.static.shape
        parts = np.stack([self.static.real, self.static.imag], axis=-2).reshape(-1, 4, members)
        weighted = parts * np.tile(weights.astype(np.float32), members // len(weights))
        moments = (weighted @ parts.swapaxes(1, 2)).astype(float)
        moments /= np.einsum("kii->k", moments)[:, None, None]
        chi = _SPINOR_TO_PAULIS @ moments @ _SPINOR_TO_PAULIS.conj().T
        return transfer_matrix(chi).reshape(*stack, 4, 4)


def exp(matrices: NDArray[Any]) -> NDArray[Any]:
    """exp of a stack of small matrices. SciPy's would loop over the stack."""
    norm = float(np.abs(matrices).sum(axis=-1).max(initial=0))
    halvings = max(math.frexp(norm)[1] + 2, 0)
    small = matrices / 2**halvings
    # The identity is left out until the end, or it would swamp the small terms.
    change = small / 12
    for order in range(11, 0, -1):
        change = (small + small @ change) / order
    for _ in range(halvings):
        change = 2 * change + change @ change
    return np.asarray(change + np.eye(matrices.shape[-1]))


def product(in_order: Iterable[Any]) -> Any:
    """Matrices or channels, applied one after another."""
    return reduce(lambda earlier, later: later @ earlier, in_order)


def power(base: Any, exponent: int, times: Callable[[Any, Any], Any] = matmul) -> Any:
    """`base @ base @ …`, for a matrix or a channel."""
    if exponent == 1:
        return base
    rest = power(times(base, base), exponent // 2, times)
    return times(rest, base) if exponent % 2 else rest
