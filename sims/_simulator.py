"""What the simulated qubits share as backends."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from labdd._backend.merit import Batch, FigureOfMerit
from labdd._base.errors import InputError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from ._tomography import SETTINGS


class Simulator(FigureOfMerit):
    """It plays whatever fits its timing, and needs no shots for calibration."""

    timing: Timing
    _require: Callable[[SequenceSpace], None] | None = None  # The rules of the real backend.
    _real: FigureOfMerit | None = None

    def cost_as(self, real: FigureOfMerit | None) -> None:
        """State the shots, times and uploads of the backend that a dry run stands in for."""
        self._real, self.upload_overhead = real, real.upload_overhead if real else 0.0

    def plays(self, space: SequenceSpace) -> bool:
        return self._obstacle(space) is None

    def open(self, space: SequenceSpace) -> None:
        if obstacle := self._obstacle(space):
            raise InputError(obstacle)

    def shot_cost(self, sequences: int, shots: int) -> int:
        return (
            self._real.shot_cost(sequences, shots) if self._real else SETTINGS * sequences * shots
        )

    def round_cost(self, batches: Sequence[Batch]) -> list[tuple[int, float | None]]:
        real = self._real_for(batches)
        return real.round_cost(batches) if real else super().round_cost(batches)

    def count_uploads(self, batches: Sequence[Batch]) -> int | None:
        real = self._real_for(batches)
        return real.count_uploads(batches) if real else None

    def duration(self, batch: Batch) -> float | None:
        real = self._real_for([batch])
        return real.duration(batch) if real else None

    def check(self, batch: Batch) -> list[str]:
        if real := self._real_for([batch]):
            real.run_context = self.run_context
            real.check(batch)  # It settles the calibration and the size of a batch.
            self.batch_size = min(self.batch_size, real.batch_size)
        return []

    def snapshot(self) -> dict[str, Any]:
        """A dry run keeps the real device's facts, such as its grid, for what is exported."""
        return self._real.snapshot() if self._real else {}

    def _real_for(self, batches: Sequence[Batch]) -> FigureOfMerit | None:
        """Exact scores have no real cost."""
        return self._real if all(batch.shots for batch in batches) else None

    def _obstacle(self, space: SequenceSpace) -> str | None:
        try:
            if self._require:
                self._require(space)
        except InputError as error:
            return str(error)
        return self.timing.obstacle(space)
