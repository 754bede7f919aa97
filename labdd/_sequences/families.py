"""Known DD families, laid out to last as long as a search's candidates."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import permutations
from typing import Any

from labdd._base.errors import InputError
from labdd._sequences.gates import MAX_GATES, Gate, named_gate, phase_gate
from labdd._sequences.space import MAX_LENGTH, SequenceSpace, space_from_json, space_to_json
from labdd._sequences.spacing import Plays
from labdd._sequences.uhrig import uneven

PAPER_FAMILIES = ("DD4", "DD8", "EDD8", "CDD16", "CDD32", "CDD64")
LAB_FAMILIES = ("CPMG", "XY4", "XY8", "XY16", "KDD", "UR4", "UR6", "UR8", "UR10", "UR12", "UR16")
_LONG_FAMILIES = (
    "UR14",
    *(f"UR{n}" for n in range(18, 33, 2)),
    "UDD4",
    "UDD6",
    "UDD8",
    "QDD2",
    "QDD4",
)
FAMILIES = PAPER_FAMILIES + LAB_FAMILIES + _LONG_FAMILIES
_MAX_MEMBERS = 10_000
_MAX_UR = 2 * MAX_GATES  # URn has up to n / 2 different phases.

# 1 and 2 stand for any two different Paulis.
_PATTERNS = {"DD4": "1212", "DD8": "I212I212", "EDD8": "12122121"}
_CONCATENATED = {
    "CDD16": ("DD4[DD4]",),
    "CDD32": ("DD4[DD8]", "DD8[DD4]"),
    "CDD64": ("DD4[CDD16]", "DD8[DD8]"),
}
_XY8 = [0, 90, 0, 90, 90, 0, 90, 0]
_PHASES = {
    "CPMG": [90, 90],
    "XY4": _XY8[:4],
    "XY8": _XY8,
    "XY16": _XY8 + [phase + 180 for phase in _XY8],
    "KDD": [phase + knill for phase in _XY8[:4] for knill in (30, 0, 90, 0, 30)],
}


@dataclass(frozen=True)
class Member:
    """One sequence, and the cycles that fill the storage time. A candidate's family is "".

    A known family's space is the search's wherever that can spell it.
    """

    family: str
    space: SequenceSpace
    indices: tuple[int, ...]
    cycles: int = 1

    @property
    def pulses(self) -> int:
        """In the whole storage time."""
        free = sum(not self.space.gates[index].idle for index in self.indices)
        return free * (1 + self.space.mirror) * self.cycles

    @property
    def duration(self) -> float:
        """In the backend's slots."""
        return float(self.space.stretch) * self.space.length * self.cycles

    @property
    def played(self) -> tuple[SequenceSpace, tuple[int, ...], int]:
        return self.space, self.indices, self.cycles


def by_place(members: Iterable[Member]) -> list[list[Member]]:
    """Those of one space and one number of cycles together, as a batch takes them."""
    groups: dict[object, list[Member]] = {}
    for member in members:
        groups.setdefault((member.space, member.cycles), []).append(member)
    return list(groups.values())


def member_to_json(member: Member) -> list[Any]:
    return [member.family, space_to_json(member.space), member.indices, member.cycles]


def member_from_json(data: list[Any]) -> Member:
    family, space, indices, cycles = data
    return Member(family, space_from_json(space), tuple(indices), cycles)


def concatenate(outer: str, inner: str) -> str:
    """A[B] for Pauli strings. Touching pulses merge into their product, phase dropped."""
    first = "IXYZ".index(inner[0])
    return "".join("IXYZ"["IXYZ".index(gate) ^ first] + inner[1:] for gate in outer)


def pauli_members(name: str) -> list[str]:
    """The members of one of the paper's families, of a Pauli string, or of any A[B] of them."""
    if name in _PATTERNS:
        pattern = _PATTERNS[name]
        return [pattern.replace("1", a).replace("2", b) for a, b in permutations("XYZ", 2)]
    if name in _CONCATENATED:
        return [member for part in _CONCATENATED[name] for member in pauli_members(part)]
    if re.fullmatch("[IXYZ]+", name):
        return [name]
    if len(name) <= 100 and (match := re.fullmatch(r"(\w+)\[(.+)\]", name)):
        outer, inner = pauli_members(match[1]), pauli_members(match[2])
        if len(outer) * len(inner) > _MAX_MEMBERS or len(outer[0]) * len(inner[0]) > MAX_LENGTH:
            raise InputError(
                f"{name} is too large. A family has at most {_MAX_MEMBERS} members "
                f"of {MAX_LENGTH} gates."
            )
        return [concatenate(a, b) for a in outer for b in inner]
    if period(name):
        raise InputError(f"{name} cannot be concatenated. Use a Pauli family, or gates as in XYXY.")
    raise InputError(
        f"{name[:80]!r} is not a known family. Use {', '.join(PAPER_FAMILIES + tuple(_PHASES))}, "
        f"URn for an even n from 4 to {_MAX_UR}, UDDn for an even n to 16, QDDn for an even n "
        "to 6, or a concatenation such as DD4[EDD8]."
    )


