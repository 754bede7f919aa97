"""A run's sequence as one whole cycle, as it was played, in real time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from labdd._base.errors import InputError
from labdd._record.reader import RunReader
from labdd._results.export.leftover import Leftover, leftover_of
from labdd._results.report.chip_words import how_to_pad
from labdd._results.report.scores import Storage, best_name, each_time, storage_of
from labdd._results.report.words import pick_name, simulated, verdict_in_words
from labdd._sequences.families import Member
from labdd._sequences.gates import Gate
from labdd._sequences.timing import Pulse, Timing
from labdd._study.values import format_time

Which = Literal["recommended", "search", "family"]
NOMINAL_SLOT = 40e-9
_UNISON = (
    "This sequence was found on one qubit. Do not play it on coupled qubits in unison: that leaves",
    "their ZZ untouched, and can do more harm than no pulses.",
    "labdd.instruments.QiskitPadding staggers it.",
)


@dataclass(frozen=True)
class Cycle:
    """`gates` has one gate a slot, with the mirror and any frame changes applied.

    If the device has a `grid`, its pulses start on multiples of it.
    `notes` are for whoever exports it, and `about` is for whoever reads the file.
    """

    gates: tuple[Gate, ...]
    timing: Timing
    notes: tuple[str, ...]
    grid: float | None = None
    about: tuple[str, ...] = ()
    cycles: int = 1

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


def at_time(run: RunReader, time: float | None) -> RunReader:
    """The run at the storage time that was asked for, in seconds, or else at its first."""
    views = each_time(run)
    if time is None:
        return views[0]
    if matching := [view for view in views if storage_of(view).matches(Storage(time))]:
        return min(matching, key=lambda view: abs(storage_of(view).time - time))
    raise InputError(
        f"--storage-time is {format_time(time)}, but the run measured only at "
        f"{', '.join(str(storage_of(view)) for view in views)}. Give one of its times, or none."
    )


def cycle_of(run: RunReader, which: Which, slot: float | None = None) -> Cycle:
    """`slot` is the study's, in seconds, for a run whose times have no unit."""
    if run.findings():
        raise InputError(
            f"{run.directory} measured coherence, and has no sequence to export. "
            "`labdd report --json` prints its times and spectrum."
        )
    if run.chip():
        raise InputError(
            f"{run.directory} measured a chip, whose qubits are staggered, so it has no one cycle "
            f"to export. Pad your circuits with {how_to_pad(str(run.directory))}. "
            "`labdd report --json` prints each qubit's spacing and phases."
        )
    member = {"recommended": run.pick, "search": run.winner, "family": run.rival}[which]()
    if member is None:
        raise InputError(_nothing_to_export(run, which))
    space, (timing, notes) = member.space, _in_seconds(run, member, slot)
    played = timing.slots(space, np.array(member.indices))
    gates = tuple(space.signed_gates[index] for index in played)
    own = timing.slot_of(space)
    timing = replace(timing, slot=own, width=min(timing.width, own))
    storage = format_time(own * space.length * member.cycles, 9).replace("µ", "u")
    repeats = f"{member.cycles} times in a row" if member.cycles > 1 else "once"
    about = [_whose(run, member), f"Play it {repeats} for the {storage} that it was scored at."]
    if leftover := Cycle(gates, timing, ()).leftover:
        notes += leftover.in_words()
    grid = run.meta("snapshot", {}).get("pulse_grid")
    notes = [verdict_in_words(run), *about, *notes, " ".join(_UNISON)]
    about += [*filter(None, [simulated(run)]), *_UNISON]
    return Cycle(gates, timing, tuple(notes), grid, tuple(about), member.cycles)


def _nothing_to_export(run: RunReader, which: Which) -> str:
    if which == "family" and run.winner():
        return f"{run.directory} measured no known family. Leave --which out."
    if which == "search" and run.rival():
        return f"{run.directory} has not searched yet. Let it score a generation."
    return f"{run.directory} has no best sequence yet. Let it score a generation."


def _whose(run: RunReader, member: Member) -> str:
    outcome = run.outcome()
    name = member.family or f"the {best_name(outcome)}"
    if not run.kept_state():
        return f"This is {name}, which is NOT recommended: no sequence kept the state."
    if member != run.pick():
        return f"This is {name}, which is NOT what the run recommends."
    settled = outcome.confirmed and run.meta("phase") == "finale"
    return f"This is {pick_name(run)}, which the run recommends{'' if settled else ' so far'}."


def _in_seconds(run: RunReader, member: Member, slot: float | None) -> tuple[Timing, list[str]]:
    timing = run.timing()
    if timing is not None and timing.in_seconds:
        own = timing.slot_of(member.space)
        if slot and not any(math.isclose(slot, t) for t in (own, timing.slot_of(run.space))):
            raise InputError(
                f"--slot is {format_time(slot)}, but the run has its own slot of "
                f"{format_time(own)}, and its result holds only there. Leave --slot out."
            )
        return timing, _other_slot(member, timing) if slot and not math.isclose(slot, own) else []
    hint = "" if slot else ' Set another with --slot, as in --slot "25 ns".'
    slot = slot or NOMINAL_SLOT
    if timing is None:
        timing = Timing(slot, slot)
        note = (
            f"The run has no timing, so a slot is taken as {format_time(slot)}, "
            f"filled by a square pulse.{hint}"
        )
    else:
        unit = slot / timing.slot
        note = (
            f"The run's times have no unit, so its slot of {timing.slot:g} is taken as "
            f"{format_time(slot)} (a unit of {format_time(unit)}).{hint}"
        )
        width = slot * (timing.width / timing.slot)  # A pulse that filled its slot still does.
        timing = replace(timing, slot=slot, width=width, drag=timing.drag * unit, in_seconds=True)
    return timing, [note, *_other_slot(member, timing)]


def _other_slot(member: Member, timing: Timing) -> list[str]:
    own = format_time(timing.slot_of(member.space))
    return [f"This sequence has a slot of its own, {own}."] if member.space.stretch != 1 else []
