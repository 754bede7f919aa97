"""The exact model of a qubit coupled to a bath of qubits."""

from __future__ import annotations

import hashlib
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from labdd._backend.merit import Batch, Scores
from labdd._base.arrays import Complexes, Integers
from labdd._base.errors import InputError
from labdd._base.typed import counting
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .._simulator import Simulator
from .._tomography import sampled_chi, sampled_infidelity, transfer_matrix
from .hamiltonian import checked_hamiltonian
from .propagators import Propagators
from .scores import distance, process_matrix

Merit = Literal["distance", "fidelity"]
_CHUNK_BYTES = 2**20  # Smaller chunks leave threads waiting for Python; larger ones miss the cache.
_TABULATE_FROM = 100
_blas = cache(ThreadpoolController)


class Bath(Simulator):
    """Scores sequences of finite pulses under the noise Hamiltonian `hamiltonian`.

    `timing` is the slot, in the inverse of the Hamiltonian's unit, or a full `Timing`.
    `merit` is the paper's distance D, or the process infidelity with a maximally mixed bath.
    `flip_error` is the fraction by which every pulse over-rotates.
    `bulk` is for millions of sequences: single precision, larger tables and larger batches.
    """

    def __init__(
        self,
        hamiltonian: ArrayLike,
        timing: float | Timing,
        *,
        merit: Merit = "distance",
        readout_error: float = 0.0,
        flip_error: float = 0.0,
        threads: int | None = None,
        bulk: bool = False,
    ) -> None:
        if not isinstance(timing, Timing):
            timing = Timing(timing, timing, in_seconds=False)
        if not timing.slot > 0:
            raise InputError(f"The slot is {timing.slot}. Use a positive time.")
        if merit not in ("distance", "fidelity"):
            raise InputError(f"The merit is {merit!r}. Use 'distance' or 'fidelity'.")
        if bulk and merit != "distance":
            raise InputError("bulk is too coarse for many cycles. Use it with the distance.")
        if not 0 <= readout_error < 0.5:
            raise InputError(f"The readout error is {readout_error}. Use 0 or more, below 0.5.")
        self.hamiltonian = checked_hamiltonian(hamiltonian)
        self.timing = timing
        self.takes_cycles = self.takes_shots = self.measures_process = merit == "fidelity"
        self.label = "distance D" if merit == "distance" else "process infidelity"
        self.batch_size = 4096 if len(self.hamiltonian) <= 32 else 256
        self.batch_size *= 64 if bulk else 1
        # Single precision hides the last bits, which differ between linear-algebra libraries.
        self.fingerprint = hashlib.sha256(self.hamiltonian.astype("c8").tobytes()).hexdigest()[:16]
        self._readout = (readout_error, readout_error)
        self._threads = counting(threads or _cores(), "threads")
        self._bulk = bulk
        self._opened: SequenceSpace | None = None
        h0 = self.hamiltonian
        self._propagators = lru_cache(maxsize=64)(
            lambda space: Propagators(h0, timing, space, flip_error, bulk)
        )

    def open(self, space: SequenceSpace) -> None:
        super().open(space)
        self._opened = space

    def snapshot(self) -> dict[str, Any]:
        own = {"dimension": len(self.hamiltonian), "hamiltonian": self.fingerprint}
        return own | super().snapshot()

    def evaluate(self, batch: Batch) -> Scores:
        if not self.takes_cycles:
            return Scores(self._simulate(batch))
        chi = self._simulate(batch)
        if batch.shots is None:
            return Scores(np.einsum("kii->k", chi[:, 1:, 1:]).real)
        rng = np.random.default_rng(batch.seed)
        return sampled_infidelity(transfer_matrix(chi), batch.shots, self._readout, rng)

    def process_matrix(self, batch: Batch) -> Complexes:
        chi: Complexes = self._simulate(batch)
        if batch.shots is None:
            return chi
        rng = np.random.default_rng(batch.seed)
        return sampled_chi(transfer_matrix(chi), batch.shots, self._readout, rng)

    def _simulate(self, batch: Batch) -> Any:
        """D, or χ for the fidelity, of each sequence. No random numbers are drawn here."""
        tabulated = len(batch) >= _TABULATE_FROM
        if self._bulk and self._opened is not None:
            # A repeated score must not change its precision, or it would pass for noise.
            tabulated = batch.space == self._opened
        # Sorted from the last gate, sequences that can share products are neighbours.
        backwards = np.ascontiguousarray(batch.indices[:, ::-1], np.uint8)
        keys = backwards.view(f"V{batch.space.free}").ravel()
        _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
        return self._exact(batch.space, batch.indices[first], batch.cycles, tabulated)[copies]

    def _exact(self, space: SequenceSpace, indices: Integers, cycles: int, tabulated: bool) -> Any:
        size = max(_CHUNK_BYTES // self.hamiltonian.nbytes, 1)

        def chunk(start: int) -> Any:
            rows = indices[start : start + size]
            unitaries = np.linalg.matrix_power(
                propagators.cycles(rows, tabulated=tabulated), cycles
            )
            if not space.mirror:
                undo = self.timing.leftover(space, rows, cycles).conj().swapaxes(1, 2)
                unitaries = (undo @ unitaries.reshape(len(rows), 2, -1)).reshape(unitaries.shape)
            return process_matrix(unitaries) if self.takes_cycles else distance(unitaries)

        starts = range(0, max(len(indices), 1), size)
        # Threads over sequences beat threads inside such small products.
        with _blas().limit(limits=1, user_api="blas"):
            propagators = self._propagators(space)
            if tabulated:
                propagators.tabulate()
            if len(starts) == 1 or self._threads == 1:
                return np.concatenate([chunk(start) for start in starts])
            with ThreadPoolExecutor(self._threads) as pool:
                return np.concatenate(list(pool.map(chunk, starts)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
