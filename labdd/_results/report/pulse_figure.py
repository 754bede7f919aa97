"""The pulses of the recommended sequence."""

from __future__ import annotations

import math

import numpy as np

from labdd._record.reader import RunReader
from labdd._results.report.axes import OTHER, RIVAL, WINNER, Picture, new_figure, time_unit
from labdd._results.report.playing import layout_of
from labdd._results.report.words import pick_name
from labdd._sequences.gates import Gate
from labdd._sequences.timing import Timing
from labdd._study.values import format_time

_MOST_SLOTS = 512
_Z_MODES = {
    "channel": "Z is a pulse on a third line.",
    "composite": "Z is played as X then Y in one slot.",
    "frame": "Z is an idle slot that adds 180° to the later pulses.",
}


def pulses(run: RunReader) -> Picture | None:
    member, known = run.pick(), run.timing()
    if member is None or not run.kept_state():
        return None
    space, indices = member.space, np.array(member.indices)
    timing = known or Timing(float(1 / space.stretch), 0.6, in_seconds=False)
    slot, colour = timing.slot_of(space), RIVAL if member.family else WINNER
    played = [space.signed_gates[k] for k in timing.slots(space, indices)[:_MOST_SLOTS]]
    segments = [part for gate in played for part in timing.segments(gate, slot, steps=16)]
    rates = np.array([rate for _, rate in segments])
    peak = np.linalg.norm(rates, axis=1).max()
    unit, name = time_unit(len(played) * slot) if timing.in_seconds else (slot, "")
    edges = np.cumsum([0, *(duration for duration, _ in segments)]) / unit
    lines = "XYZ"[: 3 if rates[:, 2].any() else 2]
    figure = new_figure(1.1 + 0.75 * len(lines))
    rows = figure.subplots(len(lines), sharex=True)
    for axes, line, values in zip(rows, lines, rates.T / (peak or 1), strict=False):
        axes.stairs(values, edges, fill=True, color=colour)
        if timing.width < slot * len(played) / 300:  # Or they would be too thin to see.
            axes.stairs(values, edges, color=colour, linewidth=0.6)
        axes.axhline(0, color=OTHER, linewidth=0.5)
        if timing.width > 0.9 * slot and len(played) <= 128:  # Or the pulses would merge.
            axes.vlines(np.arange(1, len(played)) * slot / unit, -1, 1, "white", linewidth=0.6)
        if space.mirror and space.free < len(played):
            axes.axvline(space.free * slot / unit, color="black", linestyle=":")
        axes.set(ylabel=line, ylim=(-1.15, 1.15), yticks=(-1, 0, 1), xlim=(0, edges[-1]))
        axes.grid(False)
    rows[-1].set_xlabel(f"time ({name or 'slots'})")
    names = [_short(space.signed_gates[k]) for k in space.expand(indices)]
    if space.length <= 64:
        top = rows[0].secondary_xaxis("top")
        centres = (np.arange(len(names)) + 0.5) * slot / unit
        upright = space.length * max(map(len, names)) <= 80
        top.set_xticks(centres, names, fontsize=8, rotation=0 if upright else 90)
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)

    part = f"the first {len(played)} slots" if len(played) < space.length else "one cycle"
    caption = [
        f"The recommendation, {pick_name(run)}, is {layout_of(member, known)}. "
        f"This is {part}, with the drive about each axis relative to its peak."
    ]
    if known is None:
        caption.append("The backend gave no timing, so the pulse shapes are only a sketch.")
    elif timing.in_seconds and peak:
        caption.append(
            f"A {timing.shape} π pulse lasts {format_time(timing.width)}, and the peak Rabi "
            f"frequency is {peak / math.tau / 1e6:.3g} MHz."
        )
    if known and any(gate.along_z for gate in played):
        caption.append(_Z_MODES[timing.z])
    if space.mirror:
        caption.append("The second half is the first, reversed and negated.")
    return Picture(figure, " ".join(caption))


def _short(gate: Gate) -> str:
    return f"{gate.phase:.4g}°" if gate.name[0] == "P" and gate.phase is not None else gate.name
