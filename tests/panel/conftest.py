import os
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest
from shown import shared_run

import labdd
from labdd._record import control

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


class Counting(labdd.FigureOfMerit):
    """The score is a function of the number of X gates. Each batch leaves the given notes."""

    def __init__(self, score=lambda count: 1.0 + count, label="score", notes=()):
        self._score, self.label, self._notes = score, label, notes

    def evaluate(self, batch):
        for note in self._notes:
            self.note(*note)
        return labdd.Scores(self._score((batch.indices == 1).sum(axis=1)))


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A noisy run, with a confirmed outcome. Tests only read it."""
    return shared_run("noisy", tmp_path_factory).directory


@pytest.fixture(scope="session")
def study(finished):
    return finished.with_suffix(".yaml")


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def search(directory, **merit):
    return labdd.optimize(
        Counting(**merit),
        labdd.SequenceSpace(length=32),
        evaluations=200,
        optimizer={"kind": "ngram", "data": 20},
        baselines=["DD4"],
        out=directory,
    ).directory


@pytest.fixture(scope="session")
def exact(tmp_path_factory):
    return search(tmp_path_factory.mktemp("exact") / "run")


@pytest.fixture
def from_python(exact, tmp_path):
    """A run with exact scores. With no arguments for the backend, it is a copy of one."""

    def run(name="exact", **merit):
        return (
            search(tmp_path / name, **merit) if merit else shutil.copytree(exact, tmp_path / name)
        )

    return run


@pytest.fixture
def live(study, tmp_path, qtbot):
    """A run in another process, with a budget that outlasts any test."""
    directory = tmp_path / "live"
    command = ["run", study, "--out", directory, "--evaluations", "100_000_000"]
    process = subprocess.Popen([sys.executable, "-m", "labdd", *command], stderr=subprocess.DEVNULL)
    try:
        qtbot.waitUntil((directory / "run.sqlite").exists, timeout=60_000)
        yield directory, process
    finally:
        process.kill()
        process.wait()
        with suppress(OSError):  # A test may have resumed it.
            control.request(directory, "stop")
        qtbot.waitUntil(lambda: not control.alive(directory), timeout=60_000)


@pytest.fixture
def show(qtbot):
    from labdd.panel import Panel

    panels = []  # qtbot keeps only weak references.

    def opened(*directories):
        panels.append(panel := Panel(*directories))
        qtbot.addWidget(panel)
        panel.resize(1280, 800)
        panel.show()
        panel.grab()
        return panel

    return opened


@pytest.fixture
def press(qtbot):
    """Click the button with this text, as a user would."""
    from pyqtgraph.Qt import QtCore, QtWidgets

    def click(window, text):
        (button,) = (
            button
            for button in window.findChildren(QtWidgets.QPushButton)
            if button.isVisible() and button.text().replace("&", "") == text
        )
        assert button.isEnabled()
        qtbot.mouseClick(button, QtCore.Qt.MouseButton.LeftButton)

    return click


@pytest.fixture
def dialog():
    from pyqtgraph.Qt import QtWidgets

    def the_open_one(window):
        (found,) = (d for d in window.findChildren(QtWidgets.QDialog) if d.isVisible())
        return found

    return the_open_one
