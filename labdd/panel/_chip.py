"""The cards for a chip: its map, and its qubits' table."""

from __future__ import annotations

import numpy as np

from labdd._record.chip import ChipFindings
from labdd._results.report import chip_words
from labdd._results.report.chip_layout import link, positions
from labdd.panel._card import PlotCard, TableCard
from labdd.panel._qt import Qt, pg
from labdd.panel._style import GREY, INK, PALE, VERMILION, pen

_DIAMETER = 0.55  # Coupled qubits are 1 apart.


class ChipMap(PlotCard):
    """A chip's findings change once a round, so it draws them afresh."""

    def __init__(self) -> None:
        super().__init__("The chip")
        for side in ("left", "bottom"):
            self.plot.hideAxis(side)
        self.plot.setAspectLocked()
        self.plot.layout.setContentsMargins(1, 8, 1, 8)  # Room for the colour bar's ends.
        self._colours = pg.colormap.get("viridis")
        self._bar = pg.ColorBarItem((0, 1), width=10, colorMap=self._colours, interactive=False)
        self._bar.axis.setTextPen(pen(INK))
        self._bar.axis.setWidth(50)
        self.plot.layout.addItem(self._bar, 2, 5)

    def show_chip(self, chip: ChipFindings) -> None:
        if not self.changed(chip.qubits, chip.pairs):
            return
        self.plot.clear()
        places, pairs = positions(chip), chip_words.resolved(chip)
        couplers = np.reshape([places[qubit] for pair in chip.coupling for qubit in pair], (-1, 2))
        dotted = pen(PALE, 1, Qt.PenStyle.DotLine)
        self.add_curve().setData(*couplers.T, connect="pairs", pen=dotted)
        for pair in pairs:
            line = pen(GREY if pair.coupled else VERMILION, 1 + 6 * abs(pair.zz / pairs[0].zz))
            self.add_curve().setData(*link(pair, places).T, pen=line)
        top = max([row.score or 0 for row in chip.qubits] + [1e-6])
        self._bar.setLevels((0, top))
        self._bar.setVisible(any(row.score is not None for row in chip.qubits))
        shares = [None if row.score is None else max(row.score, 0) / top for row in chip.qubits]
        self.qubits = self.add_markers(size=_DIAMETER, pxMode=False, pen=pen(GREY))
        self.qubits.setData(
            *np.reshape(list(places.values()), (-1, 2)).T,
            brush=["w" if share is None else self._colours[share] for share in shares],
        )
        for (qubit, place), share in zip(places.items(), shares, strict=True):
            dark = share is not None and share < 0.6
            label = pg.TextItem(str(qubit), "w" if dark else "k", anchor=(0.5, 0.5))
            label.setScale(1 if len(places) < 40 else 0.6)
            label.setPos(*place)
            self.plot.addItem(label)
        note = "A qubit's colour is its process infidelity; a white one has no score."
        if pairs:
            note += (
                f" A line's width is the pair's ZZ, up to {chip_words.zz_text(pairs[0])}."
                " Orange arcs are pairs that the coupling map lacks."
            )
        self.note.setText(note)


class Qubits(TableCard):
    def __init__(self) -> None:
        super().__init__("Qubits", chip_words.QUBIT_COLUMNS)

    def show_chip(self, chip: ChipFindings) -> None:
        self.show_rows(chip_words.qubit_table(chip))


class Pairs(TableCard):
    def __init__(self) -> None:
        super().__init__("Crosstalk", chip_words.PAIR_COLUMNS)

    def show_chip(self, chip: ChipFindings) -> None:
        self.show_rows(chip_words.pair_table(chip))
