"""Counts a list of shots with its references, in calls short enough to stop or refocus between."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from labdd._backend.merit import NoteKind, RunContext
from labdd._base.arrays import Floats
from labdd._base.errors import BackendError
from labdd._sequences.timing import Timing

from .._experiment.plan import references
from .._experiment.rounds import Part
from .._experiment.shots import Shot
from .._experiment.tomography import SURVIVAL, Populations
from .._faults import Fault, retrying
from .counts import Counts, Evenness, Layout, populations
from .focus import Focus
from .light import TYPICAL, Light
from .references import Durations, References, interleaving, references_for

_MORE_REFERENCES = 4  # By this factor, each time that a list shows no contrast.


class Setup(Protocol):
    """What is used of a `PhotonController`."""

    timing: Timing
    overhead: float
    dwell: float
    refocus_every: float
    retries: int
    run_context: RunContext

    def count(self, shots: Sequence[Shot], repeats: int) -> Any: ...

    def refocus(self) -> None: ...

    def recover(self) -> None: ...

    def note(self, kind: NoteKind, message: str) -> None: ...


class Counting:
    """It keeps what is known of the centre's `light` and `focus` from one list to the next."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._evenness = setup, Evenness()
        self.light, self.focus = TYPICAL, Focus()

    @property
    def durations(self) -> Durations:
        return Durations(self._setup.timing, self._setup.overhead)

    def measure(self, wanted: Sequence[Shot], part: Part) -> Populations:
        """`wanted` has each sequence's settings. With no contrast, refocus and try again."""
        # Twice the settings get twice the references, and so cost exactly twice as much.
        times, failures = len(wanted) // part.sequences // len(SURVIVAL), 0
        while True:
            least = self.light.references * _MORE_REFERENCES**failures
            planned = References(*(times * n for n in references_for(part, self.durations, least)))
            try:
                found, light = self._measure(wanted, part, planned, is_planned=not failures)
            except Fault as fault:
                failures += 1
                self._setup.note("fault", str(fault))
                if failures > self._setup.retries:
                    raise BackendError(f"{fault} Gave up after {failures} tries.") from fault
                self.focus.lose()
            else:
                self.light = light if failures else self.light
                return found

    def signal(self, shots: Sequence[Shot], repeats: int, is_planned: bool = False) -> Floats:
        """The photons in each shot's signal window."""
        calls = self._calls(shots, repeats, is_planned)
        return np.asarray(np.sum([counts[0] for counts, _ in calls], axis=0))

    def _measure(
        self, wanted: Sequence[Shot], part: Part, planned: References, is_planned: bool
    ) -> tuple[Populations, Light]:
        bright, dark = references(wanted[0].cycle)
        copies = [in_all for _, in_all in part.again]
        layout = Layout(part.sequences, len(wanted) // part.sequences, planned.bright, copies)
        order = interleaving(layout.sequences, layout.settings, planned)
        listed = [*wanted, *[bright] * planned.bright, *[dark] * planned.dark]
        shots, places = [listed[k] for k in order], np.argsort(order)

        apart, totals = None, np.zeros((2, len(shots)))
        if planned.apart:
            signal = self.signal([bright, dark], planned.apart, is_planned)
            apart = signal, planned.apart
            self._watch(signal[0], planned.apart)
        for counts, repeats in self._calls(shots, part.repeats, is_planned):
            totals += counts[:, places]
            self._watch(layout.split(counts[0, places])[1].sum(), repeats * planned.bright)
        if self._evenness.is_even:
            self._evenness.observe(totals[1], layout)
            if not self._evenness.is_even:
                self._setup.note(
                    "info",
                    "The reference window is brighter after some shots than after others. From "
                    "now on each shot is divided by it, which makes the scores noisier.",
                )
        uneven = not self._evenness.is_even
        return populations(Counts(*totals), part.repeats, layout, apart, uneven)

    def _watch(self, photons: float, bright_shots: int) -> None:
        if warning := self.focus.observe(photons, bright_shots):
            self._setup.note("warning", warning)

    def _calls(
        self, shots: Sequence[Shot], repeats: int, is_planned: bool
    ) -> Iterator[tuple[Floats, int]]:
        """The counts, (2, shots), and the repeats of each call, none longer than the `dwell`.

        The time of shots that are in no round's cost is reported as it is spent.
        """
        setup, each = self._setup, sum(map(self.durations.of, shots))
        calls = min(max(math.ceil(repeats * each / setup.dwell), 1), repeats)
        for call in range(calls):
            setup.run_context.waiting()
            share = (repeats + call) // calls
            count = partial(self._count, shots, share, share * each)
            counts = retrying(count, setup.retries, setup.note, setup.recover)
            if not is_planned:
                setup.run_context.spend(share * each)
            yield counts, share

    def _count(self, shots: Sequence[Shot], repeats: int, seconds: float) -> Floats:
        setup = self._setup
        if self.focus.is_due(setup.refocus_every):
            setup.refocus()
            self.focus.found()
        self.focus.age += seconds
        try:
            return _checked(setup.count(shots, repeats), len(shots), type(setup).__name__)
        except Exception:
            setup.run_context.spend(seconds)  # How much of it was played is not known.
            raise


def _checked(returned: Any, shots: int, name: str) -> Floats:
    try:
        counts = np.array(returned, dtype=float)
        found = f"the shape {counts.shape}"
    except (TypeError, ValueError):
        counts, found = np.empty(0), "something other than two arrays of one length"
    if counts.shape != (2, shots):
        raise BackendError(
            f"{name}.count returned {found}. Return (signal, reference), each with one sum for "
            f"each of the {shots} shots."
        )
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise Fault("A count is negative or not finite. A counter may have overflowed.")
    return counts
