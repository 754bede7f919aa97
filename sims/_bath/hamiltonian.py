"""The noise Hamiltonian of a qubit and its bath: the paper's, or one from a file."""

from __future__ import annotations

import re
from functools import reduce
from itertools import permutations
from numbers import Real
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.typing import ArrayLike

from labdd._base.arrays import Complexes
from labdd._base.errors import InputError
from labdd._base.typed import counting, whole
from labdd._sequences.gates import PAULIS

MAX_BATH_QUBITS = 7
_MAX_FILE_BYTES = 16 * 2**20
_PICKLED = "which labdd never unpickles. A QuTiP Qobj gives its matrix with .full()"
_OTHER_FILES = (
    (rb"(?s)\x93NUMPY.*'\|O'", f"holds a Python object, {_PICKLED}"),
    (rb"\x93NUMPY", "is cut short or damaged"),
    (rb"\x80[\x02-\x05]", f"is a pickle, {_PICKLED}"),
    (rb"PK", "is an archive, as numpy.savez writes"),
    (rb"MATLAB", "is a MATLAB file, which scipy.io.loadmat reads"),
    (rb"\x89HDF", "is an HDF5 file"),
    (rb"\Z", "is empty"),
    (rb"[^\0]*\Z", "is text, which numpy.loadtxt may read"),
)


def paper_hamiltonian(
    seed: int = 0,
    *,
    bath_qubits: int = 4,
    norm: float | None = None,
    coupling: tuple[float, float, float] = (1.0, 1.0, 1.0),
) -> Complexes:
    """A random H0 = Σ σ_μ ⊗ B_μ of arXiv:1604.00279, with the qubit as first factor.

    `norm` is the spectral norm: the paper's 20.4, or 24.0 for seven bath qubits. `coupling`
    weights the X, Y and Z terms before that scaling.
    """
    bath_qubits, seed = counting(bath_qubits, "bath_qubits", 0), whole(seed)
    if isinstance(seed, Real):
        seed = counting(seed, "The seed", 0)
    if np.shape(coupling) != (3,):
        raise InputError(f"The coupling is {coupling!r}. Give three weights, for X, Y and Z.")
    if not 1 <= bath_qubits <= MAX_BATH_QUBITS:
        raise InputError(f"The bath has {bath_qubits} qubits. Use 1 to {MAX_BATH_QUBITS}.")
    rng = np.random.default_rng(seed)
    h0 = sum(
        weight * np.kron(pauli, _bath_operator(bath_qubits, rng))
        for weight, pauli in zip((1e-3, *coupling), PAULIS, strict=True)
    )
    if norm is None:
        norm = 24.0 if bath_qubits == 7 else 20.4
    return np.asarray(h0 * norm / np.linalg.norm(h0, 2))


def _bath_operator(qubits: int, rng: np.random.Generator) -> Complexes:
    total = np.zeros((2**qubits, 2**qubits), complex)
    # A lone bath qubit has no pairs, so it gets one-body terms.
    for sites in permutations(range(qubits), min(qubits, 2)):
        shape = (4,) * len(sites)
        coefficients = rng.uniform(1, 3, shape) * rng.choice([-1, 1], shape)
        for labels, coefficient in np.ndenumerate(coefficients):
            at = dict(zip(sites, labels, strict=True))
            total += coefficient * reduce(np.kron, (PAULIS[at.get(q, 0)] for q in range(qubits)))
    return total


def checked_hamiltonian(matrix: ArrayLike, name: str = "The Hamiltonian") -> Complexes:
    if isinstance(matrix, str | Path):
        raise InputError(f"{name} is the path {matrix}. Give the matrix, as numpy.load reads it.")
    dense = getattr(matrix, "full", None) or getattr(matrix, "toarray", None)  # QuTiP, SciPy.
    array = np.asarray(dense() if dense else matrix)
    sizes = [2 ** (qubits + 1) for qubits in range(MAX_BATH_QUBITS + 1)]
    if array.shape not in [(size, size) for size in sizes]:
        raise InputError(
            f"{name} has shape {array.shape}. Give a square matrix for the qubit and up to "
            f"{MAX_BATH_QUBITS} bath qubits, of size {', '.join(map(str, sizes))}."
        )
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds the type {array.dtype}. Give finite numbers only.")
    for row, column in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(
            f"{name} has {array[row, column]} at [{row}, {column}]. Give finite numbers only."
        )
    h0 = np.array(array, dtype=complex)
    asymmetry = np.abs(h0 - h0.conj().T).max()
    if asymmetry > 1e-10 * np.abs(h0).max():
        raise InputError(
            f"{name} is not Hermitian: it differs from its adjoint by up to {asymmetry:.3g}. "
            "If that is only rounding, save (H + H†) / 2."
        )
    return h0


def load_hamiltonian(path: Path) -> Complexes:
    name = f"The Hamiltonian {path}"
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise InputError(
                f"{name} is over {_MAX_FILE_BYTES // 2**20} MB. "
                f"The limit is a bath of {MAX_BATH_QUBITS} qubits."
            )
        # Mapping reads no more than the header, whatever shape that claims.
        matrix = np.lib.format.open_memmap(path, mode="r")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError, TypeError) as error:
        raise InputError(f"{name} {_what_it_is(path)}. Use numpy.save on the matrix.") from error
    return checked_hamiltonian(matrix, name)


def _what_it_is(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(256)
    return next((what for sign, what in _OTHER_FILES if re.match(sign, head)), "is not a .npy file")
