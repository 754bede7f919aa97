"""Figures of a qubit's coherence: T2 against the pulses, the spectrum, and the decays."""

from __future__ import annotations

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from labdd._record.findings import Findings, Lifetime
from labdd._record.reader import RunReader
from labdd._results.report.axes import (
    OTHER,
    RIVAL,
    WINNER,
    Picture,
    logarithmic,
    new_figure,
    time_unit,
)

_COLOURS = (WINNER, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def times(run: RunReader) -> Picture | None:
    found = run.findings()
    if found is None or not any(row.time for row in found.times if row.pulses):
        return None
    figure = new_figure(3.8)
    draw_times(figure.subplots(), found)
    caption = "T2 is the time at which the transverse Bloch vector has shrunk to 1/e."
    if missing := [row.label for row in found.times if not row.time]:
        caption += f" The table says why there is none for: {'; '.join(missing)}."
    return Picture(figure, caption)


def draw_times(axes: Axes, found: Findings) -> None:
    timed = [row for row in found.times if row.time]
    longest = max(row.time or 0 for row in timed)
    unit, name = time_unit(float(np.median([row.time or 0 for row in timed])))
    for k, family in enumerate(dict.fromkeys(row.name for row in timed if row.pulses)):
        rows = [row for row in found.times if row.name == family]
        x, y, errors = np.array([(row.pulses, row.time, row.error) for row in rows], float).T
        colour = OTHER if rows[0].pulses == 1 else _COLOURS[max(k - 1, 0) % len(_COLOURS)]
        style = "s" if rows[0].pulses == 1 else "o-"
        axes.errorbar(x, y / unit, errors / unit, fmt=style, color=colour, label=family)
    levels = [(row.name, row.time, OTHER, ":") for row in timed if not row.pulses]
    if found.t1 and found.t1.time and found.t1.time < 10 * longest:
        levels.append(("2 T1", 2 * found.t1.time, "black", "--"))
    for row, style in zip(found.repeated, ("-", "-."), strict=False):
        levels += [(f"{row.name}, repeated", row.time, RIVAL, style)] if row.time else []
    for label, time, colour, style in levels:
        axes.axhline((time or 0) / unit, color=colour, linestyle=style, linewidth=1, label=label)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="number of pulses", ylabel=f"T2 ({name})")
    logarithmic(axes, "y")
    axes.legend(loc="lower right", frameon=True, framealpha=1, edgecolor="white")


def spectrum(run: RunReader) -> Picture | None:
    found = run.findings()
    if found is None or not any(row.density or row.upper_bound for row in found.spectrum):
        return None
    figure = new_figure(3.8)
    draw_spectrum(figure.subplots(), found)
    return Picture(
        figure,
        "The detuning's one-sided spectrum, with relaxation taken out, if the noise is Gaussian. "
        "Bars are one standard error, and neighbours share much of theirs.",
    )


def draw_spectrum(axes: Axes, found: Findings) -> None:
    if known := [row[:3] for row in found.spectrum if row.density]:
        x, y, errors = np.array(known, float).T
        axes.errorbar(x, y, errors, fmt="o", markersize=3, color=WINNER, label="measured")
    for note, colour, marker in (("shot noise", OTHER, "1"), ("pulse errors", RIVAL, "v")):
        if rows := [(row.frequency, row.upper_bound) for row in found.spectrum if row.note == note]:
            label = f"upper bound: {note}"
            axes.plot(*np.array(rows, float).T, marker, markersize=5, color=colour, label=label)
    if blank := [
        row.frequency for row in found.spectrum if not row.density and not row.upper_bound
    ]:
        place = axes.get_xaxis_transform()
        axes.plot(
            blank, [0.98] * len(blank), "kx", transform=place, label="no value: see the notes"
        )
    axes.set(xlabel="frequency", ylabel="S (Hz²/Hz)")
    logarithmic(axes, "x")
    logarithmic(axes, "y")
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    axes.legend()


def decays(run: RunReader) -> Picture | None:
    found = run.findings()
    if found is None or not found.times:
        return None
    groups: dict[str, list[Lifetime]] = {}
    for row in found.curves:
        title = "a run's sequences" if row.slot else row.name if (row.pulses or 0) > 1 else ""
        groups.setdefault(title, []).append(row)
    figure = new_figure(2.9 * len(groups))
    for (axes,), (title, rows) in zip(
        figure.subplots(len(groups), squeeze=False), groups.items(), strict=True
    ):
        _draw_decays(axes, rows)
        axes.set_title(title)
    return Picture(
        figure,
        "The Bloch vector's length: along z for T1, and across z for the rest. A line is a fitted "
        "stretched exponential. Points that are joined by dots gave no time.",
    )


def _draw_decays(axes: Axes, rows: list[Lifetime]) -> None:
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(rows)))
    for row, colour in zip(rows, shades, strict=True):
        if row.points:
            x, y, errors = np.transpose(row.points)
            # Far from the decay, the first scouts would only stretch the axis.
            near = (x > row.time / 30) & (x < 15 * row.time) if row.time else x > 0
            style = {"color": colour, "markersize": 3, "linewidth": 0.8, "label": row.label}
            axes.errorbar(x[near], y[near], errors[near], fmt="o" if row.fit else "o:", **style)
            axes.plot(*np.reshape(row.fit, (-1, 2)).T, color=colour, linewidth=1)
    axes.axhline(math.exp(-1), color=OTHER, linestyle=":", linewidth=1)
    axes.set(xscale="log", xlabel="duration", ylabel="Bloch vector", ylim=(-0.1, 1.1))
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    if any(row.points for row in rows):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


FIGURES = {"T2 against the number of pulses": times, "Noise spectrum": spectrum, "Decays": decays}
