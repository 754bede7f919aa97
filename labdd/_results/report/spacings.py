"""Each family's score against the spacing of its pulses, for the report and the panel alike."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from labdd._base.arrays import Floats
from labdd._record.rows import Baseline
from labdd._sequences.families import Member
from labdd._sequences.gates import GATE_NAME
from labdd._sequences.timing import Timing


def spacing_of(member: Member, timing: Timing | None) -> float | None:
    """The mean time from one pulse to the next; in the study's slots if there is no timing."""
    space = member.space
    slot = timing.slot_of(space) if timing else float(space.stretch)
    return slot * space.length * member.cycles / member.pulses if member.pulses else None


def spacing_curves(families: Sequence[Baseline], slots: float) -> dict[str, Floats]:
    """Rows of (spacing, score, error) by spacing, for each family in the order given.

    `slots` is the storage time in the study's slots, for rows that have no slot of their own.
    """
    points: dict[str, list[tuple[float, float, float]]] = {}
    for row in families:
        free = sum(name != "I" for _, name in GATE_NAME.findall(row.sequence))
        cycle = row.slot * row.slots if row.slot else slots / row.cycles
        if pulses := free * (1 + row.mirror):
            points.setdefault(row.family, []).append((cycle / pulses, row.score, row.error))
    return {family: np.array(sorted(rows)) for family, rows in points.items()}
