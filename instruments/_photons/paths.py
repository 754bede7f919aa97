"""Setups that switch between a few microwave paths, each with a fixed phase."""

from __future__ import annotations

from collections.abc import Collection

from labdd._base.errors import InputError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .._experiment.shots import Shot, along_x_and_y

QUADRATURES = (0, 90, 180, 270)
Phases = Collection[float] | None


def require_paths(phases: Phases, timing: Timing, space: SequenceSpace) -> None:
    """Refuse a space in which some sequence has a phase for which there is no path."""
    if phases is None:
        return
    listed = ", ".join(f"{phase:g}°" for phase in sorted(phases))
    if not {0, 90} <= set(phases) <= set(QUADRATURES):
        raise InputError(
            f"path_phases is {listed}. Give 0 and 90, and 180 and 270 if you have those paths. "
            "Give None if any phase can be played."
        )
    negated = space.mirror or (timing.z == "frame" and any(gate.along_z for gate in space.gates))
    gates = space.signed_gates if negated else space.gates
    if lacking := sorted({gate.phase for gate in gates if gate.phase is not None} - set(phases)):
        remedy = "Use gates with those phases"
        if not {gate.phase for gate in space.gates} & set(lacking):
            remedy = "A mirror or a Z negates pulses, so use mirror: false and no Z"
        raise InputError(
            f"These sequences have pulses at {', '.join(f'{phase:g}°' for phase in lacking)}, "
            f"but the only paths are {listed}. {remedy}."
        )


def on_paths(shot: Shot, phases: Phases) -> Shot:
    """The same shot, with turns that suit a centre, through X and Y if another path is lacking."""
    if [turn.angle for turn in shot.before] == [turn.angle for turn in shot.after] == [180]:
        # Off resonance, a π pulse is undone by another, and not by its opposite. With 40 ns pulses
        # on an NV centre's three lines, the opposite one would add 0.02 to every score.
        shot = shot._replace(after=shot.before)
    if phases is None or set(phases) == set(QUADRATURES):
        return shot
    return shot._replace(before=along_x_and_y(shot.before), after=along_x_and_y(shot.after))
