"""The panel's command, and the follower that opens a panel beside a run."""

from __future__ import annotations

import os
import sys
import time
from argparse import Namespace

from tqdm import tqdm

from labdd._base.detached import Detached
from labdd._base.errors import InputError
from labdd._cli.common import Commands, add_command, output_file, run_folder
from labdd._record.follower import Follower
from labdd._record.reader import RunReader
from labdd._record.writer import Record
from labdd._results.report.words import shell_word

_STARTUP = 3.0  # Seconds in which a panel that cannot open has usually said so.
_NO_DISPLAY = (
    "There is no display to open the panel on. Use a desktop or `ssh -X`, "
    "or save a picture with `labdd panel DIR --screenshot panel.png`."
)


def add_commands(commands: Commands) -> None:
    parser = add_command(commands, "panel", _panel)
    parser.add_argument("directories", type=run_folder, nargs="+", metavar="DIR")
    parser.add_argument(
        "--screenshot", type=output_file, metavar="FILE", help="save a picture, and open no window"
    )


def _panel(options: Namespace) -> None:
    """Watch runs in the live panel."""
    for directory in options.directories:
        RunReader(directory).close()
    if options.screenshot is None and not _has_display():
        raise InputError(_NO_DISPLAY)
    try:
        from labdd.panel import _application
    except ImportError as error:
        raise InputError(str(error)) from error
    if options.screenshot is None:
        _application.show(options.directories)
    else:
        _application.screenshot(options.directories, options.screenshot)


def _has_display() -> bool:
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, names))


class PanelWindow(Follower):
    """Whatever becomes of the panel, the run goes on. The panel stays open after the run."""

    _panel: Detached | None = None

    def start(self, record: Record) -> None:
        self._started = time.monotonic()
        if not _has_display():
            _go_on(record, _NO_DISPLAY)
            return
        try:
            self._panel = Detached("panel", str(record.directory.resolve()))
        except OSError as error:
            _go_on(record, f"It could not be started: {error}.")

    def update(self, record: Record) -> None:
        if self._panel and self._panel.ended():
            if complaint := self._panel.complaint():
                _go_on(record, complaint)
            self._panel = None

    def finish(self, record: Record) -> None:
        if self._panel:
            self._panel.ended(wait=max(self._started + _STARTUP - time.monotonic(), 0.0))
            self.update(record)


def _go_on(record: Record, problem: str) -> None:
    again = f"`labdd panel {shell_word(record.directory)}` can attach to it at any time."
    tqdm.write(f"panel: {problem}\nThe run is not affected, and {again}", file=sys.stderr)
