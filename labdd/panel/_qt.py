"""Qt, from whichever binding pyqtgraph finds. PySide6 lends only its types."""

from typing import TYPE_CHECKING

try:
    import pyqtgraph as pg
except ImportError as error:
    raise ImportError(
        "The panel needs Qt. Use `pip install PySide6-Essentials` (labdd's `gui` extra), or PyQt. "
        "If it is installed already, a system library is missing: on Debian or Ubuntu, "
        "`apt install libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon0`. "
        f"({error})"
    ) from error

if TYPE_CHECKING:
    from PySide6 import QtCore, QtGui, QtWidgets
else:
    from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

Qt = QtCore.Qt

__all__ = ["Qt", "QtCore", "QtGui", "QtWidgets", "pg"]
