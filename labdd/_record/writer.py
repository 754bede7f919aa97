"""Writing a run's record. Each write is one transaction, so a crash loses at most that one."""

from __future__ import annotations

import io
import json
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from labdd._backend.merit import Batch, Scores
from labdd._base.arrays import Complexes
from labdd._base.errors import BackendError
from labdd._record.migrations import upgrade
from labdd._record.reader import Outcome, RunReader
from labdd._record.rows import FORMAT, RECORD, SCHEMA, Generation, Role, Totals
from labdd._sequences.families import Member, member_to_json
from labdd._sequences.space import SequenceSpace, space_to_json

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

    def choose(self, space: SequenceSpace, cycles: int) -> None:
        self.set(chosen={"space": space_to_json(space), "cycles": cycles})
        self.space, self.cycles = space, cycles

    def set_outcome(self, outcome: Outcome, rival: Member | None, **meta: Any) -> None:
        self.set(outcome=asdict(outcome), rival=rival and member_to_json(rival), **meta)

    def add_batch(
        self,
        batch: Batch,
        scores: Scores,
        *,
        role: Role,
        generation: int,
        totals: Totals,
        families: Sequence[str | None],
        meta: Mapping[str, Any] | None = None,
        chi: Complexes | None = None,
    ) -> None:
        """`totals` include this batch. `chi` is that of its only sequence."""
        space = json.dumps(space_to_json(batch.space))
        first = totals.evaluations - len(batch) + 1
        gates = map(bytes, np.ascontiguousarray(batch.indices, dtype=np.uint8))
        rows = zip(gates, scores.values.tolist(), scores.errors.tolist(), families, strict=True)
        with self._transaction():
            self._db.execute("INSERT OR IGNORE INTO spaces (space) VALUES (?)", (space,))
            self._db.execute(
                "INSERT INTO batches VALUES "
                "(?, ?, ?, (SELECT id FROM spaces WHERE space = ?), ?, ?, ?, ?, ?, ?, ?)",
                (
                    *(totals.batches, generation, role, space, batch.cycles, batch.shots, first),
                    *(totals.evaluations, totals.shots, totals.seconds, time.time()),
                ),
            )
            self._db.executemany(
                "INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?)",
                ((first + k, totals.batches, *row) for k, row in enumerate(rows)),
            )
            if chi is not None:
                blob = chi.astype("<c16").tobytes()
                self._db.execute("INSERT INTO processes VALUES (?, ?)", (first, blob))
            self._set(meta or {})

    def add_generation(self, generation: Generation, **meta: Any) -> None:
        marks = ", ".join("?" * len(generation))
        with self._transaction():
            # A resumed run goes through its last generation again.
            self._db.execute(f"INSERT OR IGNORE INTO generations VALUES ({marks})", generation)
            self._set(meta)

    def add_event(self, kind: str, message: str) -> None:
        with self._transaction():
            self._db.execute(
                "INSERT INTO events VALUES (NULL, ?, ?, ?, ?)",
                (time.time(), self.totals().evaluations, kind, message),
            )

    def warn_once(self, message: str) -> None:
        self.note_once("warning", message)

    def note_once(self, kind: str, message: str) -> None:
        """For a point that a resumed run passes again."""
        if not self._db.execute("SELECT 1 FROM events WHERE message = ?", (message,)).fetchone():
            self.add_event(kind, message)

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