def phases(name: str) -> list[float] | None:
    """The pulse phases in degrees of a family that labs play, or None for another name."""
    match = re.fullmatch(r"UR([1-9][0-9]{0,2})", name)
    if not match or int(match[1]) not in range(4, _MAX_UR + 1, 2):
        return list(_PHASES[name]) if name in _PHASES else None
    n = int(match[1])
    step = 720 / n if n % 4 == 0 else 180 * (n - 2) / n
    return [step * k * (k - 1) / 2 % 360 for k in range(1, n + 1)]


def period(name: str) -> tuple[Gate, ...] | None:
    """One period of a family that has a single member and no mirror, or None for another name."""
    degrees = phases(name)
    return uneven(name) if degrees is None else tuple(map(phase_gate, degrees))


def family_name(text: str) -> str:
    """The canonical spelling of a family's name. Refuses an unknown one."""
    name = re.sub(r"\s", "", re.sub(r"(?<=\d)\s+(?=\d)", "-", text.upper()))
    name = re.sub(r"(?<=[A-Z])(?:[-–_](\d+)|\((\d+)\))", r"\1\2", name)  # XY-8 is XY8.
    counted = re.fullmatch(r"(CPMG|KDD)\d+|([A-Z]+\d+)[-–_(]\d+\)?", name)
    if counted:
        raise InputError(
            f"{text[:80]!r} has a count, but here labdd chooses the number of pulses. "
            f"Write {counted[1] or counted[2]}."
        )
    if re.fullmatch(r"CDD[1-9]", name):
        raise InputError(
            f"{name} is not a known family: labdd names CDD by its slots, and not by its level. "
            "Use DD4 for level 1, CDD16 for level 2, or CDD64 for level 3."
        )
    if period(name) is None:
        pauli_members(name)
    return name


def members(
    space: SequenceSpace,
    plays: Plays,
    names: Sequence[str] | None = None,
    *,
    sweep: bool = False,
    cycles: int = 1,
) -> list[Member]:
    """Every member that fits a cycle of `space`, and is in it or in a space that `plays` accepts.

    Lab families come at their densest spacing, and with `sweep` at wider ones too.
    """
    found: list[Member] = []
    for name in FAMILIES if names is None else names:
        if (gates := list(period(name) or ())) == []:
            for text in pauli_members(name):
                found += _filled(name, [named_gate(letter) for letter in text], space, plays)
        else:
            spaced = list(_spaced(name, gates, space, plays))
            found += (spaced if sweep else spaced[:1]) or _filled(name, gates, space, plays)
    return [replace(member, cycles=cycles) for member in found]


def _filled(name: str, gates: list[Gate], space: SequenceSpace, plays: Plays) -> list[Member]:
    """The gates repeated through the free part, and mirrored if the space is."""
    if space.free % len(gates):
        return []
    member = _member(name, gates * (space.free // len(gates)), space, space.mirror)
    return [member] if member.space == space or plays(member.space) else []


def _spaced(name: str, gates: list[Gate], space: SequenceSpace, plays: Plays) -> Iterator[Member]:
    """Evenly spaced repeats with no mirror: the most that play, then each power of two below."""
    first = True
    for repeats in range(max(space.length // len(gates), 1), 0, -1):
        if first or repeats.bit_count() == 1:
            member = _member(name, gates * repeats, space, mirror=False)
            if member.space == space or plays(member.space):
                first = False
                yield member


def _member(name: str, gates: list[Gate], space: SequenceSpace, mirror: bool) -> Member:
    length = len(gates) * (2 if mirror else 1)
    used = sorted(set(gates), key=lambda gate: gate.name)
    if (length, mirror) != (space.length, space.mirror) or not set(used) <= set(space.gates):
        space = SequenceSpace(
            used, length, mirror, stretch=space.stretch * Fraction(space.length, length)
        )
    return Member(name, space, tuple(space.names.index(gate.name) for gate in gates))
