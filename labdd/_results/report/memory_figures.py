"""How the search's best and the best family store a state: against time, and as a process."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from labdd._base.arrays import Floats
from labdd._record.reader import RunReader
from labdd._record.rows import Role
from labdd._record.tables import RecordedBatch
from labdd._results.report.axes import (
    OTHER,
    RIVAL,
    WINNER,
    Picture,
    draw_bars,
    logarithmic,
    new_figure,
    scale_bars,
    time_unit,
)
from labdd._results.report.course import LIMITS, bars
from labdd._results.report.scores import best_name
from labdd._results.report.words import shell_word
from labdd._sequences.families import Member

_CLEAR = 3  # Standard errors. Of 60 entries that are truly zero, some are always 2 away.


def _pair(run: RunReader) -> dict[str | None, Member]:
    """By family; None is the search's best."""
    return {member.family or None: member for member in (run.winner(), run.rival()) if member}


def _batches(run: RunReader, role: Role, member: Member) -> list[RecordedBatch]:
    """A run that was extended also holds those of its earlier end, which are left out."""
    if run.meta("phase") != "finale":
        return []
    searched = max((row.evaluations for row in run.generations()), default=0)
    played = (member.family or None, member.space, member.indices)
    return [
        batch
        for batch in run.batches(role=role)
        if batch.first > searched
        and (batch.families[0], batch.space, tuple(batch.indices[0].tolist())) == played
    ]


def _left_out(run: RunReader, key: str, title: str) -> Picture | None:
    """Why the run did not measure this, and how to get it."""
    if how := next((how for figure, how in run.left_out().items() if key in figure.lower()), None):
        return Picture(None, f"This was left out. {how}")
    if run.storage_time() != run.storage_times()[0]:
        return Picture(
            None, "Only the first storage time gets this. To see it, list this one first."
        )
    said = [event.message for event in run.events() if title in event.message.lower()]
    if not said or run.meta("phase") != "finale":
        return None
    more = f"labdd resume {shell_word(run.directory)} --shots N"
    return Picture(
        None, f"This run was too small for it. {said[-1]} To get it, raise the budget: `{more}`."
    )


def storage_curves(run: RunReader) -> dict[str | None, Floats]:
    """Rows of (cycles, infidelity, error) by family; None is the search's best."""
    curves = {}
    for family, member in _pair(run).items():
        rows = {
            b.cycles: (b.cycles, *b.scores, *b.errors) for b in _batches(run, "storage", member)
        }
        if rows:
            curves[family] = np.array(sorted(rows.values()))
    return curves


def storage(run: RunReader) -> Picture | None:
    curves, timing, pair = storage_curves(run), run.timing(), _pair(run)
    if not curves:
        return _left_out(run, "storage", "fidelity against storage time")
    slot, name = 1 / float(run.space.length * run.space.stretch), "cycles of the search"
    if timing and timing.in_seconds:
        unit, name = time_unit(timing.cycle(run.space) * run.cycles)
        slot = timing.slot / unit
    figure = new_figure(3.4)
    left, right = figure.subplots(1, 2)
    for family, rows in curves.items():
        (cycles, scores, errors), space = rows.T, pair[family].space
        times = cycles * space.length * float(space.stretch) * slot
        style: dict[str, Any] = {"markersize": 4, "capsize": 3 * errors.any()}
        style |= {"color": RIVAL, "fmt": "s--"} if family else {"color": WINNER, "fmt": "o-"}
        left.errorbar(times, 1 - scores, errors, label=family or best_name(run.outcome()), **style)
        draw_bars(right, times, bars(scores, errors, "infidelity"), **style)
    _, scores, errors = np.concatenate(list(curves.values())).T
    right.set(xlabel=f"storage time ({name})", ylabel="1 − fidelity")
    logarithmic(right, "x")
    scale_bars(right, every := bars(scores, errors, "infidelity"))
    left.set(xlabel=f"storage time ({name})", ylabel="process fidelity", xlim=(0, None))
    figure.legend(loc="outside upper center", ncols=2)
    caption = (
        "The same points twice; lines only guide the eye. Each sequence keeps its slot, and is "
        "played for fewer cycles. A lost state has fidelity 0.25."
    )
    if errors.any():
        caption += (
            " Bars are one standard error. These are new shots, and noise can take an estimate "
            "past a fidelity of 1."
        )
        caption += f" {LIMITS}" * bool(every.limit.any())
    return Picture(figure, caption)


