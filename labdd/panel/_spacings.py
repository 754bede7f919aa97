"""Each known family's score against the spacing of its pulses."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from labdd._base.arrays import Floats
from labdd._results.report.spacings import spacing_curves, spacing_of
from labdd._results.report.words import best_name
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
from labdd.panel._watch import Standing, Watch

_LOOKS = (Look(VERMILION, "s", "■"), Look(GREEN, "t1", "▲"), Look(PURPLE, "o", "●"))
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
            self._draw(now, curves)
            name_axis(self.y_axis, watch.facts.label)
        surveying = now.alive and now.stages.done == 0
        nothing = "The survey is under way." if surveying else "No family was measured."
        self.note.setText("At each spacing tried, for one storage time." if curves else nothing)

    def _draw(self, now: Standing, curves: dict[str, Floats]) -> None:
        every, best = np.concatenate(list(curves.values())), now.outcome.best
        spacing = now.winner and spacing_of(now.winner, now.timing)
        found = np.array([(spacing, best.score, best.error)] if best and spacing else [])
        found = found.reshape(-1, 3)
        name, unit = "the model's units" if now.timing else "slots", 1.0
        if now.timing and now.timing.in_seconds:
            name, unit = time_unit(every[:, 0].max())
        name_axis(self.x_axis, f"mean spacing of the pulses ({name})")
        scale = Scale.logarithmic(*np.concatenate([every, found]).T[1:])
        if scale != self.y_axis.mapping:
            self.y_axis.set_mode(scale)
            self.plot.enableAutoRange()
        for markers, rows in ((self.others, every), (self.found, found)):
            markers.setData(np.log10(rows[:, 0] / unit), scale(rows[:, 1]))
        chosen = self.family.currentText()
        shown = [chosen] if chosen in curves else list(curves)[: len(_LOOKS)]
        for trace, look, family in zip_longest(self.traces, _LOOKS, shown):
            x, y, error = curves.get(family, every[:0]).T
            trace.draw(look, np.log10(x / unit), scale(y), scale(y - error), scale(y + error))
        entries = [(look.glyph, look.colour, its) for look, its in zip(_LOOKS, shown, strict=False)]
        entries += [("•", PALE, "the others")] * (len(curves) > len(shown))
        entries += [("★", BLUE, best_name(now.outcome))] * len(found)
        self.legend.setText(" &nbsp; ".join(legend_entry(*entry) for entry in entries))
