"""The whole panel: its parts, the runs that it watches, and the timer that refreshes them."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from labdd._base.errors import InputError
from labdd.panel import _dialogs
from labdd.panel._axes import Abscissa
from labdd.panel._chip import ChipMap, Pairs, Qubits
from labdd.panel._coherence import Decays, Lifetimes, Spectrum, Times
from labdd.panel._controls import Controls
from labdd.panel._convergence import Convergence
from labdd.panel._diagnosis import Evidence, Faults
from labdd.panel._events import Events
from labdd.panel._frequencies import Frequencies
from labdd.panel._leaders import Leaders
from labdd.panel._pulses import Pulses
from labdd.panel._qt import Qt, QtCore, QtGui, QtWidgets
from labdd.panel._spacings import Spacings
from labdd.panel._status import Status
from labdd.panel._style import button, look, plain_label
from labdd.panel._trends import Drift, Loss
from labdd.panel._watch import Watch

PathLike = str | os.PathLike[str]
Shares = dict[QtWidgets.QWidget, int]
_INTERVAL = 300  # Milliseconds.


class Panel(QtWidgets.QWidget):
    """A live view of the runs in `directories`, which it only reads. Use it on the GUI thread.

    What every run would play is drawn. The other parts and the buttons are for the chosen run.
    """

    def __init__(self, *directories: PathLike, parent: QtWidgets.QWidget | None = None) -> None:
        super().__init__(parent)
        self._runs: dict[Watch, int] = {}  # Each with the number of its look.
        self._chooser = QtWidgets.QComboBox()
        self._chooser.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self._chooser.setMaximumWidth(400)
        self._controls, self._status, self._events = Controls(), Status(), Events()
        self._convergence, self._leaders, self._pulses = Convergence(), Leaders(), Pulses()
        self._drift, self._loss, self._frequencies = Drift(), Loss(), Frequencies()
        self._coherence = (Times(), Spectrum(), Decays(), Lifetimes())
        self._chip = (ChipMap(), Qubits(), Pairs())
        self._spacings, self._diagnosis = Spacings(), (Faults(), Evidence())
        self._times = QtWidgets.QComboBox()
        self._times.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self._open = button("Open run…", self._ask_for_run)
        self._close = button("Remove from view", self._remove_chosen)
        self._save = button("Save picture…", self._ask_for_picture)
        self._lay_out()

        self._chooser.activated.connect(self._draw)
        self._times.activated.connect(self._show_time)
        self._convergence.against.currentIndexChanged.connect(self._draw)
        self._convergence.logarithmic.toggled.connect(self._draw)
        self._spacings.family.activated.connect(self._draw)
        self._leaders.table.itemSelectionChanged.connect(self._draw)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        for directory in directories:
            self._add(directory)
        self._choose(0)

    def open_run(self, directory: PathLike) -> None:
        """Add a run and choose it. Raises `labdd.InputError` if the directory holds none."""
        self._choose(self._add(directory))

    def save_picture(self, path: PathLike) -> None:
        """Save the panel as it looks now, in the format that the suffix names."""
        path = Path(path)
        if path.suffix.lower() not in (".png", ".jpg", ".jpeg"):
            raise InputError(f"{path} cannot hold a picture. End its name with .png or .jpg.")
        if not self.grab().save(str(path)):
            raise InputError(f"{path} cannot be written. Check that its folder exists.")

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(1280, 800)

    def showEvent(self, event: QtGui.QShowEvent) -> None:
        self._refresh()
        self._timer.start(_INTERVAL)

    def hideEvent(self, event: QtGui.QHideEvent) -> None:
        self._timer.stop()

    def _lay_out(self) -> None:
        bar = QtWidgets.QHBoxLayout()
        bar.addWidget(self._chooser)
        bar.addWidget(self._times)
        bar.addWidget(self._controls)
        bar.addWidget(self._status.stages, 1)
        for widget in (self._open, self._close, self._save):
            bar.addWidget(widget)
        across, down = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
        self._sequences = _split(down, {self._leaders: 5, self._pulses: 6})
        times, spectrum, decays, table = self._coherence
        (chip, qubits, pairs), (faults, evidence) = self._chip, self._diagnosis
        search: Shares = {self._convergence: 6, self._spacings: 5, self._sequences: 6}
        upper = _split(across, {**search, times: 4, spectrum: 6, decays: 6, chip: 11})
        small: Shares = {faults: 13, evidence: 5, self._drift: 5, self._loss: 4}
        small |= {self._frequencies: 5, table: 14, qubits: 10, pairs: 7, self._events: 6}
        self._parts = [*search, *self._coherence, chip, *small]
        self._cards = _split(down, {upper: 13, _split(across, small): 7})
        self._empty = plain_label("No run is open.")
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        column = QtWidgets.QVBoxLayout(self)
        column.addLayout(bar)
        column.addWidget(self._status)
        column.addWidget(self._cards, 1)
        column.addWidget(self._empty, 1)

    def _add(self, directory: PathLike) -> int:
        path, opened = Path(directory).resolve(), [watch.directory for watch in self._runs]
        if path in opened:
            return opened.index(path)
        self._runs[Watch(path)] = next(k for k in itertools.count() if k not in self._runs.values())
        return len(opened)

    def _names(self) -> list[str]:
        """As much of the end of each path as tells the runs apart."""
        paths = [watch.directory for watch in self._runs]
        for depth in itertools.count(1):
            names = [str(Path(*path.parts[-depth:])) for path in paths]
            if len(set(names)) == len(names):
                break
        return names

    def _choose(self, position: int) -> None:
        self._chooser.clear()
        self._chooser.addItems(self._names())
        self._chooser.setCurrentIndex(position)
        for widget in (self._chooser, self._controls, self._close, self._status, self._cards):
            widget.setVisible(bool(self._runs))
        self._times.hide()
        self._status.stages.clear()
        self._empty.setVisible(not self._runs)
        self._draw()

    def _chosen(self) -> Watch:
        return list(self._runs)[self._chooser.currentIndex()]

    def _refresh(self) -> None:
        for watch in self._runs:
            watch.poll()
        self._draw()

    def _draw(self, *_: object) -> None:
        if not self._runs:
            return
        chosen = self._chosen()
        shown = self._parts_for(chosen)
        for part in self._parts:
            part.setHidden(part not in shown)
        self._list_times(chosen)
        for each in (self._controls, self._status, self._events):
            each.show_run(chosen)
        if found := chosen.now.findings:
            for card in self._coherence:
                card.show_findings(found)
            return
        named = zip(self._runs.items(), self._names(), strict=True)
        runs = {w: (name, look(k)) for (w, k), name in named if not w.now.findings}
        against = self._convergence.against
        # Older formats kept no rounds, and the candidates of an exact search know none.
        older = any(watch.now.outcome.baseline and not watch.past.progress.rounds for watch in runs)
        if against.currentText() == "rounds" and (older or chosen.exact_search):
            against.setCurrentText("evaluations")
        longest = max(watch.now.totals.seconds for watch in runs)
        abscissa = Abscissa.choose(against.currentText(), longest)
        self._convergence.show_runs(runs, chosen, abscissa)
        if chip := chosen.now.chip:
            for drawn in self._chip:
                drawn.show_chip(chip)
            return
        for listed in (self._leaders, self._frequencies, self._spacings):
            listed.show_run(chosen)
        if abscissa.column == "round":  # These know only their generations.
            abscissa = Abscissa.choose("evaluations", 0)
        for trend in (self._drift, self._loss):
            trend.show_run(chosen, runs[chosen][1], abscissa)
        if chosen.now.diagnosis:
            for told in self._diagnosis:
                told.show_diagnosis(chosen.now.diagnosis)
        self._pulses.show_sequence(self._leaders.selected(), chosen.now.timing)

    def _parts_for(self, watch: Watch) -> Sequence[QtWidgets.QWidget]:
        """Only those with something to say. The LSTM's are for runs in which it does the work."""
        now, progress = watch.now, watch.past.progress
        if now.findings:
            return [*self._coherence, self._events]
        if now.chip:
            return [self._convergence, *self._chip, self._events]
        faults, evidence = self._diagnosis
        learning = progress.optimiser_leads(bool(now.frequencies))
        wanted = {
            faults: now.diagnosis,
            evidence: now.diagnosis and now.diagnosis.evidence,
            self._drift: now.noisy,
            self._loss: learning and np.isfinite(progress.generations["loss"]).any(),
            self._frequencies: learning,
        }
        always = [self._convergence, self._spacings, self._sequences, self._events]
        return always + [part for part, content in wanted.items() if content]

    def _list_times(self, watch: Watch) -> None:
        times = [f"{time} of storage" for time in watch.facts.storage_times]
        if times != [self._times.itemText(k) for k in range(self._times.count())]:
            self._times.clear()
            self._times.addItems(times)
        self._times.setCurrentIndex(watch.time)
        self._times.setVisible(len(times) > 1)

    def _show_time(self, number: int) -> None:
        self._chosen().show_time(number)
        self._draw()

    def _remove_chosen(self) -> None:
        del self._runs[self._chosen()]
        self._choose(0)

    def _ask_for_run(self) -> None:
        start = self._chosen().directory.parent if self._runs else Path()
        _dialogs.choose_run(self, start, self.open_run)

    def _ask_for_picture(self) -> None:
        name = self._chosen().directory.name if self._runs else "panel"
        _dialogs.choose_picture(self, name, self.save_picture)


def _split(orientation: Qt.Orientation, shares: Shares) -> QtWidgets.QSplitter:
    splitter = QtWidgets.QSplitter(orientation)
    for widget in shares:
        splitter.addWidget(widget)
    splitter.setSizes([1000 * share for share in shares.values()])
    return splitter
