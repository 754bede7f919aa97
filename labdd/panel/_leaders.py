"""The table of the best sequences."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from labdd._arrays import Integers
from labdd._record.rows import Baseline, Scored
from labdd._report.words import score_text
from labdd._sequences.gates import GATE_NAME, named_gate
from labdd._sequences.space import SequenceSpace
from labdd.panel._card import Card
from labdd.panel._qt import Qt, QtGui, QtWidgets
from labdd.panel._style import BLUE, INK, button
from labdd.panel._watch import Standing, Watch


class _Row(NamedTuple):
    name: str
    scored: Scored
    confirmed: bool = False


class Leaders(Card):
    """The selection stays on the sequence that the user chose, or else on the search's best."""

    def __init__(self) -> None:
        super().__init__("Best sequences")
        self.copy = button("Copy", self._copy)
        self.header.addWidget(self.copy)
        self.table = table = QtWidgets.QTreeWidget()
        table.setHeaderLabels(["", "score", "sequence"])
        table.setRootIsDecorated(False)
        table.setUniformRowHeights(True)
        table.setMinimumHeight(70)
        table.setSizePolicy(*[QtWidgets.QSizePolicy.Policy.Ignored] * 2)
        table.setStyleSheet(
            f"QTreeWidget {{background: white; color: {INK}; border: none; "
            f"selection-background-color: {BLUE}; selection-color: white}}"
        )
        table.itemSelectionChanged.connect(self._remember)
        # Qt 5 has this class among its widgets.
        shortcut_type = getattr(QtWidgets, "QShortcut", None) or QtGui.QShortcut
        shortcut = shortcut_type(QtGui.QKeySequence.StandardKey.Copy, table)
        shortcut.setContext(Qt.ShortcutContext.WidgetShortcut)
        shortcut.activated.connect(self._copy)
        self.body.addWidget(table, 1)
        self._fixed = QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.SystemFont.FixedFont)
        self._fixed.setStyleHint(QtGui.QFont.StyleHint.Monospace)
        self._rows: list[_Row] = []
        self._picked: _Row | None = None

    def show_run(self, watch: Watch) -> None:
        rows = _rows(watch.now)
        if not self.changed(rows, watch.now.noisy):
            return
        self._rows, table = rows, self.table
        table.blockSignals(True)
        while table.topLevelItemCount() > len(rows):
            table.takeTopLevelItem(len(rows))
        for position, row in enumerate(rows):
            self._fill(table.topLevelItem(position) or QtWidgets.QTreeWidgetItem(table), row)
        same = (k for k, row in enumerate(rows) if self._picked and _same(row, self._picked))
        found = (k for k, row in enumerate(rows) if not isinstance(row.scored, Baseline))
        if item := table.topLevelItem(next(same, next(found, 0))):
            table.setAutoScroll(False)  # The user may be reading further down.
            table.setCurrentItem(item)
            table.setAutoScroll(True)
        table.blockSignals(False)
        for column in (0, 1):
            table.resizeColumnToContents(column)
            table.setColumnWidth(column, table.columnWidth(column) + 8)
        self.copy.setEnabled(bool(rows))
        if not watch.now.noisy:
            self.note.setText("Exact scores." if watch.now.leaders else "No candidate yet.")
        elif watch.now.final:
            self.note.setText("Bold: confirmed on fresh shots. Luck flatters the others.")
        else:
            self.note.setText("Search scores, not yet confirmed: luck flatters them.")

    def _fill(self, item: QtWidgets.QTreeWidgetItem, row: _Row) -> None:
        font = self.table.font()
        font.setBold(row.confirmed)
        for column, text in enumerate((row.name, score_text(row.scored), row.scored.sequence)):
            item.setText(column, text)
            item.setFont(column, self._fixed if column == 2 else font)

    def selected(self, space: SequenceSpace) -> tuple[SequenceSpace, Integers] | None:
        """The selected sequence, and the space that it lies in. `space` is the run's."""
        if (row := self._current()) is None:
            return None
        if isinstance(row.scored, Baseline):
            space = _space_of(row.scored, space)
        return space, space.parse(row.scored.sequence)

    def _current(self) -> _Row | None:
        position = self.table.currentIndex().row()
        return self._rows[position] if 0 <= position < len(self._rows) else None

    def _remember(self) -> None:
        self._picked = self._current()

    def _copy(self) -> None:
        if row := self._current():
            QtWidgets.QApplication.clipboard().setText(row.scored.sequence)


def _rows(now: Standing) -> list[_Row]:
    rows = [_Row(str(rank), leader) for rank, leader in enumerate(now.leaders, start=1)]
    best, baseline = now.outcome.best, now.outcome.baseline
    rival = [_Row(baseline.family, baseline, now.final)] if baseline else []
    if now.final and best:
        return [_Row("winner", best, True), *rival, *rows]
    return [*rival, *rows]


def _same(one: _Row, other: _Row) -> bool:
    return (type(one.scored), one.scored.sequence) == (type(other.scored), other.scored.sequence)


def _space_of(baseline: Baseline, searched: SequenceSpace) -> SequenceSpace:
    """A family may use other gates, and spread another number of slots over the cycle."""
    names = sorted({match[0] for match in GATE_NAME.finditer(baseline.sequence)})
    stretch = Fraction(searched.length, baseline.slots)
    return SequenceSpace(map(named_gate, names), baseline.slots, baseline.mirror, stretch=stretch)
