"""Which rounds a budget allows, and the shots that each of them gets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from labdd._base.errors import InputError
from labdd._strategies.base import Allowance
from labdd._study.values import format_time

USUAL_SHOTS = 400_000  # Enough to find 2 kHz within a fifth. It stands in where no limit is set.
FEWEST_ROUNDS = 2
LEAST_SHOTS = 20  # Shots of one circuit. With fewer a phase is lost in the noise.
# Most of the gain is from knowing the pairs, and the verdict must resolve a few per cent.
_SHARES = {
    "crosstalk": 0.14,
    "fine crosstalk": 0.24,
    "spacing": 0.17,
    "phases": 0.15,
    "confirm": 0.3,
}
_FIRST_TO_GO = ("phases", "fine crosstalk", "spacing")


class Stage(NamedTuple):
    """The most that one round takes. `seconds` are for one shot of each of its circuits."""

    name: str
    batches: int
    circuits: int
    seconds: float


def fitted(stages: Sequence[Stage], rounds: float) -> list[Stage]:
    """The stages that so many rounds allow. The long echo can join the short ones' round."""
    kept = {stage.name: stage for stage in stages}
    for name in _FIRST_TO_GO:
        if len(kept) > rounds and name in kept:
            gone = kept.pop(name)
            if name == "fine crosstalk" and (short := kept.get("crosstalk")):
                kept["crosstalk"] = Stage(
                    short.name,
                    *(short.batches + gone.batches, short.circuits + gone.circuits),
                    short.seconds + gone.seconds,
                )
    return list(kept.values())


def shots_for(stages: Sequence[Stage], left: Allowance, least: int, most: int | None) -> int:
    """For each circuit of the first stage. Every later one is left at least its least."""
    share = _SHARES[stages[0].name] / sum(_SHARES[stage.name] for stage in stages)
    limits = [most or math.inf]
    for have, each in (
        (left.shots, [stage.circuits for stage in stages]),
        (left.qubit_time * (1 - 1e-9), [stage.seconds for stage in stages]),
    ):
        limits.append(least + share * (have - least * sum(each)) / each[0])
    return max(int(min(limits)), least)


def require_enough(stages: Sequence[Stage], left: Allowance, least: int, most: int | None) -> None:
    if most is not None and most < least:
        raise InputError(f"measure.shots is {most}. Use {least} or more, or leave it out.")
    if len(stages) > left.rounds:
        raise InputError(
            f"stop.rounds is {left.rounds:.0f}, but a chip needs one to find the crosstalk and "
            f"one to confirm. Use {FEWEST_ROUNDS} or more; 5 allow all of the tuning."
        )
    shots = least * sum(stage.circuits for stage in stages)
    if shots > left.shots:
        raise InputError(
            f"stop.shots is {left.shots:.0f}, too few for this chip. Use {shots} or more; "
            f"{max(USUAL_SHOTS, 10 * shots)} would find weak ZZ too."
        )
    seconds = least * sum(stage.seconds for stage in stages)
    if seconds > left.qubit_time:
        raise InputError(
            f"stop.qubit_time is {format_time(left.qubit_time, 3)}, too short for this chip. "
            f"Use {format_time(1.05 * seconds, 3)} or more."
        )
    batches = sum(stage.batches for stage in stages)
    if batches > left.evaluations:
        raise InputError(
            f"stop.evaluations is {left.evaluations:.0f}, too few for this chip. Use {batches} or "
            "more, or limit stop.shots in its place."
        )
