"""The slot and the cycles at which `labdd score` plays a sequence that it is given."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._sequences.families import Member, members, pauli_members, period
from labdd._sequences.gates import IDLE, Gate, named_gate, phase_gate
from labdd._sequences.names import FREE, HAHN, which_member
from labdd._sequences.places import MAX_CYCLES, Place
from labdd._sequences.space import SequenceSpace
from labdd._sequences.spacing import TOLERANCE, Spacings
from labdd._sequences.timing import Timing
from labdd._study.plan import Plan
from labdd._study.values import format_time

_COUNTS = 12  # Cycle counts to try on either side, since few of them put a slot on the grid.
WHOLE_CYCLE = (
    "The study has no `sequence`, so each is played as a whole cycle, with no mirror, at about "
    "the backend's slot, and repeated to fill the storage time. For a run's own layout, score its "
    "export, or use --run."
)
_NO_SLOT = (
    "It lacks one of these gates, or has no slot of which whole cycles fill that time. "
    "Try another storage time, or score it with its own study."
)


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

    def family(self, name: str) -> Member:
        """As `labdd baselines` has it in the study's cycle, or else at about the backend's slot."""
        if (member := next(self._members(name), None)) is None:
            raise InputError(f"{name}: {self.refusal(Layout(space_of(*_spellings(name)[0])))}")
        if name not in (FREE, HAHN) and period(name) is None:
            gates = member.space.format(member.indices[: len(pauli_members(name)[0])])
            warnings.warn(which_member(name, gates), stacklevel=1)
        elif self.given is None and name not in (FREE, HAHN):
            warnings.warn(WHOLE_CYCLE, stacklevel=1)
        return member

    def _members(self, name: str) -> Iterator[Member]:
        once = name in (FREE, HAHN)
        if self.given and not once:
            space, cycles = self.given
            found = members(space, self._merit.plays, [name], cycles=cycles)
            yield from sorted(found, key=lambda member: member.space != space)
        for gates, mirror in _spellings(name):
            space = space_of(gates, mirror)
            place = self._near(space, self._storage if once else Fraction(1))
            if place and (place.cycles == 1 or name != HAHN):
                yield Member(name, place.space, tuple(map(space.gates.index, gates)), place.cycles)

    def refusal(self, layout: Layout) -> InputError:
        space, timing = layout.space, self._timing
        cycle = self.given.space.length if self.given else self._storage
        reason = timing and timing.obstacle(_stretched(space, Fraction(cycle, space.length)))
        return InputError(
            f"The backend cannot play this cycle of {space.length} slots, with "
            f"{', '.join(space.names)}, for the study's storage time. "
            f"{reason or _NO_SLOT}"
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
        most = MAX_CYCLES if self._merit.takes_cycles else 1
        wanted = min(float(whole / max(stretch, self._spacings.least)), most)
        counts = range(max(int(wanted) - _COUNTS, 1), min(int(wanted) + _COUNTS, most) + 1)
        for cycles in sorted(counts, key=lambda count: abs(count - wanted)):
            found = self._spacings.nearest(space.gates, space.length, space.mirror, whole / cycles)
            if found:
                return Place(found, cycles)
        return None


def slot_in_words(slot: float, timing: Timing) -> str:
    return format_time(slot) if timing.in_seconds else f"{slot:.6g}"


def _spellings(name: str) -> list[tuple[Sequence[Gate], bool]]:
    """The free part of each member, and whether it is mirrored, as the paper's families are."""
    if gates := {FREE: [IDLE], HAHN: [phase_gate(0)]}.get(name) or period(name):
        return [(gates, False)]
    texts = sorted(pauli_members(name), key=lambda text: "Z" in text)
    by_gates = {frozenset(text): text for text in reversed(texts)}  # Those play alike.
    return [(list(map(named_gate, text)), True) for text in texts if text in by_gates.values()]


def space_of(gates: Sequence[Gate], mirror: bool) -> SequenceSpace:
    used = sorted(set(gates), key=lambda gate: gate.name)
    return SequenceSpace(used, len(gates) * (1 + mirror), mirror)


def _stretched(space: SequenceSpace, stretch: Fraction) -> SequenceSpace:
    return SequenceSpace(space.gates, space.length, space.mirror, stretch=stretch)
