"""The black box that a search minimises."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from labdd._arrays import Complexes, Floats, Integers
from labdd._errors import BackendError, InputError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

NoteKind = Literal["fault", "warning", "info"]
SCRAMBLED = 0.75
"""The process infidelity of a qubit that has lost its state."""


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

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def sequences(self) -> list[str]:
        return [self.space.format(row) for row in self.indices]


class Scores:
    """One score a sequence, lower being better, with standard errors where they are noisy."""

    def __init__(self, values: ArrayLike, errors: ArrayLike | None = None) -> None:
        self.values: Floats = _real(values, "scores")
        self.errors: Floats = _real(0.0 if errors is None else errors, "errors")
        if self.errors.ndim == 0:
            self.errors = np.full(self.values.shape, self.errors)

    def __repr__(self) -> str:
        return f"Scores({self.values!r}, {self.errors!r})"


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

    _listener: Callable[[NoteKind, str], None] | None = None

    @abstractmethod
    def evaluate(self, batch: Batch) -> Scores:
        """Score each sequence. Raise if that fails: a fault must never become a score."""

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
        if self._listener is not None:
            self._listener(kind, message)
        else:
            level = logging.INFO if kind == "info" else logging.WARNING
            logging.getLogger("labdd").log(level, "%s", message)


def check_declared(merit: FigureOfMerit, space: SequenceSpace) -> None:
    if not isinstance(merit, FigureOfMerit):
        raise InputError(f"{merit!r} is not an instance of a subclass of labdd.FigureOfMerit.")
    if not isinstance(space, SequenceSpace):
        raise InputError(f"The space is {space!r}. Give a labdd.SequenceSpace.")
    if not isinstance(merit.batch_size, int | np.integer) or merit.batch_size < 1:
        raise InputError(
            f"{type(merit).__name__}.batch_size is {merit.batch_size!r}. "
            "Use a whole number, 1 or more."
        )


def process_checked(merit: FigureOfMerit, batch: Batch) -> Complexes:
    """χ of a batch's only sequence."""
    chi = np.asarray(merit.process_matrix(batch), dtype=complex)
    if chi.shape != (1, 4, 4) or not np.isfinite(chi).all():
        raise BackendError(
            f"The process matrix of {batch.sequences[0]} is not finite, or has the shape "
            f"{chi.shape} where (1, 4, 4) is needed."
        )
    return chi.reshape(4, 4)


def evaluate_checked(merit: FigureOfMerit, batch: Batch) -> Scores:
    """Evaluate, and refuse anything but one finite score for each sequence."""
    scores = merit.evaluate(replace(batch, indices=batch.indices.copy()))  # It may write to them.
    name = f"{type(merit).__name__}.evaluate"
    if not isinstance(scores, Scores):
        raise BackendError(f"{name} returned {type(scores).__name__}. Return labdd.Scores(values).")
    for what, array in (("scores", scores.values), ("errors", scores.errors)):
        if array.shape != (len(batch),):
            raise BackendError(
                f"{name} returned {what} of shape {array.shape} for a batch of length "
                f"{len(batch)} that starts with {batch.space.format(batch.indices[0])}. "
                "Return one for each sequence."
            )
    bad = ~(np.isfinite(scores.values) & np.isfinite(scores.errors) & (scores.errors >= 0))
    if bad.any():
        k = int(bad.argmax())
        raise BackendError(
            f"{name} returned {scores.values[k]} ± {scores.errors[k]} for "
            f"{batch.space.format(batch.indices[k])}. Scores must be finite (no NaN or "
            "infinity), and errors finite and not negative."
        )
    return scores


def _real(values: ArrayLike, what: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise BackendError(f"The {what} are complex. Return real numbers.")
        # A masked value is a missing one, whatever lies under the mask.
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise BackendError(f"The {what} are not an array of numbers: {error}.") from error
