"""Axes that read well: counts as 20 k, decades as 10⁻³, and names that never overlap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats
from labdd._results.report.series import History
from labdd.panel._qt import pg
from labdd.panel._scale import Scale
from labdd.panel._style import GREY, INK, pen

X_AXES = ("rounds", "evaluations", "shots", "time")
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
Ticks = list[tuple[float, list[float]]]


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits an axis this long, by name and in seconds."""
    return next((unit for unit in _UNITS if seconds >= unit[1]), _UNITS[-1])


class Abscissa(NamedTuple):
    """The x axis that the plots against a run's course share."""

    column: str
    label: str
    unit: float = 1.0

    @classmethod
    def choose(cls, name: str, seconds: float) -> Abscissa:
        if name != "time":
            return cls("round", "round") if name == "rounds" else cls(name, name)
        unit, size = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 180 else ("s", 1)
        return cls("seconds", f"running time ({unit})", size)

    def of(self, history: History) -> Floats:
        return history[self.column] / self.unit


class Axis(pg.AxisItem):  # type: ignore[misc]
    """Its coordinates are heights on a `Scale`. With `whole`, its ticks are integers."""

    mapping = Scale()
    whole = False

    def __init__(self, side: str) -> None:
        super().__init__(side, pen=pen(GREY), textPen=pen(INK), maxTickLength=4)
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTextLevel=0, hideOverlappingLabels=False)

    def set_mode(self, mapping: Scale | None = None, *, whole: bool = False) -> None:
        self.mapping, self.whole, self.picture = mapping or Scale(), whole, None
        self.update()

    def tickValues(self, low: float, high: float, size: float) -> Ticks:
        (low, high), mapping = sorted((low, high)), self.mapping
        room = max(size / (55 if self.orientation == "bottom" else 28), 2)
        if (
            mapping.kind == "linear"
            or high - low < 1
            or (mapping.kind == "signed" and high - low < 2)
        ):
            bottom, top = mapping.scores([low, high])
            return [(1.0, mapping(_round_values(bottom, top, room, self.whole)).tolist())]
        if (high - low) * 3 > min(room, 8):
            labelled = _round_values(max(low, -100), min(high, 100), room, True)
        else:
            labelled = self._in_each_decade(low, high, (1, 2, 5))
        minor = self._in_each_decade(low, high, range(1, 10)) if high - low < 8 else []
        return [(1.0, labelled), (0.1, minor)]

    def _in_each_decade(self, low: float, high: float, factors: Sequence[int]) -> list[float]:
        signed = self.mapping.kind == "signed"
        first, last = (1, max(-low, high)) if signed else (math.floor(low), high)
        heights = np.add.outer(np.arange(first, last + 1), np.log10(factors)).ravel()
        if signed:
            heights = np.concatenate([-heights[::-1], [0], heights])
        return [height for height in heights.tolist() if low <= height <= high]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        numbers = self.mapping.scores(values).tolist()
        sizes = [abs(number) for number in numbers if number] or [1.0]
        if self.mapping.kind != "linear" and (min(sizes) < 9e-5 or max(sizes) > 2e4):
            texts = list(map(_power, numbers))
        else:
            units = ((1e9, 1e9, " G"), (1e6, 1e6, " M"), (1e4, 1e3, " k"), (0, 1, ""))
            unit, suffix = next(unit[1:] for unit in units if max(sizes) >= unit[0])
            texts = [f"{number / unit:.7g}{suffix}" if number else "0" for number in numbers]
        return [text.replace("-", "−") for text in texts]


def _round_values(low: float, high: float, most: float, whole: bool) -> list[float]:
    """About `most` at the most, but two if at all possible: one tick gives no scale."""
    values: list[float] = []
    for count in (most, 2 * most, 3 * most):
        if high > low and len(values) < 2:
            least = max((high - low) / count, 1.0 if whole else 1e-305)
            decade = 10.0 ** math.floor(math.log10(least))
            step = next(decade * k for k in (1, 2, 5, 10) if decade * k >= least)
            values = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return values


def _power(value: float) -> str:
    digits, exponent = f"{value:.5e}".split("e")
    if int(exponent) == 0:
        return f"{value:g}"
    factor = {1.0: "", -1.0: "-"}.get(float(digits), f"{float(digits):g}×")
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPT)}"
