"""A shot as a circuit's layout and the phases of its pulses."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from .._experiment.shots import Cycle, Shot, Turn
from .qubit import NativeQubit


class Layout(NamedTuple):
    """`pulses` are the slots that hold one, of a cycle's `length`. `slot` is in ticks."""

    slot: int
    length: int
    pulses: tuple[int, ...]
    cycles: int


class Row(NamedTuple):
    """Phases in degrees: of two π/2 pulses, of one cycle's π pulses, and of two π/2 pulses.

    Two π/2 pulses prepare or analyse any state, so all of a sequence's settings share a layout.
    """

    layout: Layout
    before: tuple[float, float]
    phases: tuple[float, ...]
    after: tuple[float, float]


_EMPTY = Layout(0, 0, (), 0)


def rows_of(shots: Sequence[Shot], qubit: NativeQubit) -> list[Row]:
    @cache
    def train(cycle: Cycle, cycles: int) -> tuple[Layout, tuple[float, ...]]:
        if not (cycles and cycle.indices):
            return _EMPTY, ()
        driven = {slot: phase for slot, phase in enumerate(cycle.phases) if phase is not None}
        layout = Layout(qubit.ticks(cycle.slot), len(cycle.indices), tuple(driven), cycles)
        return layout, tuple(driven.values())

    rows = []
    for shot in shots:
        layout, phases = train(shot.cycle, shot.cycles)
        rows.append(Row(layout, _quarters(shot.before), phases, _quarters(shot.after)[::-1]))
    return rows


def _quarters(turns: Sequence[Turn]) -> tuple[float, float]:
    """The π/2 pulses that do to |0⟩ what this turn does; reversed, the same for a readout."""
    ((phase, angle),) = [(turn.phase, turn.angle) for turn in turns] or [(0.0, 0.0)]
    return phase + 90 - angle, phase - 90
