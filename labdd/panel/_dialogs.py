"""Questions that leave the plots running behind them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from labdd._base.errors import InputError
from labdd.panel._qt import Qt, QtWidgets

_Box = QtWidgets.QMessageBox
_Files = QtWidgets.QFileDialog


def tell(parent: QtWidgets.QWidget, text: str) -> None:
    _open(_box(parent, text, _Box.Icon.Warning, _Box.StandardButton.Ok))


def confirm(parent: QtWidgets.QWidget, text: str, action: Callable[[], None]) -> None:
    yes, cancel = _Box.StandardButton.Yes, _Box.StandardButton.Cancel
    box = _box(parent, text, _Box.Icon.Question, yes | cancel)
    box.setDefaultButton(cancel)
    box.button(yes).clicked.connect(lambda: attempt(parent, action))
    _open(box)


def choose_run(parent: QtWidgets.QWidget, start: Path, action: Callable[[Path], None]) -> None:
    dialog = _Files(parent, "Open a run's directory", str(start))
    dialog.setFileMode(_Files.FileMode.Directory)
    dialog.setOption(_Files.Option.ShowDirsOnly)
    _choose(parent, dialog, action)


def choose_picture(parent: QtWidgets.QWidget, name: str, action: Callable[[Path], None]) -> None:
    dialog = _Files(parent, "Save a picture", "", "Pictures (*.png *.jpg)")
    dialog.setAcceptMode(_Files.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix("png")
    dialog.selectFile(f"{name}.png")
    _choose(parent, dialog, action)


def attempt(parent: QtWidgets.QWidget, action: Callable[[], None]) -> None:
    """Under PyQt, an exception that leaves a slot ends the lab's whole program."""
    try:
        action()
    except (InputError, OSError) as error:
        tell(parent, str(error))


def _choose(parent: QtWidgets.QWidget, dialog: _Files, action: Callable[[Path], None]) -> None:
    dialog.fileSelected.connect(lambda name: attempt(parent, lambda: action(Path(name))))
    _open(dialog)


def _box(
    parent: QtWidgets.QWidget, text: str, icon: _Box.Icon, buttons: _Box.StandardButton
) -> _Box:
    box = _Box(icon, "labdd", "", buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    return box


def _open(dialog: QtWidgets.QDialog) -> None:
    dialog.finished.connect(dialog.deleteLater)
    dialog.open()
