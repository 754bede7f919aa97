"""What to play."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from labdd._record.rows import Scored
from labdd._sequences.families import Member
from labdd._sequences.gates import named_gate
from labdd._sequences.timing import Timing


@dataclass(frozen=True)
class Recommendation:
    """The search's winner if it was confirmed better, and otherwise the best family.

    `phases` is one whole cycle in degrees, with None for an idle slot. It is None itself if a
    gate has no phase. `slot` is in seconds, or in the backend's own unit if that has none.
    `cycles` fill the storage time. `family` is None for the search's winner.
    """

    phases: list[float | None] | None
    slot: float | None
    cycles: int
    score: float
    error: float
    family: str | None


def recommend(member: Member, scored: Scored, timing: Timing | None) -> Recommendation:
    space = member.space
    indices = np.array(member.indices)
    slots = timing.slots(space, indices) if timing else space.expand(indices)
    gates = [space.signed_gates[k] for k in slots]
    if timing and timing.z == "frame":  # Such a Z plays nothing, and has turned the later phases.
        gates = [named_gate("I") if gate.along_z else gate for gate in gates]
    phased = all(gate.idle or gate.phase is not None for gate in gates)
    return Recommendation(
        [None if gate.idle else gate.phase for gate in gates] if phased else None,
        timing.slot_of(space) if timing else None,
        *(member.cycles, scored.score, scored.error, member.family or None),
    )
