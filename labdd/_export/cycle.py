"""The winner's whole cycle as it was played, in real time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from labdd._errors import InputError
from labdd._export.leftover import Leftover, leftover_of
from labdd._record.reader import RunReader
from labdd._report.words import verdict_in_words
from labdd._sequences.gates import Gate
from labdd._sequences.timing import Pulse, Timing
from labdd._study.values import format_time

NOMINAL_SLOT = 40e-9


@dataclass(frozen=True)
class Cycle:
    """`gates` has one gate a slot, with the mirror and any frame changes applied.

    If the device has a `grid`, its pulses start on multiples of it.
    """

    gates: tuple[Gate, ...]
    timing: Timing
    notes: tuple[str, ...]
    grid: float | None = None

    def pulses(self, gate: Gate) -> list[Pulse]:
        return self.timing.pulses(gate, self.timing.slot)

    @property
    def early(self) -> float:
        """How far the grid puts each pulse before the middle of its slot."""
        if not self.grid:
            return 0.0
        gap = round(self.timing.slot / self.grid) - self.timing.width / self.grid
        return round(gap / 2, 9) % 1 * self.grid

    @property
    def leftover(self) -> Leftover | None:
        return leftover_of(pulse.gate for gate in self.gates for pulse in self.pulses(gate))


def winning_cycle(run: RunReader, slot: float | None = None) -> Cycle:
    """`slot`, in seconds, is for a run whose times have no unit."""
    best, space = run.outcome().best, run.space
    if best is None:
        raise InputError(f"{run.directory} has no best sequence yet. Let it score a generation.")
    timing, notes = _in_seconds(run.timing(), slot)
    indices = space.parse(best.sequence)
    gates = tuple(space.signed_gates[index] for index in timing.slots(space, indices))
    if leftover := Cycle(gates, timing, ()).leftover:
        notes += leftover.in_words()
    grid = run.meta("snapshot", {}).get("pulse_grid")
    return Cycle(gates, timing, (verdict_in_words(run), *notes), grid)


def _in_seconds(timing: Timing | None, slot: float | None) -> tuple[Timing, list[str]]:
    if timing is not None and timing.in_seconds:
        if slot is not None and not math.isclose(slot, timing.slot):
            raise InputError(
                f"--slot is {format_time(slot)}, but the run has its own slot of "
                f"{format_time(timing.slot)}, and its result holds only there. Leave --slot out."
            )
        return timing, []
    hint = "" if slot else ' Set another with --slot, as in --slot "25 ns".'
    slot = slot or NOMINAL_SLOT
    if timing is None:
        return Timing(slot, slot), [
            f"The run has no timing, so a slot is taken as {format_time(slot)}, "
            f"filled by a square pulse.{hint}"
        ]
    unit = slot / timing.slot
    width = slot * (timing.width / timing.slot)  # So that a pulse that filled its slot still does.
    return replace(timing, slot=slot, width=width, drag=timing.drag * unit, in_seconds=True), [
        f"The run's times have no unit, so its slot of {timing.slot:g} is taken as "
        f"{format_time(slot)} (a unit of {format_time(unit)}).{hint}"
    ]
