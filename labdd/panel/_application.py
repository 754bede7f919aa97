"""The panel as a program of its own."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from labdd.panel._panel import Panel
from labdd.panel._qt import Qt, QtCore, QtWidgets, pg

_CANNOT_OPEN = (
    "labdd: Qt cannot open a window. Check that the display can be reached (over SSH, use "
    "`ssh -X`), and on Debian or Ubuntu `apt install libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 "
    "libxcb-shape0 libxkbcommon-x11-0`. `labdd panel DIR --screenshot panel.png` needs no display."
)


def show(directories: Sequence[Path]) -> None:
    application = _application([])
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Qt would swallow Ctrl-C.
    panel = Panel(*directories)
    panel.setWindowTitle(f"labdd: {', '.join(path.resolve().name for path in directories)}")
    panel.resize(panel.sizeHint().boundedTo(application.primaryScreen().availableSize() * 0.95))
    panel.show()
    pg.exec()


def screenshot(directories: Sequence[Path], path: Path) -> None:
    # Windows and macOS always have a display, and their offscreen platform may have no fonts.
    native = sys.platform in ("win32", "darwin")
    application = _application([] if native else ["-platform", "offscreen"])
    panel = Panel(*directories)
    panel.resize(panel.sizeHint())
    if layout := panel.layout():  # The offscreen platform complains of a smallest size.
        layout.setSizeConstraint(QtWidgets.QLayout.SizeConstraint.SetNoConstraint)
    panel.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    panel.show()  # Some widgets are laid out only once they count as visible.
    for _ in range(4):  # An axis finds its width only when it is painted.
        panel.grab()
        application.processEvents()
    panel.save_picture(path)


def _application(arguments: list[str]) -> QtWidgets.QApplication:
    if isinstance(existing := QtWidgets.QApplication.instance(), QtWidgets.QApplication):
        return existing
    previous = QtCore.qInstallMessageHandler(_explain)
    application = QtWidgets.QApplication(["labdd", *arguments])
    QtCore.qInstallMessageHandler(previous)
    return application


def _explain(kind: QtCore.QtMsgType, _: object, message: str) -> None:
    if kind != QtCore.QtMsgType.QtFatalMsg:
        print(message, file=sys.stderr)
        return
    print(_CANNOT_OPEN, file=sys.stderr, flush=True)
    os._exit(2)  # Qt would abort as soon as this returns.
