"""Each known family's score against the spacing of its pulses."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from labdd._base.arrays import Floats
from labdd._results.report.course import LIMITS, bars
from labdd._results.report.scores import best_name
from labdd._results.report.spacings import spacing_curves, spacing_of
from labdd.panel._axes import time_unit
from labdd.panel._card import PlotCard, Trace, name_axis
from labdd.panel._qt import Qt, QtWidgets
from labdd.panel._scale import Scale
from labdd.panel._style import (
    BLUE,
    GREEN,
    INK,
    PALE,
    PURPLE,
    VERMILION,
    Look,
    legend_entry,
    pen,
    plain_label,
)
from labdd.panel._watch import Moment, Watch

_LOOKS = (Look(VERMILION, "s", "■"), Look(GREEN, "d", "◆"), Look(PURPLE, "o", "●"))
_BEST = "best three"


class Spacings(PlotCard):
    """The best few families, or the chosen one, stand out from the rest."""

    def __init__(self) -> None:
        super().__init__("Families")
        self.family = QtWidgets.QComboBox()
        self.header.addWidget(self.family)
        self.legend = plain_label(wrap=True)
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.body.addWidget(self.legend)
        self.others = self.add_markers(size=4, pen=None, brush=PALE)
        self.traces = [Trace(self, 1) for _ in _LOOKS][::-1]  # The best is painted last.
        self.found = self.add_markers(symbol="star", size=17, pen=pen(INK), brush=BLUE)
        self.x_axis.set_mode(Scale("log"))
        self._names: list[str] | None = None

    def show_run(self, watch: Watch) -> None:
        now = watch.now
        names = sorted({row.family for row in now.families})
        if names != self._names:
            self._names, chosen = names, self.family.currentText()
            self.family.clear()
            self.family.addItems([_BEST, *names])
            self.family.setCurrentText(chosen)
        if not self.changed(watch, now.families, now.outcome, self.family.currentText()):
            return
        slots = float(now.space.length * now.space.stretch * now.cycles)
        curves = spacing_curves(now.families, slots)
        for widget in (self.plot, self.legend, self.family):
            widget.setVisible(bool(curves))
        if curves:
            self._draw(now, curves, watch.facts.label)
            return
        surveying = now.alive and now.stages.done == 0
        nothing = "The survey is under way." if surveying else "No family was measured."
        self.note.setText(nothing)

    def _draw(self, now: Moment, curves: dict[str, Floats], label: str) -> None:
        every = np.concatenate(list(curves.values()))
        best = now.outcome.best if now.outcome.confirmed else None  # Or its score is a lucky one.
        spacing = now.winner and spacing_of(now.winner, now.timing)
        found = np.array([(spacing, best.score, best.error)] if best and spacing else [])
        found = found.reshape(-1, 3)
        name, unit = "the model's units" if now.timing else "slots", 1.0
        if now.timing and now.timing.in_seconds:
            name, unit = time_unit(every[:, 0].max())
        name_axis(self.x_axis, f"mean spacing of the pulses ({name})")
        name_axis(self.y_axis, label)
        _, scores, errors = np.concatenate([every, found]).T
        lows = bars(scores, errors, label).low
        scale = Scale.logarithmic(lows, np.zeros(len(lows)))
        if scale != self.y_axis.mapping:
            self.y_axis.set_mode(scale)
            self.plot.enableAutoRange()
        for markers, rows in ((self.others, every), (self.found, found)):
            markers.setData(
                np.log10(rows[:, 0] / unit), scale(bars(rows[:, 1], rows[:, 2], label).score)
            )
        chosen = self.family.currentText()
        shown = [chosen] if chosen in curves else list(curves)[: len(_LOOKS)]
        for trace, look, family in zip_longest(self.traces, _LOOKS, shown):
            x, y, error = curves.get(family, every[:0]).T
            trace.draw_scores(look, np.log10(x / unit), bars(y, error, label), scale)
        limits = any(len(trace.limits.data) for trace in self.traces)
        self.note.setText(f"The textbook sequences, at each spacing tried.{f' {LIMITS}' * limits}")
        entries = [(look.glyph, look.colour, its) for look, its in zip(_LOOKS, shown, strict=False)]
        entries += [("•", PALE, "the others")] * (len(curves) > len(shown))
        entries += [("★", BLUE, best_name(now.outcome))] * len(found)
        self.legend.setText(" &nbsp; ".join(legend_entry(*entry) for entry in entries))
