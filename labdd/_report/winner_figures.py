"""Figures of the winner: its pulses, its storage curve and its process matrix."""

from __future__ import annotations

import math

import numpy as np

from labdd._arrays import Floats
from labdd._record.reader import RunReader
from labdd._report.axes import (
    OTHER,
    RIVAL,
    WINNER,
    Picture,
    logarithmic,
    new_figure,
    scale_scores,
    time_unit,
)
from labdd._report.words import spacing
from labdd._sequences.timing import Timing
from labdd._study.values import format_time

_MOST_SLOTS = 128
_Z_MODES = {
    "channel": "Z is a pulse on a third line.",
    "composite": "Z is played as X then Y in one slot.",
    "frame": "Z is an idle slot that adds 180° to the later pulses.",
}


def pulses(run: RunReader) -> Picture | None:
    best, space, known = run.outcome().best, run.space, run.timing()
    if best is None:
        return None
    timing, indices = known or Timing(1.0, 0.6, in_seconds=False), space.parse(best.sequence)
    played = [space.signed_gates[k] for k in timing.slots(space, indices)[:_MOST_SLOTS]]
    segments = [part for gate in played for part in timing.segments(gate, timing.slot, steps=16)]
    rates = np.array([rate for _, rate in segments])
    peak = np.linalg.norm(rates, axis=1).max()
    unit, name = time_unit(len(played) * timing.slot) if timing.in_seconds else (timing.slot, "")
    edges = np.cumsum([0, *(duration for duration, _ in segments)]) / unit
    lines = "XYZ"[: 3 if rates[:, 2].any() else 2]
    figure = new_figure(0.9 + 0.75 * len(lines))
    rows = figure.subplots(len(lines), sharex=True)
    for axes, line, values in zip(rows, lines, rates.T / (peak or 1), strict=False):
        axes.stairs(values, edges, fill=True, color=WINNER)
        axes.axhline(0, color=OTHER, linewidth=0.5)
        for boundary in np.arange(1, len(played)) * timing.slot / unit:
            axes.axvline(boundary, color="white", linewidth=0.6)
        if space.mirror and space.free < len(played):
            axes.axvline(space.free * timing.slot / unit, color="black", linestyle=":")
        axes.set(ylabel=line, ylim=(-1.15, 1.15), yticks=(-1, 0, 1), xlim=(0, edges[-1]))
        axes.grid(False)
    rows[-1].set_xlabel(f"time ({name or 'slots'})")
    names = [space.signed_gates[k].name for k in space.expand(indices)]
    if len(names) > 32:  # The mirror image's minus signs would crowd the rest.
        names = names[: space.free]
    if space.length <= 64:
        top = rows[0].secondary_xaxis("top")
        centres = (np.arange(len(names)) + 0.5) * timing.slot / unit
        upright = space.length * max(map(len, names)) <= 80
        top.set_xticks(centres, names, fontsize=8, rotation=0 if upright else 90)
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)

    part = f"The first {len(played)} slots of one" if len(played) < space.length else "One"
    caption = [
        f"{part} cycle of {spacing(run, space.length)}, with the drive about each axis "
        "relative to its peak."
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


def storage_curves(run: RunReader) -> dict[str | None, Floats]:
    """Rows of (cycles, infidelity, error) by family; None is the winner.

    A run that was extended also holds the curves of its earlier winner, which are left out.
    """
    outcome, generations = run.outcome(), run.generations()
    if not generations or run.meta("phase") != "finale":
        return {}
    points: dict[str | None, dict[int, tuple[float, ...]]] = {}
    for batch in run.batches(role="storage"):
        family = batch.families[0]
        whose = outcome.baseline if family else outcome.best
        current = whose and whose.sequence == batch.space.format(batch.indices[0])
        if current and batch.first > generations[-1].evaluations:
            row = (batch.cycles, batch.scores[0], batch.errors[0])
            points.setdefault(family, {})[batch.cycles] = row
    return {family: np.array(sorted(rows.values())) for family, rows in points.items()}


def storage(run: RunReader) -> Picture | None:
    curves, timing = storage_curves(run), run.timing()
    if not curves:
        return None
    factor, label = 1.0, "storage time (cycles)"
    if timing and timing.in_seconds:
        unit, name = time_unit(timing.cycle(run.space) * run.meta("plan")["cycles"])
        factor, label = timing.cycle(run.space) / unit, f"storage time ({name})"
    figure = new_figure(3.4)
    left, right = figure.subplots(1, 2)
    for family, rows in curves.items():
        cycles, scores, errors = rows.T
        style = {"color": RIVAL, "fmt": "s--"} if family else {"color": WINNER, "fmt": "o-"}
        left.errorbar(cycles * factor, 1 - scores, errors, label=family or "winner", **style)
        right.errorbar(cycles * factor, scores, errors, **style)
    _, scores, errors = np.concatenate(list(curves.values())).T
    right.set(xlabel=label, ylabel="1 − fidelity")
    logarithmic(right, "x")
    scale_scores(right, "y", scores, errors)
    left.set(xlabel=label, ylabel="process fidelity", xlim=(0, None))
    figure.legend(loc="outside upper center", ncols=2)
    caption = "The same points twice; lines only guide the eye. A lost state has fidelity 0.25."
    if errors.any():
        caption += (
            " Bars are one standard error. These are new shots, and noise can take an estimate "
            "past a fidelity of 1."
        )
    return Picture(figure, caption)


def process_matrix(run: RunReader) -> Picture | None:
    baseline = run.outcome().baseline
    stored = {"winner": run.meta("process_best")}
    if baseline:
        stored[baseline.family] = run.meta("process_baseline")
    parts = {
        f"{whose}: {title} χ": np.array(chi[key])
        for whose, chi in stored.items()
        for key, title in (("real", "Re"), ("imag", "Im"))
        if chi
    }
    if not parts:
        return None
    shots = [batch.shots for batch in run.batches(role="process")][-1]
    # χ_II is near 1, and would hide the errors.
    limit = max(np.abs(part.ravel()[1:]).max() for part in parts.values()) or 1.0
    figure = new_figure(3.0 * len(parts) / 2)
    grid = figure.subplots(len(parts) // 2, 2, squeeze=False)
    for axes, (title, part) in zip(grid.flat, parts.items(), strict=True):
        coloured = np.ma.masked_where(np.arange(16).reshape(4, 4) == 0, part)
        edges = np.arange(5) - 0.5
        axes.pcolormesh(edges, edges, coloured, cmap="PuOr_r", vmin=-2 * limit, vmax=2 * limit)
        for (row, column), value in np.ndenumerate(part):
            text = _entry(value, shots, digits=2 if row or column else 6)
            axes.text(column, row, text, ha="center", va="center", fontsize=9)
        axes.set_xticks(range(4), list("IXYZ"))
        axes.set_yticks(range(4), list("IXYZ"))
        axes.set(title=title, ylim=(3.5, -0.5))
        axes.grid(False)
    caption = (
        "After the whole storage time. A perfect memory has 1 at (I, I), which is the process "
        "fidelity, and 0 elsewhere; the rest of the diagonal is the chance of X, Y and Z errors."
    )
    if shots:
        caption += (
            f" From {shots:,} shots a setting by linear inversion, so entries below about "
            f"{shots**-0.5:.1g} may be noise, and those on the diagonal may be negative."
        )
    return Picture(figure, caption)


def _entry(value: float, shots: int | None, digits: int) -> str:
    """With shots, down to the decimal that their noise reaches."""
    if abs(value) < 1e-15:  # Rounding error.
        return "0"
    return f"{value:z.{int(math.log10(shots) / 2) + 2}f}" if shots else f"{value:.{digits}g}"
