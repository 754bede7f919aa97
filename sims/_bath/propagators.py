"""Exact propagators of whole cycles, from tables of products of a few slots."""

from __future__ import annotations

import numpy as np

from labdd._arrays import Complexes, Floats, Integers
from labdd._sequences.gates import PAULIS
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

_TABLE_BYTES = 64 * 2**20


def evolve(h0: Complexes, rate: Floats, duration: float) -> Complexes:
    """exp(−i (H0 + rate · σ / 2) duration)."""
    drive = np.kron(np.tensordot(rate, PAULIS[1:], 1) / 2, np.eye(len(h0) // 2))
    energies, states = np.linalg.eigh((h0 + drive) * duration)
    return np.asarray((states * np.exp(-1j * energies)) @ states.conj().T)


class Propagators:
    """The cycles of one space. Tables are built on first use, and shared between threads."""

    def __init__(
        self, h0: Complexes, timing: Timing, space: SequenceSpace, flip_error: float
    ) -> None:
        self._timing, self._space = timing, space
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
        free, longest = self._space.free, 1
        while (
            longest < free and self._base ** (longest + 1) * self._slots[0].nbytes <= _TABLE_BYTES
        ):
            longest += 1
        # A small bath would fit huge tables that take longer to build than they save.
        longest = min(longest, max(int(np.log(4100) / np.log(max(self._base, 2))), 1))
        spans = np.array_split(np.arange(free), -(-free // longest))
        tables = {size: self._tables(size) for size in {len(span) for span in spans}}
        blocks = [(span[0], span[-1] + 1, *tables[len(span)]) for span in spans]
        start, end, forward, backward = blocks[-1]
        if backward is not None:  # The middle block meets its own mirror image.
            blocks[-1] = (start, end, backward @ forward, None)
        self._blocks = blocks

    def cycles(self, indices: Integers, *, tabulated: bool) -> Complexes:
        """One cycle of each sequence, (n, d, d)."""
        slots = self._timing.slots(self._space, indices)
        if not tabulated:
            direct = self._slots[slots[:, 0]]
            for column in slots.T[1:]:
                direct = self._slots[column] @ direct
            return direct
        product: Complexes | None = None
        for start, end, forward, backward in reversed(self._blocks):
            rows = slots[:, start:end] @ self._base ** np.arange(end - start)
            product = forward[rows] if product is None else product @ forward[rows]
            if backward is not None:
                product = backward[rows] @ product
        assert product is not None
        return product

    def _tables(self, size: int) -> tuple[Complexes, Complexes | None]:
        """All products of `size` slots and of their mirror images. The first varies fastest."""
        shape = (-1, *self._slots.shape[1:])
        gates = self._slots[: self._base]
        negated = np.roll(self._slots, len(self._space.gates), axis=0)[: self._base]
        forward, backward = gates, negated
        for _ in range(size - 1):
            forward = (gates[:, None] @ forward).reshape(shape)
            if self._space.mirror:
                backward = (backward @ negated[:, None]).reshape(shape)
        return forward, backward if self._space.mirror else None
