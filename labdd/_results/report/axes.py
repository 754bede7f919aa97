"""What the report's figures share: colours, a scale that suits the scores, and SVG."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from labdd._base.arrays import Floats
from labdd._record.reader import RunReader
from labdd._results.report.course import Bars
from labdd._study.values import format_time

WINNER, RIVAL, OTHER = "#0072b2", "#d55e00", "#6b7280"  # Apart for colour-blind eyes too.


class Picture(NamedTuple):
    """With no figure, the caption says why."""

    figure: Figure | None
    caption: str


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with matplotlib.style.context("default"), mpl.rc_context():
        mpl.rc("svg", fonttype="none", hashsalt="labdd")
        mpl.rc("axes.spines", top=False, right=False)
        mpl.rc("axes", grid=True, axisbelow=True, titlesize=10)
        mpl.rc("grid", color="#e5e7eb")
        mpl.rc("legend", frameon=False, fontsize=9)
        yield


def new_figure(height: float) -> Figure:
    return Figure(figsize=(9, height), layout="constrained")


def as_svg(figure: Figure) -> str:
    buffer = io.StringIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    text = buffer.getvalue()
    return text[text.index("<svg") :]


def score_label(run: RunReader) -> str:
    """A backend's label is text, and never a formula."""
    return str(run.meta("backend")["label"]).replace("$", r"\$")


def scale_scores(
    axes: Axes, which: Literal["x", "y"], scores: ArrayLike, errors: ArrayLike
) -> None:
    """Logarithmic where the scores span decades, but linear near zero so that none is hidden.

    Call it after plotting and labelling.
    """
    values, noise = np.asarray(scores, float), np.asarray(errors, float)
    top, bottom = values.max(), (values - noise).min()
    resolved = np.abs(values)[np.abs(values) > 1e-14 * abs(top)]  # The rest is rounding.
    floor = max(resolved.min(initial=abs(top)), noise.min())
    if top <= 20 * floor or values.min() < -10 * floor:
        return
    if bottom > 1e-14 * top:
        logarithmic(axes, which)
        return
    linear = 10.0 ** round(math.log10(2 * floor))
    set_scale = axes.set_xscale if which == "x" else axes.set_yscale
    set_scale("symlog", linthresh=linear, linscale=0.6)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(f"{axis.get_label_text()}\n(linear within ±{linear:g})")
    axes.set(**{f"{which}lim": (1.3 * min(bottom, 0) - 0.2 * linear, 1.5 * (values + noise).max())})


def draw_bars(axes: Axes, x: Floats, shown: Bars, **style: Any) -> None:
    axes.errorbar(x, shown.score, shown.high - shown.score, **style)
    if shown.limit.any():
        axes.plot(
            x[shown.limit],
            shown.score[shown.limit],
            "v",
            color=style["color"],
            ms=style.get("ms", 8) + 1,
            zorder=4,
        )


def scale_bars(axes: Axes, shown: Bars) -> None:
    """A bar that reaches nearly to zero runs off the plot, and does not stretch it."""
    if shown.low.min() <= 0:
        scale_scores(axes, "y", shown.score, shown.high - shown.score)
    elif shown.score.max() > 8 * shown.score.min():
        axes.set_ylim(max(shown.low.min(), shown.score.min() / 3) / 1.3, 1.3 * shown.high.max())
        logarithmic(axes, "y")
    else:
        axes.set_ylim(0, 1.1 * shown.high.max())


def logarithmic(axes: Axes, which: Literal["x", "y"]) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high < 500 * low:  # Too few decades to read by their ticks alone.
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits an axis this long, in seconds and by name."""
    number, name = format_time(seconds, 15).split()
    return (seconds / float(number) if seconds else 1.0), name
