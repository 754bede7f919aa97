"""The evidence for the diagnosis."""

from __future__ import annotations

import numpy as np

from labdd._record.reader import RunReader
from labdd._results.report.axes import OTHER, WINNER, Picture, new_figure, score_label


def evidence(run: RunReader) -> Picture | None:
    found = run.diagnosis()
    if found is None or not found.evidence:
        return None
    predicted, measured, errors = np.array(found.evidence).T
    figure = new_figure(3.6)
    whole, near = figure.subplots(1, 2)
    # The good sequences decide the recommendation, and crowd into a corner of the whole plot.
    best = predicted <= np.quantile(predicted, 0.3)
    for axes, rows, title in ((whole, slice(None), "all"), (near, best, "the best predicted")):
        axes.errorbar(
            *(predicted[rows], measured[rows], errors[rows]),
            fmt=".",
            color=WINNER,
            markersize=4,
            elinewidth=0.4,
            alpha=0.6,
        )
        axes.axline((predicted.min(),) * 2, slope=1, color=OTHER, linewidth=1)
        axes.set(title=title, xlabel=f"predicted {score_label(run)}", ylim=(0, None))
    whole.set_ylabel("measured")
    caption = (
        f"The model predicted these {len(predicted):,} scores before it had seen them. Where it is "
        "right, a point lies on the line, within its bar of one standard error."
    )
    if below := int((measured < 0).sum()):
        caption += f" Shot noise took {below} of them below zero, and off the plot."
    return Picture(figure, caption)
