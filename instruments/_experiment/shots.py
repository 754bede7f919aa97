"""A shot as gates and times: what every controller is asked to play."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from labdd._sequences.gates import Gate, named_gate
from labdd._sequences.space import SequenceSpace

Vector = tuple[float, float, float]
X = named_gate("X")


class Turn(NamedTuple):
    """A rotation by `angle`, above 0° and at most 180°, about the axis of `gate`."""

    gate: Gate
    angle: float
    brief: bool = False
    """It prepares or analyses a state, so it need not last as long as a π pulse."""

    @property
    def phase(self) -> float:
        """The axis, in degrees from X toward Y."""
        return self.gate.phase or 0.0


@dataclass(frozen=True, eq=False)
class Cycle:
    """One gate for each `slot`, as indices into `space.signed_gates`. Its shots share it."""

    space: SequenceSpace
    slot: float
    indices: tuple[int, ...] = ()

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        return tuple(self.space.signed_gates[index] for index in self.indices)

    @cached_property
    def phases(self) -> tuple[float | None, ...]:
        """Each slot's π pulse in degrees, or None where I and Q are idle."""
        phases = [gate.phase for gate in self.space.signed_gates]
        return tuple(phases[index] for index in self.indices)


class Shot(NamedTuple):
    """From |0⟩: the turns `before`, the cycle `cycles` times, the turns `after`, and a readout.

    A calibration shot has an empty cycle, no times over.
    """

    before: tuple[Turn, ...]
    cycle: Cycle
    cycles: int = 0
    after: tuple[Turn, ...] = ()


def preparing(state: Vector) -> tuple[Turn, ...]:
    """The one I/Q pulse, if any is needed, that turns |0⟩ into this Bloch vector."""
    x, y, z = state
    across = math.hypot(x, y)
    if not across and z > 0:
        return ()
    gate = Gate("", (-y / across, x / across, 0.0)) if across else X
    return (Turn(gate, math.degrees(math.atan2(across, z)), brief=True),)


def along_x_and_y(turns: tuple[Turn, ...]) -> tuple[Turn, ...]:
    """The same rotation with no pulse at 180° or 270°: about −X, it goes the long way round X."""
    found: list[Turn] = []
    for turn in turns:
        if turn.phase % 360 < 180:
            found.append(turn)
        else:
            angles = (180.0, 180 - turn.angle)
            found += [Turn(-turn.gate, angle, turn.brief) for angle in angles if angle > 1e-6]
    return tuple(found)


def analysing(state: Vector) -> tuple[Turn, ...]:
    """The pulse that turns this Bloch vector back into |0⟩."""
    return tuple(turn._replace(gate=-turn.gate) for turn in preparing(state))
