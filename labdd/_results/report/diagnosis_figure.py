"""The evidence for the diagnosis."""

from __future__ import annotations

from typing import Any

import numpy as np

from labdd._base.arrays import Floats
from labdd._record.reader import RunReader
from labdd._results.report.axes import OTHER, WINNER, Picture, new_figure, score_label

_GROUPS = 5


def evidence(run: RunReader) -> Picture | None:
    found = run.diagnosis()
    if found is None or not found.evidence:
        return None
    predicted, measured, errors = np.array(found.evidence).T
    figure = new_figure(3.6)
    whole, near = figure.subplots(1, 2)
    look: dict[str, Any] = {"color": WINNER, "markersize": 4}
    whole.errorbar(predicted, measured, errors, fmt=".", elinewidth=0.4, alpha=0.6, **look)
    near.errorbar(*_best_in_groups(predicted, measured, errors), fmt="o", **look)
    for axes, title in ((whole, "each score"), (near, "the best third, averaged in groups")):
        axes.axline((0, 0), slope=1, color=OTHER, linewidth=1)
        axes.set(title=title, xlabel=f"predicted {score_label(run)}", ylim=(0, None))
        axes.locator_params(axis="x", nbins=5)
    whole.set_ylabel("measured")
    caption = (
        f"The model predicted these {len(predicted):,} scores before it had seen them. Where it is "
        "right, a point lies on the line, within its bar of one standard error."
    )
    if below := int((measured < 0).sum()):
        caption += f" Shot noise took {below} of them below zero. Those count in the averages."
    return Picture(figure, caption)


def _best_in_groups(predicted: Floats, measured: Floats, errors: Floats) -> Floats:
    """The good sequences decide the recommendation, and one by one they are lost in shot noise."""
    best = np.argsort(predicted)[: len(predicted) // 3 + 1]
    groups = np.array_split(best, min(_GROUPS, len(best)))
    means = [
        (predicted[rows].mean(), measured[rows].mean(), np.linalg.norm(errors[rows]) / len(rows))
        for rows in groups
    ]
    return np.array(means).T
