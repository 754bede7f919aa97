"""The cards for the diagnosis: what it says, and the evidence for it."""

from __future__ import annotations

import re
from html import escape

import numpy as np

from labdd._record.diagnosis import Diagnosis
from labdd._results.report import diagnosis_words
from labdd.panel._card import Card, PlotCard, name_axis
from labdd.panel._qt import QtWidgets, pg
from labdd.panel._style import BLUE, GREY, INK, faint, pen


class Faults(Card):
    def __init__(self) -> None:
        super().__init__("Diagnosis")
        self.note.hide()
        self.text = QtWidgets.QTextEdit()
        self.text.setReadOnly(True)
        self.text.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
        self.text.setStyleSheet(f"QTextEdit {{background: white; color: {INK}; border: none}}")
        self.body.addWidget(self.text, 1)

    def show_diagnosis(self, found: Diagnosis) -> None:
        if not self.changed(found):
            return
        parts = [escape(found.floor_sentence)] * found.trusted
        parts += [
            f'• {escape(sentence)} <span style="color: {GREY}">{escape(advice)}</span>'
            for sentence, advice in diagnosis_words.lines(found)
        ]
        parts.append(escape(found.summary))
        page = "".join(f'<p style="margin: 0 0 3px">{p}</p>' for p in parts if p)
        self.text.setHtml(re.sub("`(.*?)`", r"<code>\1</code>", page))


class Evidence(PlotCard):
    def __init__(self) -> None:
        super().__init__("Evidence")
        self.note.setText("Scores that the model had not seen.")
        name_axis(self.x_axis, "predicted")
        name_axis(self.y_axis, "measured")
        self.plot.addItem(pg.InfiniteLine((0, 0), 45, pen(GREY)), ignoreBounds=True)
        self.plot.getViewBox().setLimits(yMin=0)
        self.points = self.add_markers(size=4, pen=None, brush=faint(BLUE, 150))

    def show_diagnosis(self, found: Diagnosis) -> None:
        if self.changed(found.evidence):
            self.points.setData(*np.reshape(found.evidence, (-1, 3)).T[:2])
