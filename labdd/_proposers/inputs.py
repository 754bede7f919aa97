"""What an LSTM is shown before it chooses each gate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._proposers.frames import Frames
from labdd._sequences.space import SequenceSpace

_PERIODS = np.array([2, 4, 8, 16, 32, 64])


class Inputs:
    """The last gate, one-hot, as in the paper. Before the first gate, all zeros."""

    def __init__(self, space: SequenceSpace) -> None:
        self.free = space.free
        self._one_hot = np.eye(len(space.gates), dtype=np.float32)
        self.width = len(space.gates)

    def steps(self, indices: Integers) -> Iterator[Floats]:
        """(n, width) for each position. Only earlier columns of `indices` are read."""
        yield np.zeros((len(indices), len(self._one_hot)), np.float32)
        for position in range(self.free - 1):
            yield self._one_hot[indices[:, position]]

    def of(self, indices: Integers) -> Floats:
        """(free, n, width)."""
        return np.stack(list(self.steps(indices)))


class FrameInputs(Inputs):
    """Also the position, the frame so far, and the first-order error left to cancel."""

    def __init__(self, space: SequenceSpace) -> None:
        super().__init__(space)
        self._frames = Frames(space)
        self.width += 18 + 2 * len(_PERIODS) + 2

    def steps(self, indices: Integers) -> Iterator[Floats]:
        count = len(indices)
        walk = self._frames.walk(indices)
        for position, (last, (frame, error)) in enumerate(
            zip(super().steps(indices), walk, strict=False)
        ):
            angles = 2 * np.pi * position / _PERIODS
            ahead = self.free - position
            clock = [*np.cos(angles), *np.sin(angles), position / self.free, 2 / (1 + ahead)]
            parts = (
                last,
                frame.reshape(-1, 9),
                error.reshape(-1, 9) / 2,
                np.tile(clock, (count, 1)),
            )
            yield np.concatenate(parts, axis=1, dtype=np.float32)
