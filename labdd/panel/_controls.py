"""Pause, resume and stop. They leave requests: only the run itself touches its instruments."""

from __future__ import annotations

from functools import partial

from labdd._base.detached import Detached
from labdd._record import control
from labdd.panel._dialogs import attempt, confirm, tell
from labdd.panel._qt import QtWidgets
from labdd.panel._style import button
from labdd.panel._watch import Watch

_FROM_PYTHON = "This run began in Python. Continue it there, with labdd.resume(directory, merit)."
_FINISHED = "This run is finished. labdd resume --shots or --evaluations gives it more."


class Controls(QtWidgets.QWidget):
    _watch: Watch

    def __init__(self) -> None:
        super().__init__()
        self.pause = button("Pause", self._pause)
        self.resume = button("Resume", self._resume)
        self.stop = button("Stop…", self._stop)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.pause, self.resume, self.stop):
            row.addWidget(widget)

    def show_run(self, watch: Watch) -> None:
        self._watch, now = watch, watch.now
        if watch.resuming and watch.resuming.ended():
            complaint, watch.resuming = watch.resuming.complaint(), None
            if complaint:
                tell(self, f"Resuming {watch.directory.name} failed. {complaint}")
        self.setEnabled(watch.problem is None)
        self.pause.setEnabled(now.state == "running" and now.request is None)
        self.stop.setEnabled(now.alive and now.request != "stop")
        if now.alive:
            obstacle = ""
            possible = now.request == "pause" or (now.state == "paused" and now.request is None)
        else:
            obstacle = _FINISHED if now.state == "finished" else ""
            obstacle = _FROM_PYTHON if watch.facts.study is None else obstacle
            possible = not obstacle and watch.resuming is None
        self.resume.setEnabled(possible)
        self.resume.setText("Resume" if now.alive else "Resume…")
        self.resume.setToolTip(obstacle)

    def _pause(self) -> None:
        attempt(self, partial(control.request, self._watch.directory, "pause"))

    def _stop(self) -> None:
        directory = self._watch.directory
        confirm(
            self,
            f"Stop {directory.name}?\n\nIt ends after the batch in flight, and parks its outputs. "
            "What it measured is kept, and it can be resumed.",
            partial(control.request, directory, "stop"),
        )

    def _resume(self) -> None:
        watch = self._watch
        if watch.now.alive:
            attempt(self, partial(control.withdraw, watch.directory, "pause"))
            return
        effect = (
            "Its qubit is simulated." if watch.facts.simulated else "It drives the instruments."
        )
        confirm(
            self,
            f"Resume {watch.directory.name}?\n\nThis runs its study, {watch.facts.study}, in a new "
            f"process that goes on after the panel is closed. {effect}",
            partial(_restart, watch),
        )


def _restart(watch: Watch) -> None:
    # If someone else has resumed and paused it meanwhile, the command would undo their pause.
    if not control.alive(watch.directory):
        watch.resuming = Detached("resume", str(watch.directory))
