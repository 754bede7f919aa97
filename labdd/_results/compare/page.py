"""A comparison as one page of HTML."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from labdd._record.reader import RunReader
from labdd._results.compare import tables
from labdd._results.compare.changes import FALSE_ALARMS
from labdd._results.compare.comparison import Comparison
from labdd._results.report import chip_figures, summary
from labdd._results.report.axes import (
    RIVAL,
    WINNER,
    Picture,
    draw_bars,
    logarithmic,
    new_figure,
    scale_bars,
    score_label,
    time_unit,
)
from labdd._results.report.course import LIMITS, bars
from labdd._results.report.page import figures, template
from labdd._results.report.scores import each_time, storage_of
from labdd._results.report.spacings import spacing_curves

_LOOKS: dict[str, dict[str, Any]] = {
    "A": {"color": RIVAL, "marker": "s", "ls": "--", "mfc": "white"},
    "B": {"color": WINNER, "marker": "o", "ls": "-"},
}


def render(compared: Comparison) -> str:
    drawers: dict[str, Callable[[Comparison], Picture | None]] = {}
    cycles = {}
    if compared.kind == "coherence":
        drawers["T2 against the number of pulses"] = _lifetimes
        drawers["Noise spectrum"] = _spectra
    elif compared.kind == "chip":
        for letter in compared.runs:
            drawers[f"The chip in {letter}"] = partial(_chip, letter)
    else:
        for pair in compared.pairs:
            views = {letter: view for letter, view in zip("AB", pair, strict=True) if view}
            storage = storage_of(next(iter(views.values())))
            title = f"Families against spacing in {' and '.join(views)}, after {storage}"
            drawers[title] = partial(_spacings, views)
        cycles = {
            f"What {letter} plays for {storage_of(view)}": facts
            for letter, run in compared.runs.items()
            for view in each_time(run)
            if (facts := summary.recommendation(view))
        }
    return template("compare.html").render(
        name=" and ".join(run.directory.resolve().name for run in compared.runs.values()),
        verdict="\n".join(tables.verdict(compared)),
        tables=tables.tables(compared),
        false_alarms=f"{FALSE_ALARMS:.0%}",
        figures=figures(drawers, compared),
        cycles=cycles,
    )


def _chip(letter: str, compared: Comparison) -> Picture | None:
    return chip_figures.chip_map(compared.runs[letter])


def _lifetimes(compared: Comparison) -> Picture | None:
    timed = {
        letter: [row for row in found.times if row.time and row.pulses]
        for letter, run in compared.runs.items()
        if (found := run.findings())
    }
    if not (every := [row for rows in timed.values() for row in rows]):
        return None
    unit, name = time_unit(float(np.median([row.time or 0 for row in every])))
    figure = new_figure(3.6)
    axes = figure.subplots()
    for family, marker in zip(dict.fromkeys(row.name for row in every), cycle("so^vD")):
        for letter, rows in timed.items():
            if points := [(r.pulses, r.time, r.error) for r in rows if r.name == family]:
                x, y, errors = np.array(points, float).T
                style: dict[str, Any] = dict(
                    _LOOKS[letter], marker=marker, label=f"{letter}: {family}"
                )
                axes.errorbar(x, y / unit, errors / unit, **style)
    axes.set(xlabel="number of pulses", ylabel=f"T2 ({name})")
    logarithmic(axes, "x")
    logarithmic(axes, "y")
    figure.legend(loc="outside right upper")
    return Picture(figure, "Bars are one standard error.")


def _spectra(compared: Comparison) -> Picture | None:
    known = {
        letter: rows
        for letter, run in compared.runs.items()
        if (found := run.findings()) and (rows := [r[:3] for r in found.spectrum if r.density])
    }
    if not known:
        return Picture(None, "Neither run resolved it. Each one's report gives upper bounds.")
    figure = new_figure(3.6)
    axes = figure.subplots()
    for letter, points in known.items():
        style: dict[str, Any] = dict(_LOOKS[letter], ls="", label=letter)
        axes.errorbar(*np.array(points, float).T, **style)
    axes.set(xlabel="frequency (Hz)", ylabel="S (Hz²/Hz)", xscale="log", yscale="log")
    axes.legend()
    return Picture(figure, "Where a run resolved it. Bars are one standard error.")


def _spacings(views: dict[str, RunReader], _: Comparison) -> Picture | None:
    """All of `views` have one storage time, and one kind of score."""
    first = next(iter(views.values()))
    curves = {
        letter: spacing_curves(v.families(), float(v.space.length * v.space.stretch * v.cycles))
        for letter, v in views.items()
    }
    names = [n for n in tables.leading_families(views) if any(n in c for c in curves.values())]
    if not names:
        return None
    every = np.concatenate([its[name] for its in curves.values() for name in names if name in its])
    label, unit, unit_name = first.meta("backend")["label"], 1.0, storage_of(first).unit
    if unit_name == "s":
        unit, unit_name = time_unit(every[:, 0].max())
    figure = new_figure(3.0)
    panes: list[Axes] = list(
        figure.subplots(1, len(names), squeeze=False, sharex=True, sharey=True)[0]
    )
    for axes, name in zip(panes, names, strict=True):
        axes.set_title(name)
        for letter, its in curves.items():
            if name in its:
                x, scores, errors = its[name].T
                style = _LOOKS[letter] | {"label": letter, "ms": 3, "lw": 0.7}
                draw_bars(axes, x / unit, bars(scores, errors, label), **style)
        axes.legend()
    panes[0].set_xscale("log")
    panes[0].xaxis.set_major_formatter("{x:g}")
    panes[0].xaxis.set_minor_formatter("")
    panes[0].set_ylabel(score_label(first))
    scale_bars(panes[0], shown := bars(every[:, 1], every[:, 2], label))
    figure.supxlabel(f"mean time from one pulse to the next ({unit_name})", fontsize=10)
    caption = "The best families of each run. Bars are one standard error, and lines guide the eye."
    return Picture(figure, caption + f" {LIMITS}" * bool(shown.limit.any()))
