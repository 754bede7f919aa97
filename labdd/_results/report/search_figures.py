"""Figures of the search: its convergence, and drift."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import StrMethodFormatter

from labdd._backend.merit import SCRAMBLED
from labdd._record.reader import RunReader
from labdd._record.rows import Scored
from labdd._record.stages import scouted
from labdd._results.report.axes import (
    OTHER,
    RIVAL,
    WINNER,
    Picture,
    new_figure,
    scale_scores,
    score_label,
    time_unit,
)

_MOST_POINTS = 300


def convergence(run: RunReader) -> Picture | None:
    every, outcome = run.generations(), run.outcome()
    if not every:
        return None
    rows = [every[k] for k in np.unique(np.linspace(0, len(every) - 1, _MOST_POINTS).astype(int))]
    x, best, errors, low, median, high = np.array(
        [(g.evaluations, g.best, g.best_error, g.low, g.median, g.high) for g in rows]
    ).T
    noisy, marker = bool(errors.any()) or not outcome.confirmed, "." if len(rows) < 60 else ""
    figure = new_figure(3.8)
    axes = figure.subplots()
    axes.fill_between(x, low, high, color=OTHER, alpha=0.18, linewidth=0)
    axes.plot(x, median, marker=marker, color=OTHER, label="candidates: median, 10–90%")
    axes.plot(x, best, marker=marker, color=WINNER, label="best search score")
    shown = [Scored("", *pair) for pair in zip(best, errors, strict=True)]
    if tried := scouted(run):
        where, medians = np.array([(r.evaluations, r.score) for r in tried]).T
        axes.plot(where, medians, "o", color=WINNER, mfc="none", ms=4, label="spaces tried")
        shown += [Scored("", r.score, r.error) for r in tried]
    if rival := outcome.baseline:
        axes.axhline(rival.score, color=RIVAL, linestyle="--", label=rival.family)
        axes.axhspan(rival.score - rival.error, rival.score + rival.error, color=RIVAL, alpha=0.15)
        shown.append(rival)
    if outcome.confirmed and (winner := outcome.best) and winner.error:
        end = run.totals().evaluations
        axes.errorbar(end, winner.score, winner.error, fmt="D", color=WINNER, label="confirmed")
        shown.append(winner)
        noisy = True
    axes.set(xlabel="evaluations", ylabel=score_label(run), xlim=(0, None))
    scale_scores(
        axes,
        "y",
        [*(s.score for s in shown), *low, *high],
        [*(s.error for s in shown), *np.tile(errors, 2)],
    )
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    figure.legend(loc="outside upper center", ncols=5)
    caption = "One point a generation."
    if len(rows) < len(every):
        caption = f"{len(rows)} of the {len(every):,} generations, evenly spread."
    if tried:
        caption += " Before those, each circle is the median of a batch in one of the spaces tried."
    if noisy:
        caption += " The best search score is partly luck; only a confirmed score is free of that."
    if run.cycles > 1:
        caption += (
            " Candidates dropped after fewer cycles count with a projected score, "
            f"capped at {SCRAMBLED}."
        )
    return Picture(figure, caption)


def drift(run: RunReader) -> Picture | None:
    readings = np.array([(r.seconds, r.score, r.error) for r in run.readings()]).reshape(-1, 3)
    if len(readings) < 2:
        return None
    if not readings[:, 2].any() and np.allclose(readings[:, 1], readings[0, 1], 1e-6, 1e-14):
        return None  # An exact backend cannot drift.
    groups = np.array_split(readings, min(len(readings), _MOST_POINTS))
    seconds, scores = np.array([group[:, :2].mean(axis=0) for group in groups]).T
    errors = [np.linalg.norm(group[:, 2]) / len(group) for group in groups]
    unit, name = time_unit(seconds[-1])
    figure = new_figure(2.8)
    axes = figure.subplots()
    axes.errorbar(seconds / unit, scores, errors, fmt=".", color=RIVAL, elinewidth=0.8)
    axes.axhline(readings[:, 1].mean(), color=OTHER, linewidth=0.8)
    axes.set(xlabel=f"run time without pauses ({name})", ylabel=score_label(run), xlim=(0, None))
    reference = next(run.batches(role="reference")).families[0] or "the first generation's best"
    caption = f"One fixed sequence ({reference}), measured after each generation, and its mean."
    if len(groups) < len(readings):
        caption += f" The {len(readings):,} readings are averaged into {len(groups)} points."
    return Picture(figure, caption)
