"""Figures of the search: what it would play as it went, its candidates, and drift."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from labdd._base.arrays import Integers
from labdd._record.reader import RunReader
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
from labdd._results.report.course import LIMITS, Progress, bars, is_infidelity, setback

_MOST_POINTS = 300
_MOST_MARKERS = 60


def course(run: RunReader) -> Picture | None:
    outcome, progress, label = run.outcome(), Progress(), run.meta("backend")["label"]
    progress.catch_up(run)
    final = outcome.confirmed and run.meta("phase") == "finale"
    steps = progress.course(outcome, run.families(), run.totals() if final else None)
    if not len(steps):
        return None
    rows, figure = _thinned(len(steps)), new_figure(3.6)
    axes, few = figure.subplots(), len(rows) <= _MOST_MARKERS
    by_round = few and len(progress.standings) > 0 and bool(steps["error"].any())
    x, measured = steps["round" if by_round else "evaluations"][rows], steps["measured"][rows] > 0
    for prefix, colour, marker, size, name in (
        ("family_", RIVAL, "s", 8, "the best known family"),
        ("", WINNER, "o", 5, "what labdd would play"),
    ):
        shown = bars(steps[f"{prefix}score"][rows], steps[f"{prefix}error"][rows], label)
        if np.isfinite(shown.score).any():
            look: dict[str, Any] = {"color": colour, "marker": marker * few, "markersize": size}
            draw_bars(axes, x, shown, label=name, mfc="white", drawstyle="steps-post", **look)
            axes.plot(x[measured], shown.score[measured], linestyle="", zorder=3, **look)
    scores = np.concatenate([steps["score"], steps["family_score"]])
    errors, known = np.concatenate([steps["error"], steps["family_error"]]), np.isfinite(scores)
    every = bars(scores[known], errors[known], label)
    axes.set(xlabel="round" if by_round else "evaluations", ylabel=score_label(run), xlim=(0, None))
    scale_bars(axes, every)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    figure.legend(loc="outside upper center", ncols=2, reverse=True)
    caption = "What labdd would have told you to play at each moment, beside the best family."
    if by_round:
        caption += " A round is all that labdd measures before it chooses again."
    if errors[known].any():
        caption += (
            " Bars are one standard error. Open marks are estimates, and filled ones were measured "
            f"on fresh shots. {setback(steps)}"
        )
    return Picture(figure, caption + f" {LIMITS}" * bool(every.limit.any()))


def candidates(run: RunReader) -> Picture | None:
    """Only where the optimiser, and not the fitted model, proposed them."""
    every, progress = run.generations(), Progress()
    progress.catch_up(run)
    if len(every) < 2 or not progress.optimiser_leads(bool(run.meta("frequencies"))):
        return None
    x, best, errors, low, median, high = np.array(
        [(g.evaluations, g.best, g.best_error, g.low, g.median, g.high) for g in every]
    )[_thinned(len(every))].T
    exact = not errors.any() and run.outcome().confirmed
    figure, marker = new_figure(3.4), "." * (len(x) <= _MOST_MARKERS)
    axes = figure.subplots()
    axes.fill_between(x, low, high, color=OTHER, alpha=0.18, linewidth=0, label="the middle 80%")
    axes.plot(x, median, marker=marker, color=OTHER, label="median")
    shown = [*low, *high]
    if exact:  # The best of noisy scores is a lucky one.
        axes.plot(x, best, marker=marker, color=WINNER, label="best so far")
        shown += list(best)
    if rival := run.outcome().baseline:
        axes.axhline(rival.score, color=RIVAL, linestyle="--", label=rival.family)
        shown.append(rival.score)
    axes.set(xlabel="evaluations", ylabel=score_label(run))
    caption = "The scores of each generation, which is one set of sequences that it proposed."
    if not exact and is_infidelity(run.meta("backend")["label"]):
        axes.set_ylim(0, None)
        caption += " Shot noise widens the band, and can take it off the foot of the plot."
    else:
        scale_scores(axes, "y", shown, np.full(len(shown), errors.min()))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    figure.legend(loc="outside upper center", ncols=4)
    if len(x) < len(every):
        caption += f" These are {len(x)} of the {len(every):,}, evenly spread."
    if run.cycles > 1:
        caption += " A poor sequence may have been played for a shorter time, and scaled up."
    return Picture(figure, caption)


def _thinned(count: int) -> Integers:
    return np.unique(np.linspace(0, count - 1, _MOST_POINTS).astype(np.int64))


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
    caption = f"One fixed sequence ({reference}), measured again and again, and its mean."
    if len(groups) < len(readings):
        caption += f" The {len(readings):,} readings are averaged into {len(groups)} points."
    return Picture(figure, caption)
