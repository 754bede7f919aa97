"""The slot and the cycles at which `labdd score` plays a sequence that it is given."""

from __future__ import annotations

import warnings
from fractions import Fraction
from typing import NamedTuple

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._sequences.places import MAX_CYCLES, Place
from labdd._sequences.space import SequenceSpace
from labdd._sequences.spacing import TOLERANCE, Spacings
from labdd._sequences.timing import Timing
from labdd._study.plan import Plan
from labdd._study.values import format_time

_COUNTS = 12  # Cycle counts to try on either side, since few of them put a slot on the grid.


class Layout(NamedTuple):
    """A space, with the slot (in the backend's unit) and the cycles that came with it, if any."""

    space: SequenceSpace
    slot: float | None = None
    cycles: int | None = None


class Placing:
    """Everything is stored for the study's time, so that the scores can be compared."""

    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        self._merit, self._timing = merit, merit.timing
        self._storage = plan.storage(merit.timing)
        self._spacings = Spacings(merit.plays, merit.timing)
        self.given = None if plan.storage_time else Place(plan.space, plan.cycles)
        """The study's own space and cycles, unless it leaves them to labdd."""

    def place(self, layout: Layout) -> Place | None:
        """At its own slot, if whole cycles of that fill the time. None if it cannot be played."""
        space, stretch, timing = layout.space, self._stretch(layout), self._timing
        if own := stretch and self._own(space, stretch):
            return own
        if self.given:
            cycle = Fraction(self.given.space.length, space.length)
            place = self._playable(space, cycle, self.given.cycles)
        else:
            place = self._near(space, stretch or Fraction(1))
        if place and timing and layout.slot and timing.in_slots(layout.slot) != place.space.stretch:
            warnings.warn(
                f"Slots of {slot_in_words(layout.slot, timing)} are played as "
                f"{slot_in_words(timing.slot_of(place.space), timing)}, to fit the study's "
                "backend and storage time. The scores are not those of the original.",
                stacklevel=1,
            )
        return place

    def refusal(self, layout: Layout) -> InputError:
        space, timing = layout.space, self._timing
        cycle = self.given.space.length if self.given else self._storage
        reason = timing and timing.obstacle(_stretched(space, Fraction(cycle, space.length)))
        return InputError(
            f"The backend cannot play this cycle of {space.length} slots, with "
            f"{', '.join(space.names)}, for the study's storage time. "
            f"{reason or 'Score it with its own study.'}"
        )

    def _stretch(self, layout: Layout) -> Fraction | None:
        if self._timing:
            return self._timing.in_slots(layout.slot) if layout.slot else None
        return self._storage / (layout.space.length * layout.cycles) if layout.cycles else None

    def _own(self, space: SequenceSpace, stretch: Fraction) -> Place | None:
        cycles = round(self._storage / (stretch * space.length))
        fills = abs(cycles * stretch * space.length / self._storage - 1) <= TOLERANCE
        if fills and cycles <= (MAX_CYCLES if self._merit.takes_cycles else 1):
            return self._playable(space, stretch, cycles)
        return None

    def _playable(self, space: SequenceSpace, stretch: Fraction, cycles: int) -> Place | None:
        space = _stretched(space, stretch)
        ours = self.given and space == self.given.space
        return Place(space, cycles) if ours or self._merit.plays(space) else None

    def _near(self, space: SequenceSpace, stretch: Fraction) -> Place | None:
        whole = self._storage / space.length
        wanted = min(float(whole / max(stretch, self._spacings.least)), MAX_CYCLES)
        counts = range(max(int(wanted) - _COUNTS, 1), min(int(wanted) + _COUNTS, MAX_CYCLES) + 1)
        for cycles in sorted(counts, key=lambda count: abs(count - wanted)):
            found = self._spacings.nearest(space.gates, space.length, space.mirror, whole / cycles)
            if found:
                return Place(found, cycles)
        return None


def slot_in_words(slot: float, timing: Timing) -> str:
    return format_time(slot) if timing.in_seconds else f"{slot:.6g}"


def _stretched(space: SequenceSpace, stretch: Fraction) -> SequenceSpace:
    return SequenceSpace(space.gates, space.length, space.mirror, stretch=stretch)
