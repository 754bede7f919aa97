"""The black box that a search minimises."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from labdd._backend.labels import Labels, unlabelled
from labdd._base.arrays import Booleans, Complexes, Floats, Integers
from labdd._base.errors import BackendError, InputError
from labdd._base.typed import counting, whole
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

NoteKind = Literal["fault", "warning", "info"]
SCRAMBLED = 0.75
"""The process infidelity of a qubit that has lost its state."""
LOST = 0.6
"""Above this, under a fifth of the Bloch vector is left."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Sequences to score: `indices` is (n, space.free), and indexes `space.gates`.

    `shots` counts for each tomography setting; None asks for an exact score. A simulator
    that draws its noise from `seed`, and its drift from `shots_before` (the shots that the run
    has taken so far), resumes exactly.
    """

    space: SequenceSpace
    indices: Integers
    cycles: int = 1
    shots: int | None = None
    seed: int = 0
    shots_before: int = 0
    details: Mapping[str, Any] | None = None
    """What a chip is told beside the sequences, as JSON types. None for one qubit."""

    def __post_init__(self) -> None:
        for name in ("cycles", "shots", "seed", "shots_before"):
            object.__setattr__(self, name, whole(getattr(self, name)))
        for name in ("cycles", "shots"):
            if getattr(self, name) is not None:
                counting(getattr(self, name), f"A batch's {name}", 0)
        object.__setattr__(self, "indices", _checked_indices(self.indices, self.space))

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def sequences(self) -> list[str]:
        return [self.space.format(row) for row in self.indices]


def _checked_indices(given: ArrayLike, space: SequenceSpace) -> Integers:
    indices = np.asarray(given)
    if indices.dtype.kind in "US":
        raise InputError("A batch's indices are text. Give space.parse(text) for each sequence.")
    if indices.dtype.kind == "f":
        if (indices % 1).any():
            raise InputError("A batch's indices must be whole numbers.")
        indices = indices.astype(np.int64)
    if indices.size and indices.shape[1:] != (space.free,):
        raise InputError(
            f"A batch's indices have the shape {indices.shape}. Give a row of {space.free} for "
            "each sequence."
        )
    for index in (indices.min(), indices.max()) if indices.size else ():
        if not 0 <= index < len(space.gates):
            raise InputError(f"A batch has the index {index}. Use 0 to {len(space.gates) - 1}.")
    return indices


class Scores:
    """One score a sequence, lower being better, with standard errors where they are noisy.

    They come in the batch's order, or labelled with their sequences in a dict or a pandas Series.
    """

    details: Floats | None = None
    """What a chip reads beside the scores: an array of any shape, which the record keeps."""
    _labels: tuple[Labels | None, Labels | None] = (None, None)

    def __init__(
        self,
        values: ArrayLike | Mapping[Any, float],
        errors: ArrayLike | Mapping[Any, float] | None = None,
    ) -> None:
        (values, first), (errors, second) = unlabelled(values), unlabelled(errors)
        self.values: Floats = _real(values, "scores")
        self.errors: Floats = _real(0.0 if errors is None else errors, "errors")
        if self.errors.ndim == 0:
            self.errors = np.full(self.values.shape, self.errors)
            second = first
        self._labels = first, second

    def __repr__(self) -> str:
        return f"Scores({self.values!r}, {self.errors!r})"


class BadScores(BackendError):
    """Some of a batch's `scores` cannot be used. The `good` ones are worth keeping."""

    scores: Scores
    good: Booleans


class RunContext:
    """A backend's line to its run, as `merit.run_context`. Outside a run it keeps nothing."""

    def note(self, kind: NoteKind, message: str) -> None:
        """Put a fault, a warning or a fact into the run's record. Any thread may call it."""
        level = logging.INFO if kind == "info" else logging.WARNING
        logging.getLogger("labdd").log(level, "%s", message)

    def keep_ticket(self, name: str, ticket: Any) -> None:
        """Store what finds a paid job again after a crash, as JSON types. None forgets it."""

    def tickets(self) -> dict[str, Any]:
        """Those that are kept, by name."""
        return {}

    def waiting(self) -> None:
        """Call it every second or so while a round is under way. It raises if the run must stop."""

    def spend(self, seconds: float) -> None:
        """Count the qubit's time for shots outside any round, such as those of `check`."""


