"""The seam for a qubit that is read by counting photons."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from labdd._backend.merit import Batch
from labdd._sequences.space import SequenceSpace
from labdd._study.values import format_time

from .._experiment.controller import Controller
from .._experiment.diagnosis import Rotation
from .._experiment.plan import require_shots, tomography_shots
from .._experiment.rounds import Part, cut
from .._experiment.shots import Cycle, Shot
from .._experiment.tomography import Populations, Settings
from .._faults import in_section
from .check import WARN, examine
from .counting import Counting
from .paths import QUADRATURES, Phases, on_paths, require_paths
from .references import SHORTEST_SHOT, costs

_QUOTED_ERROR = 0.01  # The check says how long a score takes to reach this.


class PhotonController(Controller):
    """Scores sequences on a qubit whose |0⟩ is brighter than its |1⟩, such as an NV centre.

    Set `timing` and `overhead`, and write `count`. A batch's `shots` are its repeats.
    """

    mixes_spaces = True
    path_phases: Phases = None
    """The phases of a setup with switched paths: (0, 90), or (0, 90, 180, 270). None is any."""
    dwell: float = 60.0
    """The most seconds of the qubit's time in one call of `count`. A stop waits for it."""
    refocus_every: float = 600.0
    """The seconds of the qubit's time between calls of `refocus`."""

    @abstractmethod
    def count(self, shots: Sequence[Shot], repeats: int) -> tuple[ArrayLike, ArrayLike]:
        """Play the list `repeats` times over. Return (signal, reference), a number a shot in each.

        They are the photons at the start of the shot's laser pulse, and in a later window when the
        spin has been reset, summed over the repeats. With no such window, give zeros.
        The shots may have different slots. An exception is a fault, as for `take`.
        """

    def refocus(self) -> None:
        """Find the centre again. It comes between uploads: regularly, and when the counts fall."""

    @property
    def shot_noise(self) -> float:
        """A score's standard error times the root of its shots. `check` measures it."""
        return self._counting.light.shot_noise

    def take(self, shots: Sequence[Shot], rounds: int) -> ArrayLike:
        """Each repeat's photons in the signal window. Scores need only their sums."""
        return np.array([self.count(shots, 1)[0] for _ in range(rounds)])

    def require_playable(self, space: SequenceSpace) -> None:
        super().require_playable(space)
        require_paths(self.path_phases, self.timing, space)

    def round_cost(self, batches: Sequence[Batch]) -> list[tuple[int, float | None]]:
        if self._scores_for_itself and len(batches) > 1:
            return [self.round_cost([batch])[0] for batch in batches]
        shots, seconds = [0] * len(batches), [0.0] * len(batches)
        for part in self._parts(batches):
            found = costs(part, self._counting.durations, self._counting.light.references)
            for number, (taken, time) in zip(part.numbers, found, strict=True):
                shots[number] += taken
                seconds[number] += time
        return list(zip(shots, seconds, strict=True))

    def shot_cost(self, sequences: int, shots: int) -> int:
        """For sequences of one slot. Longer ones get more references, which `round_cost` knows."""
        space = SequenceSpace(["X", "Y"], 1, mirror=False)
        return self.round_cost([Batch(space, np.zeros((sequences, 1), int), 1, shots)])[0][0]

    def duration(self, batch: Batch) -> float:
        return self.round_cost([batch])[0][1] or 0.0

    def check(self, batch: Batch) -> list[str]:
        empty = Cycle(batch.space, self.timing.slot_of(batch.space))
        with in_section(self._section), self._parking():
            self._ready(batch.space)
            findings = self._findings(batch)
            self._counting.light, rotations = examine(
                self._counting.signal,
                empty,
                sorted(self.path_phases or QUADRATURES),
                max(self._counting.durations.reference, SHORTEST_SHOT),
            )
        self._counting.focus.expect(self._counting.light.photons)
        findings.append(
            f"Light: {self._counting.light.photons:#.2g} photons a shot from |0⟩, and a contrast "
            f"of {self._counting.light.contrast:.0%}."
        )
        findings += self._angles(rotations)
        if not self.overhead:
            self.note(
                "warning",
                f"{type(self).__name__}.overhead is 0, so the qubit's time leaves out the laser "
                "pulse and the wait after it. Set it to their length, in seconds.",
            )
        return [*findings, self._time_for_a_score(batch)]

    def _angles(self, rotations: dict[str, Rotation]) -> list[str]:
        lines = []
        for name, rotation in rotations.items():
            lines.append(f"The π pulse on {name} turns the qubit by {180 * rotation.gain:.0f}°.")
            if rotation.off_by(WARN):
                self.note("warning", f"{lines[-1]} Recalibrate its amplitude.")
        return lines

    def _time_for_a_score(self, batch: Batch) -> str:
        repeats = math.ceil(float(f"{(self.shot_noise / _QUOTED_ERROR) ** 2:.2g}"))
        seconds = self.duration(replace(batch, indices=batch.indices[:1], shots=repeats))
        stored = batch.cycles * self.timing.cycle(batch.space)
        return (
            f"A score to ±{_QUOTED_ERROR} takes {repeats:,} repeats: {format_time(seconds, 2)} "
            f"at a storage time of {format_time(stored, 4)}."
        )

    @cached_property
    def _counting(self) -> Counting:
        return Counting(self)

    def _parts(self, batches: Sequence[Batch]) -> list[Part]:
        durations = self._counting.durations

        def seconds(batch: Batch) -> float:
            return durations.one_repeat(batch) * require_shots(batch)

        return cut(batches, seconds, self.dwell, self.mixes_spaces, most_copies=1)

    def _measure_part(self, part: Part, settings: Settings) -> list[Populations]:
        wanted = [
            on_paths(shot, self.path_phases)
            for batch in part.batches
            for shot in tomography_shots(batch, self.timing, settings)
        ]
        means, variances = self._counting.measure(wanted, part)
        ends = np.cumsum([len(batch) for batch in part.batches])[:-1]
        return list(map(Populations, np.split(means, ends), np.split(variances, ends)))
