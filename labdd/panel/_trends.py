"""The two small plots against the run's course: the reference's drift, and the training loss."""

from __future__ import annotations

import numpy as np

from labdd._results.report.course import is_infidelity
from labdd._results.report.series import History, outline, visible
from labdd.panel._axes import Abscissa
from labdd.panel._card import PlotCard, Trace
from labdd.panel._style import Look
from labdd.panel._watch import Watch


class _Trend(PlotCard):
    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.trace = Trace(self, 1)
        self._extent = self.add_extent()

    def _draw(
        self, history: History, value: str, error: str | None, look: Look, abscissa: Abscissa
    ) -> None:
        self.set_abscissa(abscissa)
        if self.changed(history, len(history), look, abscissa, self.zoom()):
            x = abscissa.of(history)
            rows = outline(history[value], visible(x, self.zoom()))
            y, bar = history[value][rows], history[error][rows] if error else 0.0
            self.trace.draw(look, x[rows], y, y - bar, y + bar)
            # A constant would otherwise be drawn on a scale of ±0.5, whatever its size.
            self._extent.setData(np.repeat(x[rows][:1], 2), np.outer(y[:1], (0.99, 1.01)).ravel())
            self.plot.setVisible(bool(len(rows)) or self.zoom() is not None)


class Drift(_Trend):
    def __init__(self) -> None:
        super().__init__("Drift")
        self._lowest: float | None = None

    def show_run(self, watch: Watch, look: Look, abscissa: Abscissa) -> None:
        readings, reference = watch.past.readings, watch.past.reference
        self.note.setText(
            f"One sequence, {reference}, again and again." if len(readings) else "No reading yet."
        )
        if (lowest := 0 if is_infidelity(watch.facts.label) else -1e307) != self._lowest:
            self._lowest = lowest
            self.plot.getViewBox().setLimits(yMin=lowest)
        self._draw(readings, "score", "error", look, abscissa)


class Loss(_Trend):
    def __init__(self) -> None:
        super().__init__("The LSTM's training")
        self.note.setText("Its surprise at good sequences (cross-entropy). It falls as it learns.")

    def show_run(self, watch: Watch, look: Look, abscissa: Abscissa) -> None:
        generations = watch.past.progress.generations
        self._draw(generations, "loss", None, look, abscissa)
