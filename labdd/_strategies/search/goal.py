"""One storage time, and what can be played to fill it."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from labdd._backend.merit import FigureOfMerit
from labdd._sequences.catalogue import Catalogue
from labdd._sequences.families import Member
from labdd._sequences.places import Place, Places
from labdd._sequences.spacing import TOLERANCE, Spacings
from labdd._study.plan import Plan


class Goal:
    """`storage` is in the backend's slots. `given` is the user's space, if there is one."""

    def __init__(self, plan: Plan, merit: FigureOfMerit, storage: Fraction) -> None:
        self.storage, self.given = storage, None
        if not plan.storage_time:
            cycles = round(storage / (plan.space.stretch * plan.space.length))
            self.given = Place(plan.space, cycles)
        spacings = Spacings(merit.plays, merit.timing, plan.spacing)
        self.places = Places(spacings, storage)
        self.catalogue = Catalogue(
            spacings, plan.baselines, storage, self.given, merit.takes_cycles
        )
        self.seconds = float(storage) * merit.timing.slot if merit.timing else None

    @cached_property
    def usual(self) -> Place | None:
        """A space that fills it, with about the backend's own slot."""
        return self.places.first()

    def holds(self, member: Member) -> bool:
        """Whether it lasts for this storage time."""
        return abs(member.duration / float(self.storage) - 1) <= 1.001 * TOLERANCE

    def filled(self, member: Member) -> Member | None:
        """The same pulses, as nearly as far apart, for this storage time."""
        space = member.space
        whole = replace(member, cycles=max(round(self.storage / space.stretch / space.length), 1))
        if self.holds(whole):
            return whole
        place = self.places.near(float(space.stretch), space.gates, space.length, space.mirror)
        if place is None or place.space.length != space.length:
            return None
        return replace(member, space=place.space, cycles=place.cycles)


def goals_of(plan: Plan, merit: FigureOfMerit) -> list[Goal]:
    timing = merit.timing
    later = [timing.in_slots(time) for time in plan.more_times] if timing else []
    return [Goal(plan, merit, storage) for storage in (plan.storage(timing), *later)]
