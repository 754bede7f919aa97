"""The best sequences so far."""

from __future__ import annotations

from typing import Any

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Floats, Integers


class TrainingSet:
    """At most `size` sequences, best first."""

    def __init__(self, size: int, free: int) -> None:
        self.size = size
        self.indices: Integers = np.zeros((0, free), np.uint8)
        self.scores: Floats = np.zeros(0)
        self.errors: Floats = np.zeros(0)
        self._ages: Integers = np.zeros(0, np.int64)  # Merges since each was last measured.

    def __len__(self) -> int:
        return len(self.scores)

    def merge(self, indices: Integers, scores: Scores) -> None:
        """Add sequences, drop duplicates and keep the best.

        A member that was measured again takes the mean of its old score and the new one, so
        luck halves each time. If the two disagree outright, the old one is stale and goes.
        """
        held = len(self)
        rows = np.ascontiguousarray(np.concatenate([self.indices, indices]), np.uint8)
        keys = rows.view(f"V{rows.shape[1]}").ravel()
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.bincount(group[held:], minlength=len(first))
        values, variances = (
            np.bincount(group[held:], weights, len(first)) / np.maximum(counts, 1) ** power
            for weights, power in ((scores.values, 1), (scores.errors**2, 2))
        )
        old = group[:held]
        stale = np.abs(values[old] - self.scores) > 4 * np.sqrt(variances[old] + self.errors**2)
        kept = np.where(counts[old] == 0, 1.0, np.where(stale & (self.errors > 0), 0.0, 0.5))
        values[old] = kept * self.scores + (1 - kept) * values[old]
        variances[old] = (kept * self.errors) ** 2 + (1 - kept) ** 2 * variances[old]
        ages = np.zeros(len(first), np.int64)
        ages[old] = np.where(counts[old] == 0, self._ages + 1, 0)
        self._keep(rows[first], values, np.sqrt(variances), ages)

    def replace(self, indices: Integers, scores: Scores) -> None:
        """Forget the members, and keep the best of these, duplicates included."""
        self._keep(indices, scores.values, scores.errors, np.zeros(len(indices), np.int64))

    def oldest(self, count: int) -> Integers:
        """Those measured longest ago; among equals, the best."""
        return self.indices[np.argsort(-self._ages, kind="stable")[:count]]

    def _keep(self, indices: Integers, values: Floats, errors: Floats, ages: Integers) -> None:
        best = np.argsort(values, kind="stable")[: self.size]
        self.indices, self.scores = indices[best], values[best]
        self.errors, self._ages = errors[best], ages[best]

    def state(self) -> dict[str, Any]:
        return {
            "indices": self.indices,
            "scores": self.scores,
            "errors": self.errors,
            "ages": self._ages,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._keep(state["indices"], state["scores"], state["errors"], state["ages"])
