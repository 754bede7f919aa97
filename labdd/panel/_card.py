"""The frame around each part of the panel, and the marks that its plots share."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from labdd._base.arrays import Floats
from labdd._results.report.course import Bars
from labdd._results.report.series import spaced
from labdd.panel._axes import Abscissa, Axis
from labdd.panel._qt import Qt, QtGui, QtWidgets, pg
from labdd.panel._scale import Scale
from labdd.panel._style import GREY, INK, Look, pen, plain_label

_MOST_MARKERS = 30


class Card(QtWidgets.QFrame):
    """A heading and a note above some content. It is white in a dark theme too, as paper is."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setStyleSheet(
            "#card {background: white; border: 1px solid #d0d0d0; border-radius: 4px}"
            f"#card > QLabel, #card > QCheckBox {{color: {INK}}} #card > #note {{color: {GREY}}}"
        )
        self.heading = heading = plain_label(title)
        heading.setStyleSheet("font-weight: bold")
        self.note = plain_label(wrap=True)
        self.note.setObjectName("note")
        self.header = QtWidgets.QHBoxLayout()
        self.header.addWidget(heading, 1)
        self.body = QtWidgets.QVBoxLayout(self)
        self.body.setContentsMargins(8, 5, 8, 4)
        self.body.setSpacing(2)
        self.body.addLayout(self.header)
        self.body.addWidget(self.note)
        self._shown: object = None

    def changed(self, *what: object) -> bool:
        """Whether `what` differs from last time. Nothing is drawn twice."""
        before, self._shown = self._shown, what
        return before != what


class TableCard(Card):
    def __init__(self, title: str, columns: Sequence[str]) -> None:
        super().__init__(title)
        self.note.hide()
        self.table = QtWidgets.QTableWidget(0, len(columns))
        self.table.setHorizontalHeaderLabels(columns)
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setStyleSheet(f"QTableWidget {{background: white; color: {INK}; border: none}}")
        self.table.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
        self.table.setShowGrid(False)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.body.addWidget(self.table, 1)

    def show_rows(self, rows: Sequence[Sequence[str]]) -> None:
        if self.changed(rows):
            self.table.setRowCount(len(rows))
            for k, row in enumerate(rows):
                for column, text in enumerate(row):
                    self.table.setItem(k, column, QtWidgets.QTableWidgetItem(text))
            self.table.resizeColumnsToContents()


class PlotCard(Card):
    def __init__(self, title: str, **axes: Any) -> None:
        super().__init__(title)
        self.x_axis, self.y_axis = Axis("bottom"), Axis("left")
        self.view = pg.PlotWidget(
            background="w",
            enableMenu=False,
            axisItems={"bottom": self.x_axis, "left": self.y_axis, **axes},
        )
        self.view.setMinimumSize(150, 90)
        self.view.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
        self.plot = self.view.getPlotItem()
        self.plot.layout.setContentsMargins(1, 8, 14, 1)  # Room for the outermost tick labels.
        self.body.addWidget(self.view, 1)
        self._abscissa: Abscissa | None = None

    def zoom(self) -> tuple[float, float] | None:
        """The part of the x axis that the user has zoomed to."""
        box = self.plot.getViewBox()
        return None if box.autoRangeEnabled()[0] else tuple(box.viewRange()[0])

    def set_abscissa(self, abscissa: Abscissa) -> None:
        if abscissa != self._abscissa:
            self._abscissa = abscissa
            self.x_axis.set_mode(whole=abscissa.column != "seconds")
            name_axis(self.x_axis, abscissa.label)
            self.plot.enableAutoRange()

    def add_curve(self) -> Any:
        curve = pg.PlotCurveItem(antialias=True)
        curve.setSegmentedLineMode("on")  # Qt takes very long over a thick, jagged path.
        self.plot.addItem(curve)
        return curve

    def add_extent(self) -> Any:
        """An unseen curve, whose points the automatic range keeps in view."""
        extent = pg.PlotCurveItem(pen=None)
        self.plot.addItem(extent)
        return extent

    def add_area(self) -> QtWidgets.QGraphicsPathItem:
        area = QtWidgets.QGraphicsPathItem()
        area.setPen(QtGui.QPen(Qt.PenStyle.NoPen))
        self.plot.addItem(area)
        return area

    def add_markers(self, **style: Any) -> Any:
        markers = pg.ScatterPlotItem(antialias=True, **style)
        self.plot.addItem(markers)
        return markers


class Trace:
    """A line with markers and error bars on some of its points."""

    def __init__(self, card: PlotCard, width: float, size: int = 6) -> None:
        self._width, self._size, self._plot = width, size, card.plot
        self.bars, self.line, self.markers = card.add_curve(), card.add_curve(), card.add_markers()
        self.limits = card.add_markers(symbol="t", size=11, pen=None)
        self._look: Look | None = None

    def draw(self, look: Look, x: Floats, y: Floats, low: Floats, high: Floats) -> None:
        if look != self._look:
            self._look = look
            self.line.setPen(pen(look.colour, self._width))
            self.bars.setPen(pen(look.colour))
            self.markers.setData(symbol=look.symbol, size=self._size, pen=None, brush=look.colour)
        self.line.setData(x, y)
        some = spaced(len(x), _MOST_MARKERS)
        self.markers.setData(x[some], y[some])
        draw_bars(self.bars, x[some], low[some], high[some])

    def draw_scores(self, look: Look, x: Floats, shown: Bars, scale: Scale) -> None:
        y, low = scale(shown.score), scale(shown.low)
        if scale.kind == "log":  # A bar that reaches nearly to zero must not stretch the axis.
            low = np.maximum(low, y - 1)
        self.draw(look, x, y, low, scale(shown.high))
        self.limits.setData(x[shown.limit], y[shown.limit], brush=look.colour)

    def remove(self) -> None:
        for item in (self.bars, self.line, self.markers, self.limits):
            self._plot.removeItem(item)


def draw_bars(curve: Any, x: Floats, low: Floats, high: Floats) -> None:
    curve.setData(np.repeat(x, 2), np.column_stack([low, high]).ravel(), connect="pairs")


def name_axis(axis: Any, text: str) -> None:
    if axis.labelText != (escaped := html.escape(text)):  # pyqtgraph reads labels as HTML.
        axis.setLabel(escaped, color=INK)