def process_matrix(run: RunReader) -> Picture | None:
    outcome, pair = run.outcome(), _pair(run)
    stored = {
        family: chi
        for family in pair
        if (chi := run.meta("process_baseline" if family else "process_best"))
    }
    if not stored:
        return _left_out(run, "process", "process matrix")
    repeats = _batches(run, "process", pair[next(iter(stored))])
    shots = sum(batch.shots or 0 for batch in repeats)
    guessed = bool(shots) and any("error" not in chi for chi in stored.values())
    guess = np.full((4, 4), _rough_error(run, shots) if guessed else 0.0)
    # χ_II is near 1, and would hide the errors.
    limit = max(np.hypot(chi["real"], chi["imag"]).ravel()[1:].max() for chi in stored.values())
    figure = new_figure(2.9 * len(stored))
    grid = figure.subplots(len(stored), 3, squeeze=False, width_ratios=(2, 5, 5))
    grid[-1, 0].sharey(grid[0, 0])
    for (first, *panes), (family, chi) in zip(grid, stored.items(), strict=True):
        whose, errors = family or best_name(outcome), np.array(chi.get("error", guess))
        chances, doubts = np.diag(chi["real"])[1:], np.diag(errors)[1:]
        first.bar(list("XYZ"), chances, yerr=doubts, capsize=3, color=RIVAL if family else WINNER)
        first.axhline(0, color=OTHER, linewidth=0.8)
        first.set(title=whose, ylabel="chance of each error")
        first.grid(False, axis="x")
        for axes, key, title in zip(panes, ("real", "imag"), ("Re χ", "Im χ"), strict=True):
            _matrix(axes, np.array(chi[key]), errors, limit or 1.0)
            axes.set_title(title)
    caption = (
        "After the whole storage time. A perfect memory has 1 at (I, I), which is the process "
        "fidelity, and 0 elsewhere; the rest of the diagonal is the chance of X, Y and Z errors."
    )
    if shots:
        origin = "roughly estimated" if guessed else f"from {len(repeats)} repeats"
        caption += (
            f" From {shots:,} shots a setting by linear inversion, so noise can make a chance "
            f"negative. Errors are one standard error of each complex entry, {origin}. "
            f"Grey entries are less than {_CLEAR} errors from zero."
        )
    return Picture(figure, caption)


def _rough_error(run: RunReader, shots: int) -> float:
    """The first format kept none for χ. A weak readout shows in those of the scores."""
    noise = [b.errors[0] * math.sqrt(b.shots or 0) for b in run.batches(role="confirm")]
    return float(max(0.5, 2 * max(noise, default=0.0)) / math.sqrt(shots))


def _matrix(axes: Axes, part: Floats, errors: Floats, limit: float) -> None:
    clear, edges = np.abs(part) > np.maximum(_CLEAR * errors, 1e-15), np.arange(5) - 0.5
    coloured = np.ma.masked_where(~clear | (np.arange(16).reshape(4, 4) == 0), part)
    axes.pcolormesh(edges, edges, coloured, cmap="PuOr_r", vmin=-2 * limit, vmax=2 * limit)
    for (row, column), value in np.ndenumerate(part):
        text = _entry(float(value), float(errors[row, column]), digits=2 if row or column else 6)
        look: dict[str, Any] = {"color": "black" if clear[row, column] else OTHER, "fontsize": 8}
        axes.text(column, row, text, ha="center", va="center", **look)
    axes.set_xticks(range(4), list("IXYZ"))
    axes.set_yticks(range(4), list("IXYZ"))
    axes.set(ylim=(3.5, -0.5))
    axes.grid(False)


def _entry(value: float, error: float, digits: int) -> str:
    if abs(value) < 1e-15:  # Rounding error.
        return "0"
    if error < 1e-15:
        return f"{value:.{digits}g}"
    decimals = max(-math.floor(math.log10(error / 2)), 0)
    return f"{value:z.{decimals}f}\n± {error:.{decimals}f}"
