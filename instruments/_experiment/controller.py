"""The gate-level seam: a backend that only has to take shots."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from labdd._backend.merit import Batch, FigureOfMerit, Scores
from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import BackendError, InputError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .._faults import Fault, in_section, retrying
from . import tomography
from .calibration import FEWEST, UNKNOWN, Calibration, Discriminator
from .diagnosis import Line, diagnose
from .plan import PART, Plan, Tomography, require_shots, shot_cost
from .shots import Shot

T = TypeVar("T")
_BATCH_TIME = 10.0


class Controller(FigureOfMerit):
    """Scores sequences by their process infidelity, on anything that plays gates and reads shots.

    Set `timing`, and write `take`. Tomography, calibration, `check` and retries come with it.
    """

    label = "process infidelity"
    takes_cycles = takes_shots = measures_process = True
    batch_size = PART
    timing: Timing

    discriminator: Discriminator = "threshold"
    """Whether a reading is one qubit's 0 or 1, or an `average` such as an ensemble's."""
    overhead: float = 0.0
    """The seconds that a shot takes beside its cycles: the readout and the reset."""
    retries: int = 3
    """How often to measure again after a fault."""

    _section = ""  # Where a study keeps this backend's keys.
    _in_order = True  # Whether shots are played in the order given.
    _pace = 0.0  # What a shot with no cycles has been taking, upload and readout included.
    _taken = 0
    _least = _least_counted = UNKNOWN  # Calibration groups, as taken and in `shot_cost`.

    @abstractmethod
    def take(self, shots: Sequence[Shot], rounds: int) -> ArrayLike:
        """Play the list `rounds` times over. Return a number for each shot, (rounds, shots).

        An exception is a fault: `recover` follows, and the shots are taken again.
        `InputError` and `BackendError` end the measurement at once.
        """

    def require_playable(self, space: SequenceSpace) -> None:
        """Raise `InputError` unless every sequence of the space can be played exactly."""
        if obstacle := self.timing.obstacle(space):
            raise InputError(obstacle)
        if self.timing.z != "frame" and any(gate.axis[2] for gate in space.gates):
            raise InputError("The gates include Z, which has no phase. Use xy gates, or z: frame.")

    def recover(self) -> None:
        """Discard whatever was under way when a fault came."""

    def plays(self, space: SequenceSpace) -> bool:
        try:
            self.require_playable(space)
        except InputError:
            return False
        return True

    def open(self, space: SequenceSpace) -> None:
        with in_section(self._section):
            self.require_playable(space)

    def close(self) -> None:
        self.park()

    def shot_cost(self, sequences: int, shots: int) -> int:
        return shot_cost(sequences, shots, self._least_counted)

    def duration(self, batch: Batch) -> float:
        return self._seconds(batch, len(batch), self._pace)

    def check(self, batch: Batch) -> list[str]:
        start, before = time.monotonic(), self._taken
        with in_section(self._section):
            require_shots(batch)
            self._ready(batch.space)
            findings = self._findings(batch)
            with self._parking():
                found, self._least = diagnose(
                    batch,
                    self.timing,
                    self._lines(),
                    self.discriminator,
                    lambda plan, rounds: self._attempt(partial(self._readings, plan, rounds)),
                    self.note,
                )
        self._pace = (time.monotonic() - start) / (self._taken - before)
        # From nominal figures alone, so that a resumed run plans and splits its batches as before.
        self._least_counted = FEWEST
        self.batch_size = int(np.clip(PART * _BATCH_TIME / self._seconds(batch, PART), 1, PART))
        return findings + found

    def evaluate(self, batch: Batch) -> Scores:
        parts = [tomography.infidelity(*part) for part in self._measure(batch, tomography.SURVIVAL)]
        values = np.concatenate([[], *(part.values for part in parts)])
        return Scores(values, np.concatenate([[], *(part.errors for part in parts)]))

    def process_matrix(self, batch: Batch) -> Complexes:
        parts = [tomography.chi(part) for part, _ in self._measure(batch, tomography.PROCESS)]
        return np.concatenate([np.empty((0, 4, 4)), *parts])

    def _ready(self, space: SequenceSpace) -> None:
        """Comes before every measurement."""
        self.require_playable(space)

    def _findings(self, batch: Batch) -> list[str]:
        """What `check` can say, or refuse, before any shot."""
        return []

    def _lines(self) -> Sequence[Line]:
        return [Line(name, name, "amplitude", "the drive's output") for name in "XY"]

    def _measure(
        self, batch: Batch, settings: tomography.Settings
    ) -> Iterator[tuple[Floats, Calibration]]:
        """For each part, the populations of |1⟩, (shots, sequences, settings)."""

        def measure(plan: Tomography) -> tuple[Floats, Calibration]:
            return plan.decode(
                self._readings(plan, plan.rounds), self.discriminator, self._in_order
            )

        with in_section(self._section):
            require_shots(batch)
            self._ready(batch.space)
            for start in range(0, len(batch), PART):
                part = replace(batch, indices=batch.indices[start : start + PART])
                plan = Tomography(part, self.timing, settings, self._least)
                with self._parking():
                    found = self._attempt(partial(measure, plan))
                yield found

    def _readings(self, plan: Plan, rounds: int) -> Complexes:
        readings = np.asarray(self.take(plan.shots, rounds), dtype=complex)
        if readings.shape != (rounds, len(plan.shots)):
            raise BackendError(
                f"{type(self).__name__}.take returned the shape {readings.shape}. "
                f"Return (rounds, shots), here {rounds, len(plan.shots)}."
            )
        if not np.isfinite(readings).all():
            raise Fault("A reading is not finite.")
        self._taken += readings.size
        return readings

    def _attempt(self, action: Callable[[], T]) -> T:
        return retrying(action, self.retries, self.note, self.recover)

    @contextmanager
    def _parking(self) -> Iterator[None]:
        """Park the outputs if anything goes wrong."""
        try:
            yield
        except BaseException as error:
            try:
                self.park()
            except BackendError as failure:
                if not isinstance(error, BackendError):
                    raise
                raise BackendError(f"{error} {failure}") from error
            raise

    def _seconds(self, batch: Batch, sequences: int, pace: float = 0.0) -> float:
        shots, each = require_shots(batch), max(self.overhead, pace)
        cycles = len(tomography.SURVIVAL) * sequences * shots * batch.cycles
        return cycles * self.timing.cycle(batch.space) + self.shot_cost(sequences, shots) * each
