"""Which sequences have been measured."""

from __future__ import annotations

import numpy as np

from labdd._base.arrays import Booleans, Integers


class Seen:
    """Keeps a 64-bit hash of each sequence."""

    def __init__(self, free: int) -> None:
        self._weights = np.random.default_rng(0).integers(2**64, size=free, dtype=np.uint64)
        self._hashes: set[int] = set()

    def hashes(self, indices: Integers) -> Integers:
        return np.asarray(indices.astype(np.uint64) @ self._weights)

    def add(self, indices: Integers) -> None:
        self._hashes.update(self.hashes(indices).tolist())

    def discard(self, indices: Integers) -> None:
        self._hashes.difference_update(self.hashes(indices).tolist())

    def has(self, indices: Integers) -> Booleans:
        hashes = self.hashes(indices).tolist()
        return np.fromiter(map(self._hashes.__contains__, hashes), bool, len(hashes))

    def new(self, indices: Integers) -> Integers:
        """Those not yet seen, each once, in their order."""
        first = np.sort(np.unique(self.hashes(indices), return_index=True)[1])
        return indices[first[~self.has(indices[first])]]
