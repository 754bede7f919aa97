"""Packing a round into as few jobs as the limits allow. It knows only the sizes of circuits."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from labdd._base.arrays import Integers
from labdd._base.errors import InputError

from .limits import Limits, Load

CALIBRATION = -1
"""The calibration's number in a `listing`, and so its place after the tasks."""
_CIRCUIT_PRICE = 4  # The spare shots that are worth taking to save one copy of a circuit.
_MOST_COPIES = 32  # A job's shots are looked for among each task's, divided by up to this.


class Task(NamedTuple):
    """One batch's circuits, each wanted `shots` times. `rows` gives them when they are sent.

    `name` and `seed` find it again after a resume. `instructions` bounds a circuit's on one qubit,
    `seconds` is the length of one shot, and `scores` is how many results it gives. Results that
    will be averaged have the same word in their names, and need more calibration.
    """

    name: str
    seed: int
    circuits: int
    shots: int
    instructions: int
    seconds: float
    rows: Callable[[], Sequence[Any]]
    scores: int = 1


class Counts(NamedTuple):
    """How often each bit of a task's circuits read 1, (circuits, bits), in `shots` shots."""

    name: str
    ones: Integers
    shots: int


class Sitting(NamedTuple):
    """The tasks `first` up to `stop`, which share one calibration and, if they fit, one job.

    All circuits of a job have the same `shots`, so a task that wants more is listed several times
    over. The calibration is listed `calibrations` times.
    """

    first: int
    stop: int
    shots: int
    calibrations: int

    def copies(self, task: Task) -> int:
        return math.ceil(task.shots / self.shots)


def sittings(tasks: Sequence[Task], calibration: Task | None, limits: Limits) -> list[Sitting]:
    """A provider may recalibrate between jobs, so each job has its own calibration.

    The calibration's `shots` are the fewest that are of use.
    """
    if not tasks:
        return []
    shots, found = _common_shots(tasks, limits), []
    filling = _Filling(shots, calibration, 0)
    for number, task in enumerate(tasks):
        before = filling.sitting
        filling.add(task)
        if number > before.first and not filling.fits(limits.job):
            found.append(before)
            filling = _Filling(shots, calibration, number)
            filling.add(task)
    return [*found, filling.sitting]


def costs(
    tasks: Sequence[Task], calibration: Task | None, limits: Limits
) -> list[tuple[int, float | None]]:
    """Each task's shots and seconds, with its share of the calibration."""
    found: list[tuple[int, float | None]] = []
    circuits, seconds = (calibration.circuits, calibration.seconds) if calibration else (0, 0.0)
    for sitting in sittings(tasks, calibration, limits):
        own = tasks[sitting.first : sitting.stop]
        shots = [task.circuits * sitting.copies(task) * sitting.shots for task in own]
        shared, total, done = circuits * sitting.calibrations * sitting.shots, sum(shots), 0
        for task, count in zip(own, shots, strict=True):
            share = shared * (done + count) // total - shared * done // total
            found.append((count + share, count * task.seconds + share * seconds))
            done += count
    return found


