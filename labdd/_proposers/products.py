"""Ordered products over many sequences, sharing the work between those that look alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from labdd._base.arrays import Integers

_TABLE_ROWS = 1100


class Products:
    """`single[..., g]` is gate g's factor, and `multiply(later, earlier)` joins two."""

    def __init__(self, single: Any, multiply: Callable[[Any, Any], Any]) -> None:
        self._multiply, self._gates = multiply, single.shape[-1]
        self._tables = [single]
        while 1 < self._tables[-1].shape[-1] <= _TABLE_ROWS // self._gates:
            last = self._tables[-1]
            later = np.repeat(single, last.shape[-1], axis=-1)
            self._tables.append(multiply(later, np.tile(last, self._gates)))

    def of(self, indices: Integers) -> Any:
        """The product along each row, with the rows on the last axis."""
        length, block = indices.shape[1], len(self._tables)
        if length <= block:
            rows = indices @ self._gates ** np.arange(length)
            return self._tables[length - 1].take(rows, axis=-1)
        middle = (-(-length // block) + 1) // 2 * block
        return self._multiply(self._shared(indices[:, middle:]), self._shared(indices[:, :middle]))

    def _shared(self, indices: Integers) -> Any:
        """Neighbours in a polishing run differ in one place, so most of their halves repeat."""
        if indices.shape[1] <= len(self._tables):
            return self.of(indices)
        keys = np.ascontiguousarray(indices, np.uint8).view(f"V{indices.shape[1]}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return self.of(indices[first]).take(inverse, axis=-1)
