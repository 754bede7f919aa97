"""Products of many rows of channels, in which a block that recurs is multiplied once."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from labdd._base.arrays import Floats, Integers

from .channel import Channel

CHUNK_BYTES = 2**18  # A chunk's channels stay in the cache.
_TABLE_BYTES = 2**24
_STEP_BYTES = 2**21


def products(table: Channel, rows: Integers) -> Iterator[Channel]:
    """The product of `table`'s entries along each row of (n, m, length), a few of the n at a time.

    Rows are always multiplied as the same tree, so that rounding does not depend on the batch.
    """
    each = table.nbytes // len(table)
    size = max(CHUNK_BYTES // each, 1)
    odd: list[tuple[Channel, Integers]] = []
    while (half := rows.shape[-1] // 2) > 0:
        codes = rows[..., : 2 * half : 2] * len(table) + rows[..., 1::2]
        distinct, numbers = numbered(codes, len(table) ** 2)
        if len(distinct) > size and (
            2 * len(distinct) > codes.size or len(distinct) * each > _TABLE_BYTES
        ):
            break
        if rows.shape[-1] % 2:
            odd.insert(0, (table, rows[..., -1]))
        earlier, later = np.divmod(distinct, len(table))
        blocks = [slice(start, start + size) for start in range(0, len(distinct), size)]
        table = table.joined([table[later[block]] @ table[earlier[block]] for block in blocks])
        rows = numbers
    size = max(size // rows.shape[1], 1)
    for start in range(0, len(rows), size):
        whole = _tree(table, rows[start : start + size])
        for smaller, last in odd:
            whole = smaller[last[start : start + size]] @ whole
        yield whole


def driven(steps: Callable[[Floats], Channel], drive: Floats, step_bytes: int) -> Channel:
    """The evolution under each of `drive`'s (n, segments, 4), where `steps` gives a segment's."""
    count, segments, _ = drive.shape
    if count * segments > max(_STEP_BYTES // step_bytes, 1):
        halves = np.array_split(drive, 2, axis=0 if count > 1 else 1)
        first, second = (driven(steps, half, step_bytes) for half in halves)
        return first.joined([first, second]) if count > 1 else second @ first
    seen: dict[tuple[float, ...], int] = {}
    numbers = [seen.setdefault(tuple(row), len(seen)) for row in drive.reshape(-1, 4).tolist()]
    return _tree(steps(np.array(list(seen))), np.reshape(numbers, (count, segments)))


def numbered(codes: Integers, bound: int) -> tuple[Integers, Integers]:
    """The distinct codes, which are under `bound`, and each code's place among them."""
    if bound > 2**16:
        distinct, numbers = np.unique(codes, return_inverse=True)
        return distinct, numbers.reshape(codes.shape)
    places = np.zeros(bound, np.intp)  # Counting is several times as fast as sorting.
    places[codes] = 1
    (distinct,) = places.nonzero()
    places[distinct] = np.arange(len(distinct))
    return distinct, places[codes]


def _tree(table: Channel, rows: Integers) -> Channel:
    length = rows.shape[-1]
    if length == 1:
        return table[rows[..., 0]]
    later = length // 2 if length.bit_count() == 1 else length & -length
    return _tree(table, rows[..., -later:]) @ _tree(table, rows[..., :-later])
