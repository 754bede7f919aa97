"""Figures of a chip: its map with each qubit's score and the crosstalk, and the paddings."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from labdd._base.arrays import Floats
from labdd._record.chip import ChipFindings
from labdd._record.reader import RunReader
from labdd._results.report import chip_words
from labdd._results.report.axes import OTHER, RIVAL, WINNER, Picture, new_figure
from labdd._results.report.chip_layout import link, positions
from labdd._results.report.scores import score_text
from labdd._study.values import format_time

_MOST_LABELS = 24  # With more pairs, their figures would cover each other.


def chip_map(run: RunReader) -> Picture | None:
    chip = run.chip()
    if chip is None or not chip.qubits:
        return None
    places = positions(chip)
    points = np.array(list(places.values()))
    low, high = points.min(axis=0) - 0.8, points.max(axis=0) + 0.8
    inches = min(7.4 / (high - low)[0], 8 / (high - low)[1], 1.1)  # From a qubit to the next.
    figure = new_figure(max(inches * (high - low)[1], 2.4))
    axes = figure.subplots()
    axes.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    _draw_pairs(axes, chip, places)
    _draw_qubits(axes, chip, points, diameter=min(72 * 0.62 * inches, 28))
    caption = (
        f"Each qubit's colour is its process infidelity after {format_time(chip.storage_time)}, "
        "and a white one has no score. "
    )
    if pairs := chip_words.resolved(chip):
        caption += (
            f"A line's width is the pair's ZZ, up to {chip_words.zz_text(pairs[0])}. "
            + "Figures are in kHz. " * (len(pairs) <= _MOST_LABELS)
            + "Orange arcs join pairs that the coupling map lacks. "
        )
    return Picture(figure, caption + "Dotted couplers have shown no ZZ. Positions are schematic.")


def _draw_pairs(axes: Axes, chip: ChipFindings, places: dict[int, Floats]) -> None:
    for a, b in chip.coupling:
        axes.plot(*np.transpose([places[a], places[b]]), ":", color=OTHER, linewidth=0.7, zorder=1)
    pairs = chip_words.resolved(chip)
    for pair in pairs:
        line, colour = link(pair, places), OTHER if pair.coupled else RIVAL
        axes.plot(*line.T, color=colour, linewidth=0.7 + 5 * abs(pair.zz / pairs[0].zz), zorder=2)
        if len(pairs) <= _MOST_LABELS:
            x, y = (line[len(line) // 2] + line[(len(line) - 1) // 2]) / 2
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            text = f"{float(f'{pair.zz / 1e3:.3g}'):g}"
            axes.text(x, y, text, ha="center", va="center", fontsize=8, color=colour, bbox=box)


def _draw_qubits(axes: Axes, chip: ChipFindings, points: Floats, diameter: float) -> None:
    scores = np.array([row.score for row in chip.qubits], float)
    known = np.isfinite(scores)
    top = float(scores[known].max(initial=1e-6))
    x, y = points.T
    axes.scatter(x[~known], y[~known], diameter**2, "white", edgecolors=OTHER, zorder=3)
    if known.any():
        dots = axes.scatter(
            x[known], y[known], diameter**2, scores[known], vmin=0, vmax=top, zorder=3
        )
        axes.figure.colorbar(dots, ax=axes, label="process infidelity", shrink=0.8)
    for row, (x, y), score in zip(chip.qubits, points, scores, strict=True):
        colour, size = "white" if score < 0.6 * top else "black", min(0.48 * diameter, 10)
        axes.text(x, y, str(row.qubit), ha="center", va="center_baseline", color=colour, size=size)


def paddings(run: RunReader) -> Picture | None:
    chip = run.chip()
    scores = chip_words.paddings(chip) if chip else {}
    if not scores:
        return None
    figure = new_figure(0.8 + 0.4 * len(scores))
    axes = figure.subplots()
    bars = axes.barh(
        list(scores),
        [row.score for row in scores.values()],
        xerr=[row.error for row in scores.values()],
        color=[WINNER if name.startswith("labdd") else RIVAL for name in scores],
    )
    axes.bar_label(bars, [score_text(row) for row in scores.values()], padding=6)
    axes.set(xlabel="process infidelity, mean over the qubits (lower is better)")
    axes.margins(x=0.25)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    return Picture(figure, "On fresh shots. Bars are one standard error.")


FIGURES = {"The chip": chip_map, "The paddings": paddings}
