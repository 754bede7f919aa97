"""Putting a finished dataset into the lab's database, without making a measurement fail.

QCoDeS reads and then writes in one transaction. If anyone else writes in between, that fails at
once, whatever its timeout. So the dataset goes in with one short transaction, under a lock that
makes readers wait or, where an open connection forbids that lock, only while the lab is idle.
"""

from __future__ import annotations

import sqlite3
import time
from contextlib import closing
from pathlib import Path

from qcodes.dataset import AtomicConnection
from qcodes.dataset.data_set import DataSet
from qcodes.dataset.sqlite.queries import create_run

from labdd._record.result import COLUMNS
from labdd._record.tables import sqlite_uri
from labdd._results.dataset.writer import experiment_id, open_database
from labdd._study.sections import DatasetSettings

_LULL = 2.0  # Seconds since the lab's last measurement, before even a lock is tried.
_IDLE = 600.0  # Seconds after which a lab that measured during the run counts as idle.
_ABANDONED = 86400.0  # Seconds after which an unfinished measurement counts as a crashed one.
_LONGEST = 2.0  # Seconds of copying. QCoDeS waits for a lock for 5.


class Busy(Exception):
    """It may work in a moment."""


def hand_over(ours: Path, guid: str, lab: Path, settings: DatasetSettings, began: float) -> int:
    """Copy the dataset `guid` of a run that `began` at that time. Returns its new run id."""
    with closing(open_database(ours)) as source:
        (number,) = source.execute("SELECT run_id FROM runs WHERE guid = ?", (guid,)).fetchone()
        dataset = DataSet(conn=source, run_id=number, in_memory_cache=False)
        try:
            measured = _last_measured(lab, source.execute("PRAGMA user_version").fetchone()[0])
            if time.time() - _LULL < measured < float("inf"):
                raise Busy("the lab is measuring into it")
            try:
                return _copy(dataset, lab, settings, alone=True)
            except sqlite3.OperationalError as error:
                if not _locked(error):
                    raise
            if measured > max(began, time.time() - _IDLE):
                raise Busy("the lab is measuring into it")
            return _copy(dataset, lab, settings, alone=False)
        except sqlite3.OperationalError as error:
            raise Busy(error) if _locked(error) else error from None


def _locked(error: sqlite3.OperationalError) -> bool:
    return error.sqlite_errorname.startswith("SQLITE_BUSY")


def _last_measured(lab: Path, version: int) -> float:
    """When the lab last began or ended a measurement, or infinity during one."""
    if not lab.exists():
        return 0.0
    with closing(sqlite3.connect(f"{sqlite_uri(lab)}?mode=rw", uri=True, timeout=0)) as db:
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            return 0.0
        if db.execute("PRAGMA user_version").fetchone()[0] != version:
            # Connecting would upgrade it, and the lab's own QCoDeS would then refuse it.
            raise ValueError("it is not in the format of this version of QCoDeS")
        last, unfinished = db.execute(
            "SELECT MAX(COALESCE(completed_timestamp, run_timestamp)), "
            "MAX(NOT is_completed AND run_timestamp > ?) FROM runs WHERE name NOT LIKE 'labdd %'",
            (time.time() - _ABANDONED,),
        ).fetchone()
    recent = (last or 0.0) > time.time() - _LULL
    return float("inf") if unfinished and not recent else last or 0.0


def _copy(dataset: DataSet, lab: Path, settings: DatasetSettings, *, alone: bool) -> int:
    with closing(open_database(lab)) as db:
        db.execute("PRAGMA busy_timeout = 0")  # Waiting would hold a lock of its own.
        db.execute("ATTACH ? AS ours", (f"{sqlite_uri(Path(dataset.path_to_db or ''))}?mode=ro",))
        if alone:
            db.execute("PRAGMA main.locking_mode = EXCLUSIVE")
        db.execute("BEGIN EXCLUSIVE")
        db.atomic_in_progress = True  # QCoDeS then neither begins nor commits.
        number = _insert(db, dataset, experiment_id(db, settings))
        db.commit()
    return number


def _insert(db: AtomicConnection, dataset: DataSet, experiment: int) -> int:
    # Not through DataSet, which would settle how this process must write to that database.
    _, number, table = create_run(
        db,
        experiment,
        dataset.name,
        dataset.guid,
        metadata=dataset.metadata,
        snapshot_raw=dataset.snapshot_raw,
        description=dataset.description,
    )
    kept = "run_timestamp, completed_timestamp, is_completed, parent_datasets"
    db.execute(
        f"UPDATE main.runs SET ({kept}) = (SELECT {kept} FROM ours.runs WHERE run_id = ?) "
        "WHERE run_id = ?",
        (dataset.run_id, number),
    )
    columns, deadline = ", ".join(f'"{name}"' for name in COLUMNS), time.monotonic() + _LONGEST
    db.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
    try:
        db.execute(
            f'INSERT INTO main."{table}" ({columns}) '
            f'SELECT {columns} FROM ours."{dataset.table_name}"'
        )
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_INTERRUPT:
            raise
        raise ValueError("so many rows would lock it for too long") from None
    db.set_progress_handler(None, 0)
    return number
