"""Colours, pens and labels. Nothing here changes pyqtgraph's global options."""

from __future__ import annotations

import html
from typing import Any, NamedTuple

from labdd.panel._qt import Qt, QtGui, QtWidgets, pg

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"
INK, GREY, PALE = "#222222", "#666666", "#bbbbbb"


class Look(NamedTuple):
    """How a run is drawn. Its marker differs too, so that colour is never the only clue."""

    colour: str
    symbol: str
    glyph: str


def look(number: int) -> Look:
    colours = (BLUE, VERMILION, GREEN, PURPLE, ORANGE)
    markers = (("o", "●"), ("s", "■"), ("t1", "▲"), ("x", "✖"))
    return Look(colours[number % len(colours)], *markers[number % len(markers)])


def pen(colour: str, width: float = 1, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> Any:
    return pg.mkPen(colour, width=width, style=style)


def faint(colour: str, alpha: int = 50) -> QtGui.QColor:
    tinted = QtGui.QColor(colour)
    tinted.setAlpha(alpha)
    return tinted


def plain_label(text: str = "", *, wrap: bool = False) -> QtWidgets.QLabel:
    """Qt would otherwise guess at markup in a name from a study."""
    label = QtWidgets.QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setText(text)
    label.setWordWrap(wrap)
    if wrap:  # One long word must not widen the window.
        label.setMinimumWidth(1)
    return label


def legend_entry(glyph: str, colour: str, text: str) -> str:
    words = html.escape(text).replace(" ", "&nbsp;")
    return f'<span style="color: {colour}">{glyph}</span>&nbsp;{words}'


def button(text: str, action: Any) -> QtWidgets.QPushButton:
    made = QtWidgets.QPushButton(text)
    made.setAutoDefault(False)  # In a lab's dialog, Enter must not press one of ours.
    made.clicked.connect(action)
    return made
