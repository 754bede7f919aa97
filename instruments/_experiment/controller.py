"""The gate-level seam: a backend that only has to take shots."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from labdd._backend.merit import Batch, FigureOfMerit, Scores
from labdd._base.arrays import Complexes
from labdd._base.errors import BackendError, InputError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .._faults import Fault, in_section, retrying
from .calibration import FEWEST, GROUP, UNKNOWN, Discriminator, groups
from .diagnosis import Line, diagnose
from .plan import PART, Plan, Tomography, require_shots, shot_cost
from .rounds import Part, cut
from .shots import Shot
from .tomography import PROCESS, SURVIVAL, Populations, Settings, chi, infidelity

T = TypeVar("T")
_BATCH_TIME = 10.0  # A batch's seconds, where its sequences are short enough.
_MOST_READINGS = 2**22  # What is held in memory at once, unless one batch needs more.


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
    mixes_spaces: bool = False
    """One list for `take` may mix slots, lengths and cycles, so that a round is one upload."""

    _section = ""  # Where a study keeps this backend's keys.
    _in_order = True  # Whether shots are played in the order given.
    _longest = 60.0  # The qubit's seconds in one list: what a kill or a fault can spoil.
    _most_copies = 8  # How much longer a list may grow so as to hold batches of unequal shots.
    _pace = 0.0  # What a shot with no cycles has been taking, upload and readout included.
    _least = _least_counted = UNKNOWN  # Calibration groups, as taken and in `shot_cost`.

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A `take` that replaces a working one has to declare for itself that it mixes spaces."""
        super().__init_subclass__(**keywords)
        for base in cls.__mro__:
            if "mixes_spaces" in vars(base):
                replaced = getattr(base, "take", Controller.take)
                if replaced is not Controller.take and replaced is not cls.take:
                    cls.mixes_spaces = False
                break

    @abstractmethod
    def take(self, shots: Sequence[Shot], rounds: int) -> ArrayLike:
        """Repeat the whole list `rounds` times. Return a number for each shot, (rounds, shots).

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
        if self.mixes_spaces:
            return shot_cost(sequences, shots, self._least_counted)
        sizes = (min(PART, sequences - start) for start in range(0, sequences, PART))
        return sum(shot_cost(size, shots, self._least_counted) for size in sizes)

    def duration(self, batch: Batch) -> float:
        return self._seconds(batch, len(batch), self._pace)

    def round_cost(self, batches: Sequence[Batch]) -> list[tuple[int, float | None]]:
        shots = [0] * len(batches)
        if self._scores_for_itself:
            shots = [math.ceil(self.shot_cost(len(b), require_shots(b))) for b in batches]
        else:
            for part in self._parts(batches):
                total, done = self._shots_of(part), 0
                for number, batch in zip(part.numbers, part.batches, strict=True):
                    before, done = done, done + len(batch) * require_shots(batch)
                    shots[number] += total * done // part.shots - total * before // part.shots
        return [
            (count, self._stored(batch, len(batch)) + count * self.overhead)
            for batch, count in zip(batches, shots, strict=True)
        ]

    def count_uploads(self, batches: Sequence[Batch]) -> int:
        rounds = [[batch] for batch in batches] if self._scores_for_itself else [batches]
        return sum(self._uploads(part) for each in rounds for part in self._parts(each))

    def check(self, batch: Batch) -> list[str]:
        start, taken = time.monotonic(), 0

        def take(plan: Plan, repeats: int) -> Complexes:
            nonlocal taken
            readings = self._attempt(partial(self._readings, plan, repeats))
            taken += readings.size
            self.run_context.spend(readings.size * self.overhead)
            return readings

        with in_section(self._section):
            require_shots(batch)
            self._ready(batch.space)
            findings = self._findings(batch)
            with self._parking():
                found, self._least = diagnose(
                    batch, self.timing, self._lines(), self.discriminator, take, self.note
                )
        self._pace = (time.monotonic() - start) / taken
        self._checked(batch)
        return findings + found

    def evaluate(self, batch: Batch) -> Scores:
        (populations,) = self._measure_round([batch], SURVIVAL, averaged=False)
        return infidelity(populations)

    def process_matrix(self, batch: Batch) -> Complexes:
        (populations,) = self._measure_round([batch], PROCESS, averaged=False)
        return chi(populations)

    def evaluate_round(self, batches: Sequence[Batch]) -> Iterable[Scores]:
        if self._scores_for_itself:
            return super().evaluate_round(batches)
        return (infidelity(found) for found in self._measure_round(batches, SURVIVAL))

    def process_round(self, batches: Sequence[Batch]) -> Iterable[Complexes]:
        if self._scores_for_itself:
            return super().process_round(batches)
        return (chi(found) for found in self._measure_round(batches, PROCESS))

    @property
    def _scores_for_itself(self) -> bool:
        """A lab's own `evaluate` or `process_matrix` must see every batch."""
        return any(
            getattr(getattr(self, name), "__func__", None) is not getattr(Controller, name)
            for name in ("evaluate", "process_matrix")
        )

    def _checked(self, batch: Batch) -> None:
        """From nominal figures alone, so that a resumed run plans its batches as before."""
        self._least_counted = FEWEST
        self.batch_size = int(np.clip(PART * _BATCH_TIME / self._seconds(batch, PART), 1, PART))

    def _ready(self, space: SequenceSpace) -> None:
        """Comes before every measurement."""
        self.require_playable(space)

    def _findings(self, batch: Batch) -> list[str]:
        """What `check` can say, or refuse, before any shot."""
        return []

    def _lines(self) -> Sequence[Line]:
        return [Line(name, name, "amplitude", "the drive's output") for name in "XY"]

    def _parts(self, batches: Sequence[Batch]) -> list[Part]:
        each = max(self.overhead, self._longest / _MOST_READINGS)

        def seconds(batch: Batch) -> float:
            shots = len(SURVIVAL) * len(batch) * require_shots(batch)
            return self._stored(batch, len(batch)) + shots * each

        return cut(batches, seconds, self._longest, self.mixes_spaces, self._most_copies)

    def _shots_of(self, part: Part) -> int:
        """By `shot_cost`, with the further calibration of sequences that come again."""
        counted = partial(groups, part.listed, part.repeats, self._least_counted)
        further = counted(max(times for _, times in part.again)) - counted()
        plain = math.ceil(self.shot_cost(part.listed, part.repeats))
        return plain + len(GROUP) * further * part.repeats

    def _uploads(self, part: Part) -> int:
        """More than one, where the instrument cannot hold the whole list."""
        return 1

    def _measure_round(
        self, batches: Sequence[Batch], settings: Settings, averaged: bool = True
    ) -> Iterator[Populations]:
        """Each batch's populations, as soon as it and those before it are measured."""
        with in_section(self._section):
            parts = self._parts(batches)
            for space in dict.fromkeys(batch.space for batch in batches):
                self._ready(space)
        empty = Populations(np.empty((0, len(settings))), np.empty(0))
        pieces, coming = [[empty] for _ in batches], iter(parts)
        for number, batch in enumerate(batches):
            while sum(len(piece.means) for piece in pieces[number]) < len(batch):
                part = replace(next(coming), averaged=averaged)
                with in_section(self._section), self._parking():
                    found = self._measure_part(part, settings)
                for place, populations in zip(part.numbers, found, strict=True):
                    pieces[place].append(populations)
            yield Populations(*map(np.concatenate, zip(*pieces[number], strict=True)))

    def _measure_part(self, part: Part, settings: Settings) -> list[Populations]:
        plan = Tomography(part.batches, self.timing, settings, self._least, part.again)

        def measure() -> list[Populations]:
            readings = self._readings(plan, plan.repeats)
            return plan.decode(readings, self.discriminator, self._in_order)

        return self._attempt(measure)

    def _readings(self, plan: Plan, repeats: int) -> Complexes:
        readings = np.asarray(self.take(plan.shots, repeats), dtype=complex)
        if readings.shape != (repeats, len(plan.shots)):
            raise BackendError(
                f"{type(self).__name__}.take returned the shape {readings.shape}. "
                f"Return (repeats, shots), here {repeats, len(plan.shots)}."
            )
        if not np.isfinite(readings).all():
            raise Fault("A reading is not finite.")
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

    def _stored(self, batch: Batch, sequences: int) -> float:
        """The seconds that so many sequences, measured as this batch is, spend in their cycles."""
        cycles = len(SURVIVAL) * sequences * require_shots(batch) * batch.cycles
        return cycles * self.timing.cycle(batch.space)

    def _seconds(self, batch: Batch, sequences: int, pace: float = 0.0) -> float:
        shots = self.shot_cost(sequences, require_shots(batch))
        return self._stored(batch, sequences) + shots * max(self.overhead, pace)
