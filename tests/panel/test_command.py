"""`labdd panel` and `labdd run --panel`, with and without Qt and a display."""

import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from pyqtgraph.Qt import QtGui

from labdd._cli import main
from labdd._record import control
from labdd._record.reader import RunReader

linux = pytest.mark.skipif(sys.platform != "linux", reason="Other systems always have a display.")
WITHOUT_QT = """
import sys
sys.modules.update(dict.fromkeys(["PySide6", "PySide2", "PyQt6", "PyQt5"]))
from labdd._cli import main
sys.exit(main())
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=90)


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def test_a_screenshot_needs_no_display(finished, tmp_path, no_display):
    done = python("-m", "labdd", "panel", finished, "--screenshot", tmp_path / "panel.png")
    assert done.returncode == 0, done.stderr
    picture = QtGui.QImage(str(tmp_path / "panel.png"))
    colours = {picture.pixelColor(300, y).name() for y in range(picture.height())}
    assert picture.width() == 1280
    assert len(colours) > 10


def test_a_wrong_directory(tmp_path, capsys):
    assert main(["panel", str(tmp_path)]) == 2
    assert "holds no run" in capsys.readouterr().err


def test_without_qt_it_says_what_to_install(finished, monkeypatch):
    monkeypatch.delenv("PYQTGRAPH_QT_LIB", raising=False)
    done = python("-c", WITHOUT_QT, "panel", finished)
    assert done.returncode == 2
    assert "pip install PySide6-Essentials" in done.stderr
    assert "Traceback" not in done.stderr


@linux
def test_without_a_display_the_run_goes_on(study, tmp_path, no_display, capsys):
    assert main(["run", str(study), "--out", str(tmp_path), "--evaluations", "150", "--panel"]) == 0
    assert "no display" in capsys.readouterr().err
    assert main(["panel", str(tmp_path)]) == 2
    assert "--screenshot" in capsys.readouterr().err


def test_a_window_that_cannot_open_is_explained(finished, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "missing")
    done = python("-m", "labdd", "panel", finished)
    assert done.returncode == 2
    assert "Qt cannot open a window" in done.stderr


def test_killing_the_panel_leaves_the_run_alone(study, tmp_path, qtbot):
    directory, log = tmp_path / "run", tmp_path / "log"
    command = ["run", study, "--out", directory, "--evaluations", "100_000_000", "--panel"]
    with log.open("w") as errors:
        process = psutil.Popen([sys.executable, "-m", "labdd", *command], stderr=errors)

    def panels():
        with suppress(psutil.Error):
            return [p for p in process.children(recursive=True) if "panel" in p.cmdline()]
        return []

    try:
        qtbot.waitUntil(lambda: bool(panels()), timeout=60_000)
        for panel in panels():
            panel.kill()
        qtbot.waitUntil(lambda: "The run is not affected" in log.read_text(), timeout=60_000)
        with RunReader(directory) as run:
            before = run.totals()
            qtbot.waitUntil(lambda: run.totals() > before, timeout=60_000)
        control.request(directory, "stop")
        assert process.wait(60) == 0
    finally:
        with suppress(psutil.NoSuchProcess):
            process.kill()
