"""Scores that carry labels, as a dict's or a pandas Series' do."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._base.errors import BackendError
from labdd._base.typed import whole
from labdd._sequences.space import SequenceSpace


class Labels(NamedTuple):
    """`ordered` is false where the labels alone can say which score is whose."""

    names: list[Any]
    ordered: bool


def unlabelled(values: Any) -> tuple[Any, Labels | None]:
    if isinstance(values, Mapping):
        return list(values.values()), Labels(list(values), ordered=False)
    if getattr(values, "ndim", None) == 1:
        series = values.to_series() if hasattr(values, "coords") else values  # From xarray.
        if hasattr(series, "iloc"):
            return series.to_numpy(), Labels(series.index.tolist(), ordered=True)
    return values, None


def in_batch_order(
    values: Floats, labels: Labels | None, space: SequenceSpace, indices: Integers
) -> Floats:
    """A sequence that no label names gets NaN."""
    if labels is None or len(labels.names) != len(values):
        return values
    named = [_sequence(label, space) for label in labels.names]
    if any(named):
        places: dict[tuple[int, ...] | None, list[float]] = {}
        for sequence, value in zip(named, values.tolist(), strict=True):
            places.setdefault(sequence, []).append(value)
        found = [places.get(tuple(row), [np.nan]) for row in indices.tolist()]
        # A sequence that is in the batch twice takes its scores in turn.
        return np.array([left.pop(0) if len(left) > 1 else left[0] for left in found])
    names = [whole(int(n) if isinstance(n, str) and n.isdecimal() else n) for n in labels.names]
    numbers = sorted(name for name in names if isinstance(name, int))
    counted = numbers in (list(range(len(names))), list(range(1, len(names) + 1)))
    shown = f"labelled {', '.join(map(repr, labels.names[:3]))}, …"
    if not labels.ordered:
        if counted:
            return values[np.argsort(names)]
        raise BackendError(f"The scores are {shown}. Use batch.sequences as their keys.")
    if counted and names != numbers:
        raise BackendError(
            f"The scores are {shown}: their index is in another order than the batch. Return "
            "series.sort_index() if the labels are right, or series.to_numpy() if the order is."
        )
    return values


def _sequence(label: Any, space: SequenceSpace) -> tuple[int, ...] | None:
    parts = label if isinstance(label, tuple) else (label,)
    if len(parts) == space.free > 1 and all(part in range(len(space.gates)) for part in parts):
        return tuple(map(int, parts))
    texts = [part for part in parts if isinstance(part, str) and not part.isdecimal()]
    for text in (" ".join(texts), *texts) if texts else ():
        with suppress(ValueError):
            return tuple(space.parse(text).tolist())
    return None