class FigureOfMerit(ABC):
    """A backend. Only `evaluate` is required; the rest declares what more it can do."""

    label: str = "score"
    """What the score is, for axes and reports."""
    takes_cycles: bool = False
    """It repeats a sequence `batch.cycles` times, and its score is an infidelity."""
    takes_shots: bool = False
    """It takes `batch.shots` shots for each setting."""
    measures_process: bool = False
    """It implements `process_matrix`."""
    batch_size: int = 256
    """The most sequences in one batch: what a crash can lose, and what a stop waits for."""
    timing: Timing | None = None
    """Its pulses, for pictures, exports and storage times."""
    fingerprint: str | None = None
    """Identifies the model. A run refuses to resume on another one."""

    upload_overhead: float = 0.0
    """The seconds that an upload or a job costs beside its shots."""
    run_context: RunContext = RunContext()
    """For notes, tickets and requests to stop. A run sets it."""

    @abstractmethod
    def evaluate(self, batch: Batch) -> Scores:
        """Score each sequence. Raise if that fails: a fault must never become a score."""

    def evaluate_round(self, batches: Sequence[Batch]) -> Iterable[Scores]:
        """Score all that labdd can ask before it needs an answer: one `Scores` a batch, in order.

        Override it to make one upload or job of them. A generator's are recorded as they come.
        """
        return (self.evaluate(batch) for batch in batches)

    def process_round(self, batches: Sequence[Batch]) -> Iterable[Complexes]:
        """The same for `process_matrix`."""
        return (self.process_matrix(batch) for batch in batches)

    def round_cost(self, batches: Sequence[Batch]) -> list[tuple[int, float | None]]:
        """Each batch's shots, and its seconds of the qubit's time, when they make one round.

        Override it if they share their calibration. It must not depend on the clock.
        """
        return [
            (math.ceil(self.shot_cost(len(b), b.shots)) if b.shots else 0, self.duration(b))
            for b in batches
        ]

    def count_uploads(self, batches: Sequence[Batch]) -> int | None:
        """The uploads or jobs that one round of these batches makes. None if it makes none."""
        return None

    def plays(self, space: SequenceSpace) -> bool:
        """Whether batches may also come from this other space, as most known families do."""
        return False

    def shot_cost(self, sequences: int, shots: int) -> int:
        """The shots that a batch takes in all, calibration included."""
        return sequences * shots

    def duration(self, batch: Batch) -> float | None:
        """An estimate of the seconds that the batch takes, or None to have one timed."""
        return None

    def open(self, space: SequenceSpace) -> None:  # noqa: B027
        """Connect, and refuse a space that cannot be played. `close` follows even if it raises."""

    def check(self, batch: Batch) -> list[str]:
        """Try the setup for batches like this one. Return the findings, or raise the cause."""
        return []

    def park(self) -> None:  # noqa: B027
        """Make the outputs safe for a pause. The next `evaluate` turns them on again."""

    def close(self) -> None:  # noqa: B027
        """Make the outputs safe and let go. It is called on every way out."""

    def process_matrix(self, batch: Batch) -> Complexes:
        """χ, (n, 4, 4) in the basis I, X, Y, Z with trace 1, for twice a batch's `shot_cost`."""
        raise NotImplementedError

    def waveforms(self, batch: Batch) -> tuple[float, dict[str, Floats]] | None:
        """The sample period, and each line's volts, for one shot of the first sequence."""
        return None

    def snapshot(self) -> dict[str, Any]:
        """Settings to keep in the run's record, as JSON types."""
        return {}

    def note(self, kind: NoteKind, message: str) -> None:
        """Put a fault, a warning or a fact into the run's record."""
        self.run_context.note(kind, message)


def check_declared(merit: FigureOfMerit, space: SequenceSpace) -> None:
    if not isinstance(merit, FigureOfMerit):
        raise InputError(f"{merit!r} is not an instance of a subclass of labdd.FigureOfMerit.")
    if not isinstance(space, SequenceSpace):
        raise InputError(f"The space is {space!r}. Give a labdd.SequenceSpace.")
    size = counting(merit.batch_size, f"{type(merit).__name__}.batch_size")
    if not isinstance(merit.batch_size, int):
        with suppress(AttributeError):  # It may be a property.
            merit.batch_size = size


def _real(values: Any, what: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise BackendError(f"The {what} are complex. Return real numbers.")
        # A masked value is a missing one, whatever lies under the mask.
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        # One "timeout" among numbers spoils only its own place.
        listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1
        numbers = np.full(len(values) if listed else 0, np.nan)
        for k in range(len(numbers)):
            with suppress(TypeError, ValueError):
                numbers[k] = float(values[k])
        if np.isnan(numbers).all():
            raise BackendError(f"The {what} are not an array of numbers: {error}.") from error
        return numbers
