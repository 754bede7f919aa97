"""What the simulated qubits share as backends."""

from __future__ import annotations

from collections.abc import Callable

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from ._tomography import SETTINGS


class Simulator(FigureOfMerit):
    """It plays whatever fits its timing, and needs no shots for calibration."""

    timing: Timing
    _require: Callable[[SequenceSpace], None] | None = None  # The rules of the real backend.

    def plays(self, space: SequenceSpace) -> bool:
        return self._obstacle(space) is None

    def open(self, space: SequenceSpace) -> None:
        if obstacle := self._obstacle(space):
            raise InputError(obstacle)

    def shot_cost(self, sequences: int, shots: int) -> int:
        return SETTINGS * sequences * shots

    def _obstacle(self, space: SequenceSpace) -> str | None:
        try:
            if self._require:
                self._require(space)
        except InputError as error:
            return str(error)
        return self.timing.obstacle(space)
