"""Opening a run's database safely, and reading its tables in any format."""

from __future__ import annotations

import io
import json
import sqlite3
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Self
from zipfile import BadZipFile

import numpy as np

from labdd._base.arrays import Complexes, Floats, Integers
from labdd._base.errors import InputError
from labdd._record import control
from labdd._record.migrations import OLD_COLUMNS
from labdd._record.rows import (
    FORMAT,
    RECORD,
    Event,
    Generation,
    Reading,
    Role,
    Totals,
    key_at,
)
from labdd._sequences.space import SequenceSpace, space_from_json


class RecordedBatch(NamedTuple):
    """`first` is the id of its first evaluation; ids count from 1 with no gaps."""

    role: Role
    generation: int
    space: SequenceSpace
    cycles: int
    shots: int | None
    first: int
    totals: Totals
    time: float
    indices: Integers
    scores: Floats
    errors: Floats
    families: tuple[str | None, ...]
    details: dict[str, Any] | None = None
    readings: Floats | None = None


class Tables(ABC):
    """The rows as they are stored. `RunReader` says what they mean."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        path = directory / RECORD
        if directory.is_file():
            raise InputError(
                f"{directory} is a file. Name a run's folder, in which its record is {RECORD}."
            )
        if not path.is_file():
            raise InputError(f"{directory} holds no run (it has no {RECORD}). Check the path.")
        self._spaces: dict[int, SequenceSpace] = {}
        self._time = 0
        with ExitStack() as on_failure:
            try:
                self._db = self._connect(path)
                on_failure.callback(self._db.close)
                (self.format,) = (version,) = self._db.execute("PRAGMA user_version").fetchone()
                if version <= FORMAT:
                    self._read_place()
                    self.caveat = self._caveat()
            except (sqlite3.DatabaseError, LookupError, TypeError, ValueError) as error:
                raise self._unreadable(error) from error
            if version > FORMAT:
                raise InputError(
                    f"{path} has format {version}, but this labdd reads up to {FORMAT}. "
                    "Upgrade labdd."
                )
            if self.caveat:
                warnings.warn(f"{directory}: {self.caveat}", stacklevel=1)
            on_failure.pop_all()

    def _connect(self, path: Path) -> sqlite3.Connection:
        # A kill while the journal's mode changes leaves a journal that only a writer can undo.
        mode = "rw" if path.with_name(f"{RECORD}-journal").exists() else "ro"
        return sqlite3.connect(f"{sqlite_uri(path.resolve())}?mode={mode}", uri=True, timeout=10)

    @abstractmethod
    def _read_place(self) -> None:
        """Read what every use needs. A failure means that this is no run's record."""

    def _caveat(self) -> str | None:
        """What to say of a copy that was taken while its run went on."""
        # Asked in this order, a run that starts or ends meanwhile never looks like a copy.
        if (
            control.owner(self.directory)
            or self.meta("state") not in ("running", "paused")
            or control.owner(self.directory)
        ):
            return None
        (rows,) = self._db.execute("SELECT COUNT(*) FROM evaluations").fetchone()
        if rows != self.totals().evaluations:
            raise sqlite3.DatabaseError("its tables disagree")
        log = self.directory / f"{RECORD}-wal"
        (journal,) = self._db.execute("PRAGMA journal_mode").fetchone()
        if journal != "wal" or (log.exists() and log.stat().st_size):
            return None
        return (
            f"This copy may be incomplete: it was taken from a live run without {log.name}, which "
            f"holds the latest results. It has {rows:,} evaluations. Copy the whole folder."
        )

    def _unreadable(self, cause: object) -> InputError:
        torn = any(sign in str(cause) for sign in ("malformed", "disagree"))
        hint = " It is damaged or incomplete. If it is a copy, pause the run and copy it again."
        return InputError(
            f"{self.directory / RECORD} cannot be read as a run: {cause}.{hint if torn else ''}"
        )

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close()
        if error and getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_CORRUPT:
            raise self._unreadable(error) from error

    def meta(self, key: str, default: Any = None) -> Any:
        """One of the JSON values that docs/results.md lists."""
        query = "SELECT value FROM meta WHERE key = ?"
        row = self._db.execute(query, (key_at(self._time, key),)).fetchone()
        value = json.loads(row[0]) if row else None
        return default if value is None else value

    def totals(self) -> Totals:
        row = self._db.execute(
            "SELECT number, total_evaluations, total_shots, total_seconds, "
            f"{self._later_columns()} FROM batches ORDER BY number DESC LIMIT 1"
        ).fetchone()
        spent = Totals(*(row or ())[:6])
        _, shots, seconds = self._unrecorded(spent.batches)
        return spent._replace(shots=spent.shots + shots, qubit_time=spent.qubit_time + seconds)

    def _later_columns(self) -> str:
        return "round, total_qubit_time, details, readings" if self.format > 2 else OLD_COLUMNS

    def _unrecorded(self, batches: int) -> tuple[int, int, float]:
        """The shots and the qubit's seconds that were spent since the last of so many batches."""
        after, shots, seconds = self.meta("unrecorded", [0, 0, 0.0])
        return (batches, shots, seconds) if after == batches else (batches, 0, 0.0)

    def generations(self, after: int = -1) -> list[Generation]:
        rows = self._db.execute("SELECT * FROM generations WHERE number > ?", (after,))
        return [Generation(*row) for row in rows]

    def events(self, after: int = 0) -> list[Event]:
        rows = self._db.execute("SELECT * FROM events WHERE id > ?", (after,))
        return [Event(*row) for row in rows]

    def readings(self, after: int = 0) -> list[Reading]:
        rows = self._db.execute(
            "SELECT number, total_evaluations, total_shots, total_seconds, generation, score, "
            "error FROM batches JOIN evaluations ON id = first "
            "WHERE role = 'reference' AND number > ? ORDER BY number",
            (after,),
        )
        return [Reading(*row) for row in rows]

    def process(self, evaluation: int) -> Complexes | None:
        """Its χ, if one was measured and kept."""
        query = "SELECT chi FROM processes WHERE id = ?"
        row = self._db.execute(query, (evaluation,)).fetchone() if self.format > 1 else None
        return np.frombuffer(row[0], "<c16").reshape(4, 4) if row else None

    def checkpoint(self) -> dict[str, Any] | None:
        row = self._db.execute("SELECT arrays FROM checkpoint").fetchone()
        if row is None:
            return None
        try:
            with np.load(io.BytesIO(row[0]), allow_pickle=False) as arrays:
                return dict(arrays)
        except (BadZipFile, EOFError, ValueError) as error:
            raise self._unreadable("its checkpoint is not plain arrays") from error

    def batches(self, after: int = 0, role: Role | None = None) -> Iterator[RecordedBatch]:
        """The batches after number `after`, in order, read one at a time."""
        of_role = "" if role is None else "AND role = :role"
        while row := self._db.execute(
            "SELECT number, generation, role, space, cycles, shots, first, time, "
            f"total_evaluations, total_shots, total_seconds, {self._later_columns()} "
            f"FROM batches WHERE number > :after {of_role} ORDER BY number LIMIT 1",
            {"after": after, "role": role},
        ).fetchone():
            after, generation, its_role, space_id, cycles, shots, first, time = row[:8]
            *spent, details, readings = row[8:]
            rows = self._db.execute(
                "SELECT gates, score, error, family FROM evaluations WHERE id BETWEEN ? AND ?",
                (first, spent[0]),
            ).fetchall()
            gates, scores, errors, families = zip(*rows, strict=True)
            indices = np.frombuffer(b"".join(gates), np.uint8).reshape(len(rows), -1)
            yield RecordedBatch(
                *(its_role, generation, self._space(space_id), cycles, shots, first),
                *(Totals(after, *spent), time, indices, np.array(scores), np.array(errors)),
                families,
                details and json.loads(details),
                readings and np.load(io.BytesIO(readings), allow_pickle=False),
            )

    def _space(self, number: int) -> SequenceSpace:
        if number not in self._spaces:
            row = self._db.execute("SELECT space FROM spaces WHERE id = ?", (number,)).fetchone()
            self._spaces[number] = space_from_json(json.loads(row[0]))
        return self._spaces[number]


def sqlite_uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so a Windows share goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)
