"""A lab's own window, with the labdd panel in it.

labdd run examples/bath.yaml --out runs/bath
python examples/lab_window.py runs/bath
"""

import argparse

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtWidgets

import labdd
from labdd.panel import Panel


class LabWindow(QtWidgets.QMainWindow):
    def __init__(self, *directories: str) -> None:
        super().__init__()
        self.setWindowTitle("Our lab")
        self.panel = Panel(*directories)
        self.setCentralWidget(self.panel)

        # Your own widgets go beside it.
        logbook = QtWidgets.QDockWidget("Logbook")
        logbook.setWidget(QtWidgets.QPlainTextEdit())
        self.addDockWidget(QtCore.Qt.DockWidgetArea.RightDockWidgetArea, logbook)


def main() -> None:
    parser = argparse.ArgumentParser(description="A lab window with the labdd panel in it.")
    parser.add_argument("directories", nargs="*", metavar="DIR", help="a run's directory")
    directories = parser.parse_args().directories
    pg.mkQApp()
    try:
        window = LabWindow(*directories)
    except labdd.InputError as error:
        parser.error(str(error))
    window.show()
    pg.exec()


if __name__ == "__main__":
    main()
