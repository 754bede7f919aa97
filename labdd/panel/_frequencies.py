"""Which gates the training set has at each position."""

from __future__ import annotations

import numpy as np

from labdd.panel._card import PlotCard, name_axis
from labdd.panel._qt import QtCore, pg
from labdd.panel._style import GREY, INK, pen
from labdd.panel._watch import Watch

_MOST_NAMES = 8


class Frequencies(PlotCard):
    def __init__(self) -> None:
        super().__init__("Gate frequencies")
        self.image = pg.ImageItem(axisOrder="row-major")
        self.plot.addItem(self.image)
        self.plot.invertY()
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.x_axis.set_mode(whole=True)
        name_axis(self.x_axis, "position")
        self._bar = bar = pg.ColorBarItem((0, 1), width=8, colorMap="viridis", interactive=False)
        bar.setImageItem(self.image, insert_in=self.plot)
        self.plot.layout.setContentsMargins(1, 8, 1, 1)
        bar.axis.setStyle(hideOverlappingLabels=False)
        bar.axis.setWidth(34)
        bar.axis.setPen(pen(GREY))
        bar.axis.setTextPen(pen(INK))

    def show_run(self, watch: Watch) -> None:
        names, shares = watch.now.space.names, watch.now.frequencies
        if not self.changed(names, shares):
            return
        self.plot.setVisible(bool(shares))
        self.note.setText(
            "Each gate's share of the best candidates." if shares else "No training set yet."
        )
        if shares:
            self.image.setImage(np.array(shares), autoLevels=False)
            top = next(top for top in (0.1, 0.2, 0.5, 1.0) if np.max(shares) <= top)
            self._bar.setLevels((0, top))
            self._bar.axis.setTicks([[(level, f"{level:g}") for level in (0, top / 2, top)]])
            area = QtCore.QRectF(0.5, -0.5, len(shares[0]), len(names))
            self.image.setRect(area)
            self.plot.setRange(area, padding=0)
            self.y_axis.setTicks([list(enumerate(names))[:: -(-len(names) // _MOST_NAMES)]])
