"""The run's faults, warnings and other notes."""

from __future__ import annotations

import time

from labdd.panel._card import Card
from labdd.panel._qt import Qt, QtWidgets
from labdd.panel._style import INK
from labdd.panel._watch import MOST_EVENTS, Past, Watch


class Events(Card):
    def __init__(self) -> None:
        super().__init__("Events")
        self.log = QtWidgets.QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setMaximumBlockCount(MOST_EVENTS)
        self.log.setMinimumHeight(50)
        self.log.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
        self.log.setStyleSheet(f"QPlainTextEdit {{background: white; color: {INK}; border: none}}")
        self.body.addWidget(self.log, 1)
        self._past: Past | None = None
        self._last = 0
        # Qt keeps to the last line only if the log was there already, and on screen.
        self._following, self._bar = True, self.log.verticalScrollBar()
        self._bar.actionTriggered.connect(self._scrolled)
        self._bar.rangeChanged.connect(self._follow, Qt.ConnectionType.QueuedConnection)

    def _scrolled(self, *_: object) -> None:
        self._following = self._bar.sliderPosition() >= self._bar.maximum()

    def _follow(self, *_: object) -> None:
        if self._following:
            self._bar.setValue(self._bar.maximum())

    def show_run(self, watch: Watch) -> None:
        past = watch.past
        if past is not self._past:
            self._past, self._last, self._following = past, 0, True
            self.log.clear()
        if past.last_event > self._last:
            lines = [
                f"{time.strftime('%a %H:%M', time.localtime(event.time))}  "
                f"{'' if event.kind == 'info' else event.kind.upper() + ': '}{event.message}"
                for event in past.events
                if event.id > self._last
            ]
            self.log.appendPlainText("\n".join(lines))
            self._last = past.last_event
        cut = past.counts.total() > MOST_EVENTS
        self.note.setText(
            f"The last {MOST_EVENTS} of {past.counts.total():,}." if cut else "None so far."
        )
        self.note.setVisible(cut or not past.events)