def listing(sizes: Sequence[Sequence[int]]) -> tuple[Integers, Integers]:
    """For each circuit of a sitting, in order: the number of its task there, and its row in that.

    `sizes` has each task's circuits and copies, and then those of the calibration, which is spread
    evenly among the others.
    """
    counts = [circuits * copies for circuits, copies in sizes]
    owners = np.repeat([*range(len(sizes) - 1), CALIBRATION], counts)
    rows = np.concatenate([np.tile(np.arange(circuits), copies) for circuits, copies in sizes])
    wanted, (group, groups) = sum(counts[:-1]), sizes[-1]
    before = np.repeat(np.arange(groups) * wanted // max(groups, 1) - 0.5, group)
    order = np.argsort(np.concatenate([np.arange(wanted), before]), kind="stable")
    return owners[order], rows[order]


def sizes_of(sitting: Sitting, tasks: Sequence[Task], calibration: Task | None) -> list[list[int]]:
    own = [[task.circuits, sitting.copies(task)] for task in tasks[sitting.first : sitting.stop]]
    return [*own, [calibration.circuits if calibration else 0, sitting.calibrations]]


def cuts(
    sitting: Sitting, tasks: Sequence[Task], calibration: Task | None, limits: Limits
) -> list[tuple[int, int]]:
    """Where each of its jobs starts and stops in the listing. Only a large task needs several."""
    own = [*tasks[sitting.first : sitting.stop], *filter(None, [calibration])]
    loads = np.array([_load(task, 1, sitting.shots) for task in own])
    owners, _ = listing(sizes_of(sitting, tasks, calibration))
    totals = np.cumsum(np.vstack([np.zeros(len(Load._fields)), loads[owners]]), axis=0).T
    found, start = [], 0
    while start < len(owners):
        ends = (
            np.searchsorted(total, total[start] + most, side="right") - 1
            for total, most in zip(totals, limits.job, strict=True)
        )
        if (stop := int(min(ends))) == start:
            load = Load(*loads[owners[start]])
            raise InputError(
                f"One circuit has {load.instructions:,.0f} instructions and takes "
                f"{load.seconds:.3g} s, but a job may have {limits.job.instructions:,.0f} and take "
                f"{limits.job.seconds:.3g} s. Use a shorter storage time."
            )
        found.append((start, stop))
        start = stop
    return found


def count_jobs(tasks: Sequence[Task], calibration: Task | None, limits: Limits) -> int:
    planned = sittings(tasks, calibration, limits)
    return sum(len(cuts(sitting, tasks, calibration, limits)) for sitting in planned)


def _common_shots(tasks: Sequence[Task], limits: Limits) -> int:
    """Those for every circuit of the round: the fewest spare shots, without a flood of copies."""
    circuits: Counter[int] = Counter()
    for task in tasks:
        circuits[task.shots] += task.circuits
    in_time = int(limits.job.seconds / max(1e-12, *(task.seconds for task in tasks)))
    most = max(min(limits.most, in_time), limits.fewest)
    options = set(limits.choices) or {
        max(math.ceil(wanted / (math.ceil(wanted / most) + more)), limits.fewest)
        for wanted in circuits
        for more in range(_MOST_COPIES if len(circuits) > 1 else 1)
    }

    def price(shots: int) -> tuple[int, int]:
        copies = sum(count * math.ceil(wanted / shots) for wanted, count in circuits.items())
        return copies * (shots + _CIRCUIT_PRICE), shots

    return min(options, key=price)


def _load(task: Task, circuits: int, shots: int) -> Load:
    return Load(
        circuits, circuits * shots, circuits * task.instructions, circuits * shots * task.seconds
    )


class _Filling:
    """A sitting, as its tasks are added."""

    def __init__(self, shots: int, calibration: Task | None, first: int) -> None:
        self.sitting, self._calibration = Sitting(first, first, shots, 0), calibration
        self._load: Sequence[float] = Load(0, 0, 0, 0)
        self._repeats: Counter[str] = Counter()
        self._all_shots = self._most_shots = self._most_repeats = 0

    def add(self, task: Task) -> None:
        first, stop, shots, calibrations = self.sitting
        copies = self.sitting.copies(task)
        added = _load(task, task.circuits * copies, shots)
        self._load = [sum(pair) for pair in zip(self._load, added, strict=True)]
        if self._calibration:
            words = task.name.split()
            self._repeats.update(words)
            repeats = max(map(self._repeats.__getitem__, words), default=1)
            self._all_shots += task.scores * copies * shots
            self._most_repeats = max(self._most_repeats, repeats)
            self._most_shots = max(self._most_shots, repeats * copies * shots)
            # For n scores of equal shots this is √n times those: more would buy little precision.
            wanted = math.sqrt(self._all_shots * self._most_shots)
            fewest = self._calibration.shots * self._most_repeats
            calibrations = math.ceil(max(wanted, fewest) / shots)
        self.sitting = Sitting(first, stop + 1, shots, calibrations)

    def fits(self, limit: Load) -> bool:
        extra, calibration = Load(0, 0, 0, 0), self._calibration
        if calibration:
            circuits = calibration.circuits * self.sitting.calibrations
            extra = _load(calibration, circuits, self.sitting.shots)
        return all(a + b <= most for a, b, most in zip(self._load, extra, limit, strict=True))
