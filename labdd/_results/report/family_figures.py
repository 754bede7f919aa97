"""Figures of the known families: each at its best, and each against its spacing."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.ticker import LogLocator

from labdd._record.reader import RunReader
from labdd._record.rows import Family, Scored
from labdd._results.report.axes import (
    OTHER,
    RIVAL,
    WINNER,
    Picture,
    draw_bars,
    new_figure,
    scale_bars,
    scale_scores,
    score_label,
    time_unit,
)
from labdd._results.report.course import LIMITS, bar_text, bars
from labdd._results.report.playing import duration
from labdd._results.report.scores import best_name
from labdd._results.report.spacings import spacing_curves, spacing_of

_COLUMNS = 5
_FEW = 4  # Families shown at first. The rest are folded away.


def families(run: RunReader) -> Picture | None:
    outcome, firsts = run.outcome(), dict[str, Family]()
    for row in run.families():  # Best first.
        if len(firsts) < 2 * _FEW:
            firsts.setdefault(row.family, row)
    if not firsts:
        return None
    lines: list[tuple[str, Scored, str, bool]] = []
    afresh = outcome.confirmed and bool(outcome.best and outcome.best.error)
    if outcome.best and outcome.confirmed:  # Until then its score is a lucky one.
        name = best_name(outcome) + ", confirmed" * afresh
        lines.append((name, outcome.best, WINNER, outcome.confirmed))
    rival = outcome.baseline
    if afresh and rival:
        lines.append((f"{rival.family}, confirmed", rival, RIVAL, True))
    head, shown = len(lines), [scored for _, scored, *_ in lines]
    figure = new_figure(0.9 + 0.21 * (head + len(firsts)))
    axes = figure.subplots()
    for name, first in firsts.items():
        colour = RIVAL if rival and name == rival.family else OTHER
        lines.append((f"{name}, {_slot(first, run)}", first, colour, not first.error))
        shown.append(first)
    scores, errors = np.array([(s.score, s.error) for s in shown]).T
    label = run.meta("backend")["label"]
    every = bars(scores, errors, label)
    for y, (_, _, colour, filled) in enumerate(lines):
        face = colour if filled else "white"
        error = every.high[y] - every.score[y]
        marker = "<" if every.limit[y] else "o"
        axes.errorbar(every.score[y], y, xerr=error, fmt=marker, color=colour, mfc=face)
    if head:
        axes.axhline(head - 0.5, color="black", linewidth=0.6)
    axes.set_yticks(range(len(lines)), [name for name, *_ in lines])
    axes.set(xlabel=f"{score_label(run)} (lower is better)", ylim=(len(lines) - 0.4, -0.6))
    scale_scores(axes, "x", every.score, every.high - every.score)
    figures = axes.secondary_yaxis("right")
    figures.set_yticks(range(len(lines)), [bar_text(scored, label) for scored in shown])
    figures.tick_params(length=0)
    figures.spines["right"].set_visible(False)
    caption = "The best families, each at its best spacing, all at one storage time."
    if any(s.error for s in shown):
        caption += (
            " Bars are one standard error. Open circles were picked as the best of several noisy "
            "scores, which flatters them."
        )
        caption += f" {LIMITS}" * bool(every.limit.any())
    if afresh:
        caption += " The verdict uses only the confirmed pair, measured in turn on fresh shots."
    return Picture(figure, caption)


def best_spacings(run: RunReader) -> Picture | None:
    return _spacings(run, slice(_FEW))


def other_spacings(run: RunReader) -> Picture | None:
    return _spacings(run, slice(_FEW, None))


def _spacings(run: RunReader, ranks: slice) -> Picture | None:
    outcome, timing, winner, space = run.outcome(), run.timing(), run.winner(), run.space
    curves = spacing_curves(run.families(), float(space.length * space.stretch * run.cycles))
    curves = dict(list(curves.items())[ranks])
    if all(len(rows) == 1 for rows in curves.values()):
        return None
    x, scores, errors = np.concatenate(list(curves.values())).T
    label = run.meta("backend")["label"]
    unit, name = 1.0, "the model's units" if timing else "slots"
    if timing and timing.in_seconds:
        unit, name = time_unit(x.max())
    columns = min(len(curves), _COLUMNS)
    figure = new_figure(
        1.0 + (1.25 if len(curves) > _FEW else 2.2) * math.ceil(len(curves) / columns)
    )
    grid = figure.subplots(math.ceil(len(curves) / columns), columns, sharex=True, sharey=True)
    panes, rival = np.ravel(grid), outcome.baseline
    best = outcome.best if outcome.confirmed else None
    own = winner and spacing_of(winner, timing)
    for axes, (family, rows) in zip(panes, curves.items(), strict=False):
        colour = RIVAL if rival and family == rival.family else OTHER
        shown = bars(rows[:, 1], rows[:, 2], label)
        draw_bars(axes, rows[:, 0] / unit, shown, fmt=".-", color=colour, lw=0.6, ms=4)
        axes.set_title(family, fontsize=9, pad=2)
        axes.tick_params(labelsize=8)
        if best:
            axes.axhline(best.score, color=WINNER, linewidth=0.8)
        if best and own:
            axes.plot(own / unit, best.score, "*", color=WINNER)
    for position in range(len(curves), len(panes)):
        panes[position].set_visible(False)
        panes[position - columns].tick_params(labelbottom=True)
    first = panes[0]
    between = (1,) if x.max() > 100 * x.min() else (1, 3) if x.max() > 12 * x.min() else (1, 2, 5)
    first.set(xscale="log", ylabel=score_label(run))
    first.xaxis.set_major_locator(LogLocator(subs=between, numticks=12))
    first.xaxis.set_major_formatter("{x:g}")
    if best:
        scores, errors = np.append(scores, best.score), np.append(errors, best.error)
    every = bars(scores, errors, label)
    scale_bars(first, every)
    first.minorticks_off()  # In so many small panes they would take most of the page's time.
    figure.supylabel(first.get_ylabel().replace("\n", " "), fontsize=10)
    first.set_ylabel("")
    figure.supxlabel(f"mean time from one pulse to the next ({name})", fontsize=10)
    caption = "Best family first, all at one storage time. Lines only guide the eye."
    if best:
        caption += f" The blue line is the {best_name(outcome)}, with a star at its own spacing."
    if errors.any():
        caption += " Bars are one standard error."
        caption += " Only the promising spacings got many shots." * bool(run.meta("tuned"))
        caption += f" {LIMITS}" * bool(every.limit.any())
    return Picture(figure, caption)


def _slot(row: Family, run: RunReader) -> str:
    timing = run.timing()
    return (
        f"slots of {duration(row.slot, timing, 4)}" if timing and row.slot else f"{row.slots} slots"
    )
