"""The algebra of a gate set: toggling frames, first-order errors and relabellings.

Nothing here knows the noise. Row μ of a frame is where the operator σ_μ has been turned to.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._proposers.products import Products
from labdd._sequences.space import SequenceSpace

FIRST_ORDER_ROWS = 7


class Frames:
    def __init__(self, space: SequenceSpace) -> None:
        self._space = space
        self._axes = axes = np.array([gate.axis for gate in space.gates])
        idle = (np.abs(axes).sum(axis=1) == 0)[:, None, None]
        # Averaged over a π pulse, what lies along its axis stays, and the rest swings by 90°.
        along = np.where(idle, np.eye(3), axes[:, :, None] * axes[:, None, :])
        swung = np.cross(np.eye(3), axes[:, None, :])
        turn = 2 * along - np.eye(3)
        self._step = np.concatenate([turn, along + 2 / np.pi * swung], axis=1)

        single = np.concatenate([turn, along, swung, axes[:, None]], axis=1).transpose(1, 2, 0)
        self._products = Products(single.astype(np.float32), _compose)

    def walk(self, indices: Integers) -> Iterator[tuple[Floats, Floats]]:
        """The frame and the summed control matrix, (n, 3, 3), before each gate and at the end."""
        frame: Floats = np.tile(np.eye(3), (len(indices), 1, 1))
        error = np.zeros_like(frame)
        yield frame, error
        for position in range(indices.shape[1]):
            stepped = self._step[indices[:, position]] @ frame
            frame, error = stepped[:, :3], error + stepped[:, 3:]
            yield frame, error

    def first_order(self, indices: Integers) -> Floats:
        """(n, 7, 3): what is left of noise along x, y and z, and of an error in amplitude.

        Rows 0 to 2 are there for any pulse, and rows 3 to 5 grow with the pulses' width.
        """
        total = self._products.of(indices)[3:]
        if self._space.mirror:
            total[-1] = 0  # The negated half undoes any error in amplitude.
        return np.asarray(total.transpose(2, 0, 1))

    def relabellings(self) -> Integers:
        """The permutations of x, y and z that keep the gate set, as maps of gate indices."""
        maps = []
        for order in permutations(range(3)):
            gaps = np.abs(self._axes[:, None, order] - self._axes).sum(axis=2)
            if gaps.min(axis=1).max() < 1e-6:
                maps.append(gaps.argmin(axis=1))
        return np.array(maps, np.uint8)


def _compose(later: Floats, earlier: Floats) -> Floats:
    """Each is (10, 3, n): a frame, above the sums that it has gathered."""
    total: Floats = later[:, 0, None] * earlier[0]
    total += later[:, 1, None] * earlier[1]
    total += later[:, 2, None] * earlier[2]
    total[3:] += earlier[3:]
    return total
