"""The seam for a qubit that is read by counting photons."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import count as counting

import numpy as np
from numpy.typing import ArrayLike

from labdd._backend.merit import Batch
from labdd._base.arrays import Floats
from labdd._base.errors import BackendError
from labdd._sequences.space import SequenceSpace
from labdd._study.values import format_time

from .._experiment.controller import Controller
from .._experiment.plan import references, require_shots, tomography_shots
from .._experiment.rounds import Part, cut
from .._experiment.shots import Cycle, Shot
from .._experiment.tomography import SURVIVAL, Populations, Settings
from .._faults import Fault, in_section
from .check import WARN, examine
from .counts import Counts, Evenness, Layout, populations
from .focus import Focus
from .light import TYPICAL, Light
from .paths import QUADRATURES, Phases, on_paths, require_paths
from .references import SHORTEST_SHOT, Durations, References, costs, interleaving, references_for

_QUOTED_ERROR = 0.01  # The check says how long a score takes to reach this.
_MORE_REFERENCES = 4  # By this factor, each time that an upload shows no contrast.


class PhotonController(Controller):
    """Scores sequences on a qubit whose |0⟩ is brighter than its |1⟩, such as an NV centre.

    Set `timing` and `overhead`, and write `count`. A batch's `shots` are its repeats.
    """

    mixes_spaces = True
    phases: Phases = None
    """The phases of a setup with switched paths: (0, 90), or (0, 90, 180, 270). None is any."""
    dwell: float = 60.0
    """The most seconds of the qubit's time in one call of `count`. A stop waits for it."""
    refocus_every: float = 600.0
    """The seconds of the qubit's time between calls of `refocus`."""

    _light = TYPICAL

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
        return self._light.shot_noise

    def take(self, shots: Sequence[Shot], rounds: int) -> ArrayLike:
        """Each repeat's photons in the signal window. Scores need only their sums."""
        return np.array([self.count(shots, 1)[0] for _ in range(rounds)])

    def require_playable(self, space: SequenceSpace) -> None:
        super().require_playable(space)
        require_paths(self.phases, self.timing, space)

    def round_cost(self, batches: Sequence[Batch]) -> list[tuple[int, float | None]]:
        if self._scores_for_itself and len(batches) > 1:
            return [self.round_cost([batch])[0] for batch in batches]
        shots, seconds = [0] * len(batches), [0.0] * len(batches)
        for part in self._parts(batches):
            found = costs(part, self._durations, self._light.references)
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
            self._light, rotations = examine(
                partial(self._signal, is_planned=False),
                empty,
                sorted(self.phases or QUADRATURES),
                max(self._durations.reference, SHORTEST_SHOT),
            )
        self._focus.expect(self._light.photons)
        findings.append(
            f"Light: {self._light.photons:#.2g} photons a shot from |0⟩, and a contrast of "
            f"{self._light.contrast:.0%}."
        )
        for name, rotation in rotations.items():
            findings.append(f"The π pulse on {name} turns the qubit by {180 * rotation.gain:.0f}°.")
            if rotation.off_by(WARN):
                self.note("warning", f"{findings[-1]} Recalibrate its amplitude.")
        if not self.overhead:
            self.note(
                "warning",
                f"{type(self).__name__}.overhead is 0, so the qubit's time leaves out the laser "
                "pulse and the wait after it. Set it to their length, in seconds.",
            )
        return [*findings, self._time_for_a_score(batch)]

    def _time_for_a_score(self, batch: Batch) -> str:
        repeats = math.ceil(float(f"{(self.shot_noise / _QUOTED_ERROR) ** 2:.2g}"))
        seconds = self.duration(replace(batch, indices=batch.indices[:1], shots=repeats))
        stored = batch.cycles * self.timing.cycle(batch.space)
        return (
            f"A score to ±{_QUOTED_ERROR} takes {repeats:,} repeats: {format_time(seconds, 2)} "
            f"at a storage time of {format_time(stored, 4)}."
        )

    @property
    def _durations(self) -> Durations:
        return Durations(self.timing, self.overhead)

    @cached_property
    def _focus(self) -> Focus:
        return Focus()

    @cached_property
    def _evenness(self) -> Evenness:
        return Evenness()

    def _parts(self, batches: Sequence[Batch]) -> list[Part]:
        def seconds(batch: Batch) -> float:
            return self._durations.one_repeat(batch) * require_shots(batch)

        return cut(batches, seconds, self.dwell, self.mixes_spaces, most_copies=1)

    def _measure_part(self, part: Part, settings: Settings) -> list[Populations]:
        """If the references show no contrast, refocus and try again with more of them."""
        wanted = [
            on_paths(shot, self.phases)
            for batch in part.batches
            for shot in tomography_shots(batch, self.timing, settings)
        ]
        for failures in counting():
            least = self._light.references * _MORE_REFERENCES**failures
            # Twice the settings get twice the references, and so cost exactly twice as much.
            times = len(settings) // len(SURVIVAL)
            planned = References(*(times * n for n in references_for(part, self._durations, least)))
            try:
                found, light = self._measure_list(wanted, part, planned, is_planned=not failures)
                break
            except Fault as fault:
                self.note("fault", str(fault))
                if failures >= self.retries:
                    raise BackendError(f"{fault} Gave up after {failures + 1} tries.") from fault
                self._focus.lose()
        if failures:
            self._light = light
        ends = np.cumsum([len(batch) for batch in part.batches])[:-1]
        return list(map(Populations, np.split(found.means, ends), np.split(found.variances, ends)))

    def _measure_list(
        self, wanted: list[Shot], part: Part, planned: References, is_planned: bool
    ) -> tuple[Populations, Light]:
        bright, dark = references(wanted[0].cycle)
        layout = Layout(part.sequences, len(wanted) // part.sequences, planned.bright)
        order = interleaving(layout.sequences, layout.settings, planned)
        listed = [*wanted, *[bright] * planned.bright, *[dark] * planned.dark]
        shots, places = [listed[k] for k in order], np.argsort(order)

        apart, totals = None, np.zeros((2, len(shots)))
        if planned.apart:
            signal = self._signal([bright, dark], planned.apart, is_planned)
            apart = signal, planned.apart
            self._watch(signal[0], planned.apart)
        for counts, repeats in self._calls(shots, part.repeats, is_planned):
            totals += counts[:, places]
            self._watch(layout.split(counts[0, places])[1].sum(), repeats * planned.bright)
        if self._evenness.is_even:
            self._evenness.observe(totals[1], layout)
            if not self._evenness.is_even:
                self.note(
                    "info",
                    "The reference window is brighter after some shots than after others. From "
                    "now on each shot is divided by it, which makes the scores noisier.",
                )
        uneven = not self._evenness.is_even
        return populations(Counts(*totals), part.repeats, layout, apart, uneven)

    def _watch(self, photons: float, bright_shots: int) -> None:
        if warning := self._focus.observe(photons, bright_shots):
            self.note("warning", warning)

    def _signal(self, shots: Sequence[Shot], repeats: int, is_planned: bool) -> Floats:
        calls = self._calls(shots, repeats, is_planned)
        return np.asarray(np.sum([counts[0] for counts, _ in calls], axis=0))

    def _calls(
        self, shots: Sequence[Shot], repeats: int, is_planned: bool
    ) -> Iterator[tuple[Floats, int]]:
        """The counts, (2, shots), and the repeats of each call, none longer than the `dwell`.

        The time of shots that are in no round's cost is reported as it is spent.
        """
        each = sum(map(self._durations.of, shots))
        calls = min(math.ceil(repeats * each / self.dwell), repeats)
        for call in range(calls):
            self.run_context.waiting()
            share = (repeats + call) // calls
            counts = self._attempt(partial(self._counted, shots, share, share * each))
            if not is_planned:
                self.run_context.spend(share * each)
            yield counts, share

    def _counted(self, shots: Sequence[Shot], repeats: int, seconds: float) -> Floats:
        if self._focus.is_due(self.refocus_every):
            self.refocus()
            self._focus.found()
        self._focus.age += seconds
        try:
            return self._checked(self.count(shots, repeats), len(shots))
        except Exception:
            self.run_context.spend(seconds)  # How much of it was played is not known.
            raise

    def _checked(self, returned: tuple[ArrayLike, ArrayLike], shots: int) -> Floats:
        try:
            counts = np.array(returned, dtype=float)
            found = f"the shape {counts.shape}"
        except (TypeError, ValueError):
            counts, found = np.empty(0), "something other than two arrays of one length"
        if counts.shape != (2, shots):
            raise BackendError(
                f"{type(self).__name__}.count returned {found}. Return (signal, reference), each "
                f"with one sum for each of the {shots} shots."
            )
        if not (np.isfinite(counts) & (counts >= 0)).all():
            raise Fault("A count is negative or not finite. A counter may have overflowed.")
        return counts
