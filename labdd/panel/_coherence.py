"""The cards for a measurement of coherence: T2 against the pulses, the spectrum, and the decays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from labdd._record.findings import Findings
from labdd._results.report import coherence_words as words
from labdd.panel._card import PlotCard, TableCard, draw_bars, name_axis
from labdd.panel._qt import QtWidgets
from labdd.panel._scale import Scale
from labdd.panel._style import BLUE, GREY, VERMILION, legend_entry, look, pen


class _Plot(PlotCard):
    """Its x axis is logarithmic. Findings change a few times in a run, so it draws them afresh."""

    def __init__(self, title: str, x: str, y: str, scale: Scale) -> None:
        super().__init__(title)
        self._scale = scale
        self.x_axis.set_mode(Scale("log"))
        self.y_axis.set_mode(scale)
        name_axis(self.x_axis, x)
        name_axis(self.y_axis, y)
        self.legend = QtWidgets.QLabel()
        self.legend.setWordWrap(True)
        self.body.insertWidget(2, self.legend)
        self._entries: list[str] = []

    def _clear(self, note: str) -> None:
        self.plot.clear()
        self.plot.setVisible(False)
        self.note.setText(note)
        self._entries = []
        self.legend.clear()

    def _points(self, rows: Sequence[Any], name: str, colour: str, symbol: str, glyph: str) -> None:
        """`rows` hold x, y and y's error."""
        if rows:
            x, y, errors = np.array(rows, float).T
            style = {"symbol": symbol, "size": 6, "pen": None, "brush": colour}
            self.add_markers(**style).setData(np.log10(x), self._scale(y))
            bars = self.add_curve()
            bars.setPen(pen(colour))
            draw_bars(bars, np.log10(x), self._scale(y - errors), self._scale(y + errors))
            self._entries.append(legend_entry(glyph, colour, name))
            self.legend.setText(" &nbsp; ".join(self._entries))
            self.plot.setVisible(True)


class Times(_Plot):
    def __init__(self) -> None:
        super().__init__("T2 against the number of pulses", "pulses", "T2 (s)", Scale("log"))

    def show_findings(self, found: Findings) -> None:
        if self.changed(found.times):
            timed = [row for row in found.times if row.time and row.pulses]
            self._clear("The time to 1/e." if timed else "No T2 so far.")
            for k, name in enumerate(dict.fromkeys(row.name for row in timed)):
                rows = [(row.pulses, row.time, row.error) for row in timed if row.name == name]
                self._points(rows, name, *look(k))


class Spectrum(_Plot):
    def __init__(self) -> None:
        super().__init__("Noise spectrum", "frequency (Hz)", "S (Hz²/Hz)", Scale("log"))

    def show_findings(self, found: Findings) -> None:
        if self.changed(found.spectrum):
            rows = found.spectrum
            self._clear(f"{words.band(found)}." if rows else "Not measured so far.")
            self._points([row[:3] for row in rows if row.density], "measured", BLUE, "o", "●")
            for note, colour in (("shot noise", GREY), ("pulse errors", VERMILION)):
                bounds = [(row.frequency, row.upper_bound, 0) for row in rows if row.note == note]
                self._points(bounds, f"upper bound: {note}", colour, "t", "▼")


class Decays(_Plot):
    def __init__(self) -> None:
        super().__init__("Decays", "duration (s)", "Bloch vector", Scale())

    def show_findings(self, found: Findings) -> None:
        if self.changed(found.curves):
            self._clear("Along z for T1, and across z for the rest.")
            for k, row in enumerate(found.curves):
                self._points(row.points, row.label, *look(k))
                if row.fit:
                    x, y = np.transpose(row.fit)
                    self.add_curve().setData(np.log10(x), y, pen=pen(look(k).colour))


class Lifetimes(TableCard):
    def __init__(self) -> None:
        super().__init__("Times", words.COLUMNS)

    def show_findings(self, found: Findings) -> None:
        self.show_rows(words.table(found))
