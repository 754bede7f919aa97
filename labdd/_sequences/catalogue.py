"""The known families at every spacing that fills one storage time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from labdd._sequences.families import FAMILIES, Member, members, pauli_members, period
from labdd._sequences.gates import Gate, named_gate
from labdd._sequences.space import MAX_LENGTH, SequenceSpace
from labdd._sequences.spacing import TOLERANCE, Spacings

_FINEST = 24  # Spacings in an octave.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Pattern(NamedTuple):
    """The free part of a family's member. `share` is 1 over the members that the family has."""

    family: str
    gates: tuple[Gate, ...]
    mirror: bool
    share: float

    @property
    def length(self) -> int:
        return len(self.gates) * (1 + self.mirror)


class Catalogue:
    """`storage` is in the backend's slots. `given` is the user's space and its cycles, if any.

    Where the backend does not repeat cycles, one cycle holds all the repeats.
    """

    def __init__(
        self,
        spacings: Spacings,
        names: Sequence[str] | None,
        storage: Fraction,
        given: tuple[SequenceSpace, int] | None,
        repeats: bool,
    ) -> None:
        self.spacings = spacings
        self._plays, self._names, self._storage = spacings.plays, names, storage
        self._given, self._repeats = given, repeats
        self._gate_sets: dict[frozenset[str], bool] = {}
        self._patterns = list(self._listed(FAMILIES if names is None else names))
        if given is None:  # Labs also play CDD with no mirror. It gets a smaller part of a survey.
            mirrored = [pattern for pattern in self._patterns if pattern.family.startswith("CDD")]
            self._patterns += [p._replace(mirror=False, share=p.share / 4) for p in mirrored]
        self._made: dict[tuple[int, int], Member | None] = {}
        self._spread: dict[int, list[Member]] = {}

    def first(self) -> list[Member]:
        """Every member that fits the user's cycle. They are measured before any other."""
        if self._given is None:
            return []
        space, cycles = self._given
        found = members(space, self._plays, self._names, sweep=True, cycles=cycles)
        for member in found:
            if place := self._place(member):
                self._made[place] = member
        return found

    def _place(self, member: Member) -> tuple[int, int] | None:
        """Its pattern, and how often that is played."""
        gates = tuple(member.space.gates[index] for index in member.indices)
        for k, pattern in enumerate(self._patterns):
            if (pattern.family, pattern.mirror) == (member.family, member.space.mirror):
                times = len(gates) // len(pattern.gates)
                if pattern.gates * times == gates:
                    return k, times * member.cycles
        return None

    def spread(self, most: int) -> list[Member]:
        """Coarse before fine, so that any first part covers all families and all spacings."""
        if most not in self._spread:
            self._spread[most] = self._spread_out(most)
        return list(self._spread[most])

    def at(self, stretch: Fraction, family: str | None = None) -> list[Member]:
        """Every member, or those of one family, with about that slot."""
        patterns = [(k, p) for k, p in enumerate(self._patterns) if family in (None, p.family)]
        found = (self._member(k, round(self._storage / stretch / p.length)) for k, p in patterns)
        return [member for member in found if member]

    def beside(self, member: Member) -> list[Member]:
        """The same pulses with a few cycles more or fewer. A peak can be one cycle wide."""
        if (place := self._place(member)) is None:
            return []
        found = (self._member(place[0], place[1] + step) for step in (-1, 1, -2, 2, -3, 3))
        return [member for member in found if member]

    def _spread_out(self, most: int) -> list[Member]:
        ranked, own_slot = [], self.spacings.fixed or 1
        for k, pattern in enumerate(self._patterns):
            densest = self._densest(pattern)
            # A backend may play no slot but its own.
            count = round(self._storage / own_slot / pattern.length)
            ranked.append((1 / math.sqrt(pattern.share), k, count))
            for step in range(int(_FINEST * math.log2(densest)) + 1 if densest else 0):
                count = round(densest * 2 ** (-step / _FINEST))
                # Each pattern starts its coarse steps elsewhere, so that together they are fine.
                place = step + int(_FINEST * 2 * (k * _GOLDEN % 1))
                every = next(n for n in (48, 24, 12, 6, 3, 1) if place % n == 0) if step else 48
                scatter = 1 + (k * _GOLDEN + step * math.sqrt(2)) % 1
                ranked.append((scatter / every / math.sqrt(pattern.share), k, count))
        found: dict[Member, None] = {}
        for _, k, count in sorted(ranked):
            if len(found) == most:
                break
            # On a coarse grid most counts have no slot. One just beside it serves as well.
            counts = (count, count + 1, count - 1) if count >= _FINEST else (count,)
            if member := next(filter(None, (self._member(k, near) for near in counts)), None):
                found[member] = None
        return list(found)

    def around(self, member: Member) -> Iterator[Member]:
        """The same pulses at nearby spacings, and other families at this one, by turns."""
        if (place := self._place(member)) is None:
            return
        k, count = place
        slots, total = count * self._patterns[k].length, len(self._patterns)
        others = sorted(
            range(total), key=lambda j: ((j + slots) * _GOLDEN % 1) / self._patterns[j].share
        )
        for turn, share in enumerate((0.04, 0.12, 0.08, 0.2, 0.3)):
            step = max(round(share * count), turn + 1)
            nearby = [(k, count - step), (k, count + step)]
            if self._repeats:
                nearby += [
                    (j, round(slots / self._patterns[j].length)) for j in others[turn::5][:3]
                ]
            yield from filter(None, (self._member(*place) for place in nearby))

    def _densest(self, pattern: Pattern) -> int:
        most = int((1 + TOLERANCE) * self._storage / (pattern.length * self.spacings.least))
        return most if self._repeats else min(most, MAX_LENGTH // pattern.length)

    def _member(self, k: int, count: int) -> Member | None:
        if (k, count) not in self._made:
            pattern, member = self._patterns[k], None
            if 1 <= count <= self._densest(pattern):
                times = 1 if self._repeats else count
                used = sorted(set(pattern.gates), key=lambda gate: gate.name)
                stretch = self._storage / (pattern.length * count)
                space = self.spacings.nearest(used, pattern.length * times, pattern.mirror, stretch)
                if space is not None:
                    indices = tuple(used.index(gate) for gate in pattern.gates) * times
                    member = Member(pattern.family, space, indices, count // times)
            self._made[k, count] = member
        return self._made[k, count]

    def _listed(self, names: Sequence[str]) -> Iterator[Pattern]:
        for name in names:
            if gates := period(name):
                yield Pattern(name, gates, False, 1.0)
            elif self._repeats:
                texts = [text for text in pauli_members(name) if self._has(text)]
                for text in texts:
                    gates, mirror = tuple(map(named_gate, text)), True
                    if self._given is not None:
                        space = self._given[0]
                        gates, mirror = gates * (space.free // len(gates)), space.mirror
                    if gates:
                        yield Pattern(name, gates, mirror, 1 / len(texts))

    def _has(self, letters: str) -> bool:
        """Whether the setup has these gates at all, which spares asking at every spacing."""
        key, known = frozenset(letters), self._gate_sets
        if key not in known:
            slots = (
                [self.spacings.fixed] if self.spacings.fixed else [Fraction(2**k) for k in range(8)]
            )
            spaces = (SequenceSpace(sorted(key), 32, stretch=slot) for slot in slots)
            known[key] = any(map(self._plays, spaces))
        return known[key]
