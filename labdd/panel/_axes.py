"""Axes that read well: counts as 20 k, decades as 10⁻³, and names that never overlap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from labdd._arrays import Floats
from labdd.panel._qt import Qt, QtCore, QtGui, pg
from labdd.panel._series import History
from labdd.panel._style import GREY, INK, PALE, pen

X_AXES = ("evaluations", "shots", "generations", "time")
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
Ticks = list[tuple[float, list[float]]]


class Abscissa(NamedTuple):
    """The x axis that the plots against a run's course share."""

    column: str
    label: str
    unit: float = 1.0

    @classmethod
    def choose(cls, name: str, seconds: float) -> Abscissa:
        if name != "time":
            return cls("generation", "generation") if name == "generations" else cls(name, name)
        unit, size = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 180 else ("s", 1)
        return cls("seconds", f"running time ({unit})", size)

    def of(self, history: History) -> Floats:
        return history[self.column] / self.unit


class Axis(pg.AxisItem):  # type: ignore[misc]
    """With `decades`, its coordinates are logarithms. With `whole`, its ticks are integers."""

    decades = False
    whole = False

    def __init__(self, side: str) -> None:
        super().__init__(side, pen=pen(GREY), textPen=pen(INK), maxTickLength=4)
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTextLevel=0, hideOverlappingLabels=False)

    def set_mode(self, *, decades: bool = False, whole: bool = False) -> None:
        if (decades, whole) != (self.decades, self.whole):
            self.decades, self.whole, self.picture = decades, whole, None
            self.update()

    def tickValues(self, low: float, high: float, size: float) -> Ticks:
        low, high = sorted((low, high))
        room = max(size / (55 if self.orientation == "bottom" else 28), 2)
        if not self.decades:
            return [(1.0, _round_values(low, high, room, self.whole))]
        low, high = max(low, -300), min(high, 300)
        if high - low < 1:
            return [(1.0, np.log10(_round_values(10**low, 10**high, room, False)).tolist())]
        if (high - low) * 3 > min(room, 8):
            labelled = _round_values(low, high, room, True)
        else:
            labelled = _in_each_decade(low, high, (1, 2, 5))
        minor = _in_each_decade(low, high, range(1, 10)) if high - low < 8 else []
        return [(1.0, labelled), (0.1, minor)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        if self.decades:
            powers = min(values, default=0) < -3.01 or max(values, default=0) > 4
            return [_power(10**v) if powers else f"{10**v:.6g}" for v in values]
        largest = max(map(abs, values), default=0)
        units = ((1e9, 1e9, " G"), (1e6, 1e6, " M"), (1e4, 1e3, " k"), (0, 1, ""))
        unit, suffix = next(unit[1:] for unit in units if largest >= unit[0])
        return [f"{v / unit:.7g}{suffix}".replace("-", "−") if v else "0" for v in values]


def _round_values(low: float, high: float, most: float, whole: bool) -> list[float]:
    if not high > low:
        return []
    least = max((high - low) / most, 1.0 if whole else 1e-305)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * k for k in (1, 2, 5, 10) if decade * k >= least)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _in_each_decade(low: float, high: float, factors: Sequence[int]) -> list[float]:
    decades = np.arange(math.floor(low), math.ceil(high) + 1)
    return [v for v in np.add.outer(decades, np.log10(factors)).flat if low <= v <= high]


def _power(value: float) -> str:
    digits, exponent = f"{value:.5e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×"
    if int(exponent) == 0:
        return f"{value:g}"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPT)}"


class Margin(pg.AxisItem):  # type: ignore[misc]
    """Names for levels, to the right of a plot, each joined to its level by a line."""

    def __init__(self) -> None:
        self.names: list[tuple[float, str]] = []
        super().__init__("right")

    def set_names(self, names: Sequence[tuple[float, str]]) -> None:
        self.names = sorted(names, key=lambda name: -name[0])
        metrics = QtGui.QFontMetrics(self.font())
        self.setWidth(max((metrics.horizontalAdvance(text) + 20 for _, text in names), default=12))
        self.update()

    def places(self) -> list[tuple[float, float, str]]:
        """For each name in view: the pixel row of its level, that of its text, and the text."""
        (low, high), height = self.range, self.size().height()
        shown = [
            ((high - y) / (high - low) * height, text) for y, text in self.names if low < y < high
        ]
        line = QtGui.QFontMetrics(self.font()).height()
        rows: list[float] = []
        for level, _ in shown:
            rows.append(max(level, rows[-1] + line if rows else line / 2))
        for k in range(len(rows)):  # What ran off the bottom pushes the others back up.
            rows[k] = min(rows[k], height - line * (len(rows) - k - 0.5))
        return [(level, row, text) for (level, text), row in zip(shown, rows, strict=True)]

    def paint(self, painter: QtGui.QPainter, *_: Any) -> None:
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.setFont(self.font())
        for level, row, text in self.places():
            painter.setPen(pen(PALE))
            painter.drawLine(QtCore.QLineF(0, level, 12, row))
            painter.setPen(pen(INK))
            box = QtCore.QRectF(15, row - 20, self.size().width(), 40)
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)
