"""Mirroring a run into a QCoDeS database of its own as it goes, and into the lab's at its end.

A thread of its own copies from the run's record, so a locked or missing database holds nothing
up and loses nothing. What it has to say reaches the record through the loop's thread.
"""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

import qcodes
from qcodes.dataset import AtomicConnection
from qcodes.dataset.data_set import DataSet
from qcodes.dataset.sqlite.queries import get_runid_from_guid

from labdd._record.follower import Follower
from labdd._record.reader import RunReader
from labdd._record.writer import Record
from labdd._results.dataset.handover import Busy, hand_over
from labdd._results.dataset.writer import append, complete, new_dataset, open_database
from labdd._results.report.words import shell_word, simulated
from labdd._study.sections import DatasetSettings

_PERIOD = 1.0  # Seconds between copies.
_PATIENCE = 10.0  # Seconds that the end of a run waits for its database, and half for the lab's.
# QCoDeS logs a traceback at every lock, which the run reports once, in words.
_QCODES_LOG = logging.getLogger("qcodes.dataset.sqlite.connection")


class DatasetMirror(Follower):
    def __init__(self, settings: DatasetSettings) -> None:
        self._settings = settings
        self._news: deque[Callable[[Record], None]] = deque()
        self._ending, self._abandoned = threading.Event(), threading.Event()
        self._connection: AtomicConnection | None = None
        self._dataset: DataSet | None = None
        self._batches = self._rows = 0
        self._made = self._complete = False

    def start(self, record: Record) -> None:
        self._directory = record.directory.resolve()
        self._path, self._began = self._directory / "qcodes.db", time.time()
        configured = Path(qcodes.config.core.db_location).expanduser()
        self._lab = (
            self._settings.path or (self._path if simulated(record) else configured)
        ).resolve()
        self._guid: str | None = record.meta("datasets", [{"guid": None}])[-1]["guid"]
        self._thread = threading.Thread(target=self._follow, name="labdd-dataset", daemon=True)
        self._thread.start()

    def update(self, record: Record) -> None:
        while self._news:
            self._news.popleft()(record)

    def finish(self, record: Record) -> None:
        self._ending.set()
        rows, deadline = self._rows, time.monotonic() + _PATIENCE
        try:
            while self._thread.is_alive() and time.monotonic() < deadline:
                self._thread.join(0.1)
                if self._rows != rows:
                    rows, deadline = self._rows, time.monotonic() + _PATIENCE
        finally:
            self._abandoned.set()
            self.update(record)
        if not self._complete:
            record.add_event(
                "warning",
                f"The QCoDeS dataset in {self._path} is unfinished, with {self._rows:,} of "
                f"{record.totals().evaluations:,} evaluations. The run has them all: "
                f"`labdd export {shell_word(record.directory)} --format netcdf` makes a dataset.",
            )
        elif self._lab != self._path:
            self._hand_over(record)

    def _hand_over(self, record: Record) -> None:
        *earlier, entry = record.meta("datasets")
        deadline = time.monotonic() + _PATIENCE / 2
        while True:
            try:
                number = hand_over(
                    self._path, entry["guid"], self._lab, self._settings, self._began
                )
            except Exception as error:
                if isinstance(error, Busy) and time.monotonic() < deadline:
                    time.sleep(_PERIOD / 2)
                    continue
                record.add_event(
                    "warning",
                    f"The QCoDeS dataset was not copied into {self._lab}: {_cause(error)}. It is "
                    f"whole in {self._path}, as run {entry['run_id']}, and "
                    "qcodes.dataset.extract_runs_into_db copies it when the lab is idle.",
                )
            else:
                record.set(datasets=[*earlier, entry | {"path": str(self._lab), "run_id": number}])
            return

    def _follow(self) -> None:
        ident, failing = threading.get_ident(), False

        def from_elsewhere(entry: logging.LogRecord) -> bool:
            return entry.thread != ident

        _QCODES_LOG.addFilter(from_elsewhere)
        while not (self._complete or self._abandoned.is_set()):
            ending = self._ending.is_set()
            try:
                self._copy(ending)
            except Exception as error:
                self._disconnect()
                if not failing:
                    self._say(
                        "warning",
                        f"The QCoDeS database {self._path} cannot be written: {_cause(error)}. "
                        "No result is lost, and the dataset catches up when it can.",
                    )
                failing = True
            else:
                if failing:
                    self._say("info", "The QCoDeS dataset has caught up.")
                failing = False
            if not self._complete:
                (self._abandoned if ending else self._ending).wait(_PERIOD)
        self._disconnect()
        _QCODES_LOG.removeFilter(from_elsewhere)

    def _copy(self, ending: bool) -> None:
        if not self._path.exists():
            self._disconnect()  # Some systems would go on writing to a deleted file.
        with RunReader(self._directory) as run:
            if self._dataset is None:
                self._dataset = self._connect(run)
            for held in append(self._dataset, run, self._batches):
                self._batches, self._rows = held
            if ending:
                complete(self._dataset, run)
                self._complete = True

    def _connect(self, run: RunReader) -> DataSet:
        """Go on with this mirror's dataset if it is intact, or start one with the whole run."""
        self._connection = connection = open_database(self._path)
        connection.execute("PRAGMA busy_timeout = 500")
        if self._made and self._guid and (number := get_runid_from_guid(connection, self._guid)):
            dataset = DataSet(conn=connection, run_id=number, in_memory_cache=False)
            if dataset.number_of_results == self._rows and not dataset.completed:
                return dataset
        dataset = new_dataset(connection, run, self._settings, parent=self._guid)
        self._guid, self._made, self._batches, self._rows = dataset.guid, True, 0, 0
        entry = {"guid": self._guid, "path": str(self._path), "run_id": dataset.run_id}
        self._news.append(lambda record: record.set(datasets=[*record.meta("datasets", []), entry]))
        return dataset

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = self._dataset = None

    def _say(self, kind: str, message: str) -> None:
        self._news.append(lambda record: record.add_event(kind, message))


def _cause(error: BaseException) -> str:
    """QCoDeS wraps SQLite's own error, often several times."""
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).rstrip(".") or type(error).__name__
