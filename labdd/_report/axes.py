"""What the report's figures share: colours, a scale that suits the scores, and SVG."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from labdd._run.reader import RunReader
from labdd._study.values import format_time

WINNER, RIVAL, OTHER = "#0072b2", "#d55e00", "#6b7280"  # Apart for colour-blind eyes too.


class Picture(NamedTuple):
    figure: Figure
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

    Call it after plotting.
    """
    values, noise = np.asarray(scores, float), np.asarray(errors, float)
    top, set_scale = values.max(), axes.set_xscale if which == "x" else axes.set_yscale
    resolved = np.abs(values)[np.abs(values) > 1e-14 * abs(top)]  # The rest is rounding.
    floor = max(resolved.min(initial=abs(top)), noise.min())
    if top <= 20 * floor or values.min() < -10 * floor:
        return
    if (values - noise).min() > 1e-14 * top:
        set_scale("log")
        if top < 300 * values.min():  # Too few decades to read by their ticks alone.
            axis = axes.xaxis if which == "x" else axes.yaxis
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        return
    linear = 10.0 ** math.ceil(math.log10(floor))
    set_scale("symlog", linthresh=linear, linscale=0.6)
    set_limits = axes.set_xlim if which == "x" else axes.set_ylim
    set_limits(min((values - noise).min(), 0) * 1.3 - 0.2 * linear, 1.5 * (values + noise).max())


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits an axis this long, in seconds and by name."""
    number, name = format_time(seconds, 15).split()
    return (seconds / float(number) if seconds else 1.0), name
