"""How a sequence is played, in words."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from labdd._sequences.families import Member
from labdd._sequences.gates import Gate
from labdd._sequences.timing import Timing
from labdd._study.values import format_time

_IN_A_LINE, _MOST_WORDS = 16, 256
_SPELT_IDLES = 3


def duration(time: float, timing: Timing, digits: int = 6) -> str:
    return format_time(time, digits) if timing.in_seconds else f"{time:.{digits}g}"


def layout(slots: int, slot: float | None, cycles: int, timing: Timing | None) -> str:
    """`8 cycles of 32 slots of 40 ns`."""
    repeats = f"{cycles:,} cycles of " if cycles > 1 else ""
    each = f" of {duration(slot, timing)}" if timing and slot else ""
    return f"{repeats}{slots} slots{each}"


def layout_of(member: Member, timing: Timing | None) -> str:
    space = member.space
    slot = timing.slot_of(space) if timing else None
    text = layout(space.length, slot, member.cycles, timing)
    if timing is None and space.stretch != 1:
        text += f", each {space.stretch} times the backend's own"
    return text


def cycle_text(member: Member) -> str:
    """The whole cycle by its gates' names, mirror included, as `labdd score` reads it."""
    space = member.space
    names = [space.signed_gates[index].name for index in space.expand(np.array(member.indices))]
    return (" " if any(len(name) > 1 for name in names) else "").join(names)


def whole_cycle(member: Member) -> tuple[str, str]:
    """A heading, and the cycle in lines: as phases in degrees, unless a gate has none."""
    space = member.space
    gates = [space.signed_gates[index] for index in space.expand(np.array(member.indices))]
    phased = all(gate.idle or gate.phase is not None for gate in gates)
    words = []
    for word, run in groupby(_word(gate, phased) for gate in gates):
        count = len(list(run))
        words += [f"I×{count}"] if word == "I" and count > _SPELT_IDLES else [word] * count
    width = max(map(len, words))
    each = _IN_A_LINE if width <= len("270°") else _IN_A_LINE // 2
    lines = [
        " ".join(word.rjust(width) for word in words[start : start + each])
        for start in range(0, len(words), each)
    ]
    if len(words) > _MOST_WORDS:  # A part of a cycle might be copied as if it were the whole.
        lines = ["too long to print: `labdd export --format phases` gives the whole cycle"]
    return "phases" if phased else "gates", "\n".join(lines)


def _word(gate: Gate, phased: bool) -> str:
    return "I" if gate.idle else f"{gate.phase:.5g}°" if phased else gate.name
