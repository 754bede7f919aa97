"""Exact propagators of whole cycles, from tables of products of a few slots."""

from __future__ import annotations

import numpy as np

from labdd._base.arrays import Complexes, Floats, Integers
from labdd._sequences.gates import PAULIS
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

# The bytes and rows of one table. More rows would take longer to build than they save.
_TABLE, _BULK_TABLE = (2**26, 4100), (2**29, 2**16)


def evolve(h0: Complexes, rate: Floats, duration: float) -> Complexes:
    """exp(−i (H0 + rate · σ / 2) duration)."""
    drive = np.kron(np.tensordot(rate, PAULIS[1:], 1) / 2, np.eye(len(h0) // 2))
    energies, states = np.linalg.eigh((h0 + drive) * duration)
    return np.asarray((states * np.exp(-1j * energies)) @ states.conj().T)


class Propagators:
    """The cycles of one space. Tables are built on first use, and shared between threads."""

    def __init__(
        self, h0: Complexes, timing: Timing, space: SequenceSpace, flip_error: float, bulk: bool
    ) -> None:
        """`bulk` makes the tables larger, and single in precision."""
        self._timing, self._space, self._bulk = timing, space, bulk
        slots = []
        for gate in space.signed_gates:
            product = np.eye(len(h0), dtype=complex)
            for duration, rate in timing.segments(gate, timing.slot_of(space)):
                product = evolve(h0, rate * (1 + flip_error), duration) @ product
            slots.append(product)
        self._slots = np.array(slots)
        # A frame change can put any signed gate into any slot.
        self._base = len(slots) if timing.z == "frame" else len(space.gates)
        self._blocks: list[tuple[int, int, Complexes, Complexes | None]] = []

    def tabulate(self) -> None:
        """Split the free part into equal blocks, as long as a table's memory allows."""
        if self._blocks:
            return
        slots = self._slots.astype(np.complex64) if self._bulk else self._slots
        memory, rows = _BULK_TABLE if self._bulk else _TABLE
        rows = min(rows, memory // slots[0].nbytes)
        free, longest = self._space.free, 1
        while longest < free and max(self._base, 2) ** (longest + 1) <= rows:
            longest += 1
        # The longest blocks are innermost, where one table stands for both halves.
        *outer, middle = np.array_split(np.arange(free)[::-1], -(-free // longest))[::-1]
        gates = slots[: self._base]
        negated = np.roll(slots, len(self._space.gates), axis=0)[: self._base]
        mirrored = negated if self._space.mirror else None
        tables = {
            size: (_table(size, None, gates), None if mirrored is None else _table(size, mirrored))
            for size in {len(span) for span in outer}
        }
        blocks = [(span[-1], span[0] + 1, *tables[len(span)]) for span in outer]
        self._blocks = [*blocks, (middle[-1], free, _table(len(middle), mirrored, gates), None)]

    def cycles(self, indices: Integers, *, tabulated: bool) -> Complexes:
        """One cycle of each sequence, (n, d, d)."""
        slots = self._timing.slots(self._space, indices)
        if not tabulated:
            direct = self._slots[slots[:, 0]]
            for column in slots.T[1:]:
                direct = self._slots[column] @ direct
            return direct
        product: Complexes | None = None
        # Neighbours that end alike share the product of their inner blocks.
        first = np.arange(len(slots)) == 0
        for start, end, forward, backward in reversed(self._blocks):
            rows = slots[:, start:end] @ self._base ** np.arange(end - start)
            parents = np.cumsum(first) - 1
            first[1:] |= rows[1:] != rows[:-1]
            rows = rows[first]
            if product is not None and len(product) < len(rows):
                product = product[parents[first]]
            product = forward[rows] if product is None else product @ forward[rows]
            if backward is not None:
                product = backward[rows] @ product
        assert product is not None
        return product if first.all() else product[np.cumsum(first) - 1]


def _table(size: int, left: Complexes | None, right: Complexes | None = None) -> Complexes:
    """left[a] left[b] … right[b] right[a] for all `size` gates a, b, …; a varies fastest."""
    factors = right if left is None else left
    assert factors is not None
    table = np.eye(factors.shape[1], dtype=factors.dtype)[None]
    for _ in range(size):
        table = table[:, None]
        table = table if left is None else left @ table
        table = table if right is None else table @ right
        table = table.reshape(-1, *factors.shape[1:])
    return table
