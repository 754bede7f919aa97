"""Writing a run's record. Each write is one transaction, so a crash loses at most that one."""

from __future__ import annotations

import io
import json
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from labdd._backend.merit import Batch, Scores
from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import BackendError
from labdd._record.migrations import upgrade
from labdd._record.reader import RunReader
from labdd._record.rows import FORMAT, RECORD, SCHEMA, Generation, Role, Totals
from labdd._sequences.space import space_to_json

_SETTLING = 10.0  # Seconds. A copy taken while the log is folded in may be torn, so not too often.


@contextmanager
def _writing(directory: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        again = f"continue with `labdd resume {directory}`"
        raise BackendError(
            f"The record in {directory} cannot be written: {error}. If the disk is full, free "
            f"some space. Then {again if (directory / RECORD).exists() else 'start again'}."
        ) from error


def create_record(directory: Path, meta: Mapping[str, Any]) -> None:
    """Build the record under another name, so that it appears whole or not at all."""
    draft = directory / f"{RECORD}.new"
    for stale in (draft, *directory.glob(f"{RECORD}*-*")):
        stale.unlink(missing_ok=True)
    with _writing(directory), closing(sqlite3.connect(draft)) as db:
        db.executescript(f"BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT};")
        db.executemany("INSERT INTO meta VALUES (?, ?)", _encoded(meta))
        db.commit()
        db.execute("PRAGMA journal_mode = WAL")  # Readers then never block the loop.
    draft.replace(directory / RECORD)


def _encoded(meta: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(key, json.dumps(value, default=_plain)) for key, value in meta.items()]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _as_npy(array: Floats) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


class Record(RunReader):
    """The loop's connection to its run. It alone writes."""

    def _connect(self, path: Path) -> sqlite3.Connection:
        with _writing(self.directory):
            db = sqlite3.connect(path, timeout=60, isolation_level=None)
            db.execute("PRAGMA journal_mode = WAL")
        self._settled = time.monotonic()
        return db

    def settle(self, *, now: bool = False) -> None:
        """Fold the log into the main file now and then, so that a copy of that lacks little."""
        if now or time.monotonic() - self._settled > _SETTLING:
            self._settled = time.monotonic()
            with suppress(sqlite3.Error):
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        self.settle(now=True)
        # A single file can be copied, or opened on a read-only disk. A reader may prevent this.
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 0")
            self._db.execute("PRAGMA journal_mode = DELETE")
        super().close()

    def set(self, **meta: Any) -> None:
        with self._transaction():
            self._set(meta)

    def upgrade(self) -> None:
        with _writing(self.directory):
            upgrade(self._db)
        self.format = FORMAT

    def spend(self, qubit_time: float) -> None:
        """Count shots outside any round, until the totals of the next batch take them in."""
        batches, shots, seconds = self._unrecorded(self.totals().batches)
        self.set(unrecorded=[batches, shots, seconds + qubit_time])

    def publish(
        self,
        meta: Mapping[str, Any],
        events: Sequence[tuple[str, str]],
        generations: Sequence[Generation],
    ) -> None:
        """A resumed run may pass the same point again, so each row is taken once."""
        if not (meta or events or generations):
            return
        marks = ", ".join("?" * len(Generation._fields))
        with self._transaction():
            self._db.executemany(f"INSERT OR IGNORE INTO generations VALUES ({marks})", generations)
            for kind, message in events:
                query = "SELECT 1 FROM events WHERE message = ?"
                if not self._db.execute(query, (message,)).fetchone():
                    self._add_event(kind, message)
            self._set(meta)
        if "chosen" in meta:
            self._read_place()

    def add_batch(
        self,
        batch: Batch,
        scores: Scores,
        *,
        role: Role,
        generation: int,
        totals: Totals,
        families: Sequence[str | None],
        chi: Complexes | None = None,
    ) -> None:
        """`totals` include this batch. `chi` is that of its only sequence."""
        space = json.dumps(space_to_json(batch.space))
        first = totals.evaluations - len(batch) + 1
        gates = map(bytes, np.ascontiguousarray(batch.indices, dtype=np.uint8))
        rows = zip(gates, scores.values.tolist(), scores.errors.tolist(), families, strict=True)
        details = batch.details and json.dumps(batch.details, default=_plain)
        readings = None if scores.details is None else _as_npy(scores.details)
        with self._transaction():
            self._db.execute("INSERT OR IGNORE INTO spaces (space) VALUES (?)", (space,))
            self._db.execute(
                "INSERT INTO batches VALUES (?, ?, ?, (SELECT id FROM spaces WHERE space = ?), "
                "?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    *(totals.batches, generation, role, space, batch.cycles, batch.shots, first),
                    *(totals.evaluations, totals.shots, totals.seconds, time.time()),
                    *(totals.rounds, totals.qubit_time, details, readings),
                ),
            )
            self._db.executemany(
                "INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?)",
                ((first + k, totals.batches, *row) for k, row in enumerate(rows)),
            )
            if chi is not None:
                blob = chi.astype("<c16").tobytes()
                self._db.execute("INSERT INTO processes VALUES (?, ?)", (first, blob))

    def add_event(self, kind: str, message: str) -> None:
        with self._transaction():
            self._add_event(kind, message)

    def _add_event(self, kind: str, message: str) -> None:
        self._db.execute(
            "INSERT INTO events VALUES (NULL, ?, ?, ?, ?)",
            (time.time(), self.totals().evaluations, kind, message),
        )

    def save_checkpoint(self, arrays: Mapping[str, Any], **meta: Any) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        with self._transaction():
            self._db.execute("REPLACE INTO checkpoint VALUES (1, ?)", (buffer.getbuffer(),))
            self._set(meta)

    def _set(self, meta: Mapping[str, Any]) -> None:
        self._db.executemany("REPLACE INTO meta VALUES (?, ?)", _encoded(meta))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        # An interrupt can land between any two lines here, and leave a transaction open.
        self._db.rollback()
        with _writing(self.directory), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
