"""The table of the best sequences."""

from __future__ import annotations

from typing import NamedTuple

from labdd._record.rows import Scored
from labdd._results.report.playing import cycle_text
from labdd._results.report.scores import best_name, score_text
from labdd._sequences.families import Member
from labdd.panel._card import Card
from labdd.panel._qt import Qt, QtGui, QtWidgets
from labdd.panel._style import BLUE, INK, button
from labdd.panel._watch import Moment, Watch


class _Row(NamedTuple):
    name: str
    scored: Scored
    member: Member
    confirmed: bool = False
    recommended: bool = False


class Leaders(Card):
    """The selection stays on the sequence that the user chose, or else on the recommendation."""

    def __init__(self) -> None:
        super().__init__("Best sequences")
        self.copy = button("Copy", self._copy)
        self.header.addWidget(self.copy)
        self.table = table = QtWidgets.QTreeWidget()
        table.setHeaderLabels(["", "score", "whole cycle"])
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
        self._picked: Member | None = None

    def show_run(self, watch: Watch) -> None:
        rows = _rows(watch.now)
        if not self.changed(rows, watch.now.noisy, watch.now.kept_state):
            return
        self._rows, table = rows, self.table
        table.blockSignals(True)
        while table.topLevelItemCount() > len(rows):
            table.takeTopLevelItem(len(rows))
        for position, row in enumerate(rows):
            self._fill(table.topLevelItem(position) or QtWidgets.QTreeWidgetItem(table), row)
        same = (k for k, row in enumerate(rows) if row.member == self._picked)
        if item := table.topLevelItem(next(same, 0)):
            table.setAutoScroll(False)  # The user may be reading further down.
            table.setCurrentItem(item)
            table.setAutoScroll(True)
        table.blockSignals(False)
        for column in (0, 1):
            table.resizeColumnToContents(column)
            table.setColumnWidth(column, table.columnWidth(column) + 8)
        self.copy.setEnabled(bool(rows))
        if not watch.now.kept_state:
            self.note.setText("None of these kept the state.")
        elif not watch.now.noisy:
            self.note.setText("Exact scores." if watch.now.leaders else "No candidate yet.")
        elif watch.now.final:
            self.note.setText("Measured on fresh shots. ▶ is the one to play.")
        else:
            self.note.setText("The search's best joins once fresh shots have confirmed it.")

    def _fill(self, item: QtWidgets.QTreeWidgetItem, row: _Row) -> None:
        font = self.table.font()
        font.setBold(row.confirmed)
        name = f"▶ {row.name}" if row.recommended else row.name
        for column, text in enumerate((name, score_text(row.scored), cycle_text(row.member))):
            item.setText(column, text)
            item.setFont(column, self._fixed if column == 2 else font)

    def selected(self) -> tuple[str, Member] | None:
        """The selected sequence, with a heading for it."""
        if (row := self._current()) is None:
            return None
        name = f"candidate {row.name}" if row.name.isdecimal() else row.name
        return f"Pulses: {name}{', recommended' * row.recommended}", row.member

    def _current(self) -> _Row | None:
        position = self.table.currentIndex().row()
        return self._rows[position] if 0 <= position < len(self._rows) else None

    def _remember(self) -> None:
        self._picked = row.member if (row := self._current()) else None

    def _copy(self) -> None:
        if row := self._current():
            QtWidgets.QApplication.clipboard().setText(cycle_text(row.member))


def _rows(now: Moment) -> list[_Row]:
    """The recommendation first. A noisy search's leaders owe their places to luck, and stay out."""
    outcome, rows = now.outcome, []
    if outcome.baseline and now.rival:
        rows.append(_Row(now.rival.family, outcome.baseline, now.rival, now.final))
    if outcome.best and now.winner and outcome.confirmed:
        name = best_name(outcome).replace("search's winner", "winner")
        rows.append(_Row(name, outcome.best, now.winner, now.final))
    if now.pick and now.recommended and now.pick not in [row.member for row in rows]:
        scored = Scored("", now.recommended.score, now.recommended.error)
        rows += [_Row(now.pick.family or "earlier run's", scored, now.pick, True)] * now.final
    rows = [
        row._replace(recommended=now.kept_state and row.member == now.pick)
        for row in sorted(rows, key=lambda row: row.member != now.pick)
    ]
    for rank, leader in enumerate([] if now.noisy else now.leaders, start=1):
        if not outcome.best or leader.sequence != outcome.best.sequence:
            indices = tuple(now.space.parse(leader.sequence).tolist())
            rows.append(_Row(str(rank), leader, Member("", now.space, indices, now.cycles)))
    return rows
