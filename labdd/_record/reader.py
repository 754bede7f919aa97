"""Reading a run directory, while it runs or long after. Nothing in it is executed."""

from __future__ import annotations

import io
import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Self
from zipfile import BadZipFile

import numpy as np

from labdd._base.arrays import Complexes, Floats, Integers
from labdd._base.errors import InputError
from labdd._base.typed import PathLike, typed_path
from labdd._record import control
from labdd._record.findings import Findings
from labdd._record.migrations import current_checkpoint, placed
from labdd._record.recommendation import Recommendation, recommend
from labdd._record.rows import (
    FORMAT,
    RECORD,
    Baseline,
    Event,
    Family,
    Generation,
    Reading,
    Role,
    Scored,
    State,
    Totals,
    Verdict,
)
from labdd._sequences.families import Member, member_from_json
from labdd._sequences.space import SequenceSpace, space_from_json, space_to_json
from labdd._sequences.timing import Timing
from labdd._study.plan import Plan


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


@dataclass(frozen=True)
class Outcome:
    """`confirmed` means that the scores are exact, or come from shots that chose nothing.

    Until then `best` is the luckiest measurement, and there is no verdict.
    """

    best: Scored | None
    baseline: Baseline | None
    verdict: Verdict | None
    confirmed: bool

    @property
    def winner_stands(self) -> bool:
        """Whether the search's best is what to play: it beat the families, or there are none."""
        return self.baseline is None or (self.confirmed and self.verdict == "better")


class RunReader:
    """A read-only view. Only `batches` and `top` take longer as the run grows.

    `space` and `cycles` are the search's. If labdd chooses them, they are at first only those
    that the backend was opened with.
    """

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
        with ExitStack() as on_failure:
            try:
                self._db = self._connect(path)
                on_failure.callback(self._db.close)
                (version,) = self._db.execute("PRAGMA user_version").fetchone()
                if version <= FORMAT:
                    place = self.meta("chosen") or self.meta("plan")
                    self.space, self.cycles = space_from_json(place["space"]), int(place["cycles"])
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
        row = self._db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        value = json.loads(row[0]) if row else None
        return default if value is None else value

    def has_work(self) -> bool:
        """Whether anything was measured, or is with a provider and paid for."""
        return self.totals().batches > 0 or any(self.meta("jobs", {}).values())

    def plan(self) -> Plan:
        return Plan.from_json(self.meta("plan"))

    def timing(self) -> Timing | None:
        timing = self.meta("backend")["timing"]
        return None if timing is None else Timing(**timing)

    def state(self) -> State:
        # Asked in this order, a run that starts or ends meanwhile never looks interrupted.
        was_alive = control.alive(self.directory)
        state: State = self.meta("state")
        if state in ("running", "paused") and not (was_alive or control.alive(self.directory)):
            return "interrupted"
        return state

    def totals(self) -> Totals:
        row = self._db.execute(
            "SELECT number, total_evaluations, total_shots, total_seconds FROM batches "
            "ORDER BY number DESC LIMIT 1"
        ).fetchone()
        return Totals(*row or ())

    def progress(self) -> tuple[float | None, float | None]:
        """The share of the budget used, and the seconds left. None where there is no limit."""
        stop, spent = self.meta("plan")["stop"], self.totals()
        used = {"evaluations": spent.evaluations, "shots": spent.shots, "time": spent.seconds}
        shares = [amount / stop[key] for key, amount in used.items() if stop[key]]
        if not shares:
            return None, None
        share = min(max(shares), 1.0)
        return share, spent.seconds * (1 - share) / share if share else None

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

    def leaders(self) -> list[Scored]:
        """The best sequences by their search scores, which flatter them if they are noisy."""
        return [Scored(**leader) for leader in self.meta("leaders", [])]

    def top(self, count: int) -> list[Scored]:
        """The best candidates by their mean score at the full cycle count. It reads them all."""
        rows = self._db.execute(
            "SELECT gates, AVG(score), TOTAL(error * error), COUNT(*) "
            "FROM evaluations JOIN batches ON batch = number "
            "WHERE role IN ('scout', 'search', 'probe', 'refresh') AND cycles = ? "
            "AND space = (SELECT id FROM spaces WHERE spaces.space = ?) "
            "GROUP BY gates ORDER BY 2 LIMIT ?",
            (self.cycles, json.dumps(space_to_json(self.space)), max(count, 0)),
        )
        return [Scored(self.space.format(g), mean, var**0.5 / n) for g, mean, var, n in rows]

    def families(self) -> list[Family]:
        """Each family at each spacing, best first, as last raced."""
        cycle, rows = self._cycle(), self.meta("families", [])
        return [Family(**placed(row, cycle, self.cycles)) for row in rows]

    def _cycle(self) -> float | None:
        timing = self.timing()
        return timing.cycle(self.space) if timing else None

    def outcome(self) -> Outcome:
        stored = self.meta("outcome")
        if stored is None:
            return Outcome(None, None, None, False)
        best, baseline = stored["best"], stored["baseline"]
        return Outcome(
            best and Scored(**best),
            baseline and Baseline(**placed(baseline, self._cycle(), self.cycles)),
            stored["verdict"],
            stored["confirmed"],
        )

    def winner(self) -> Member | None:
        """The outcome's `best`, as it is played."""
        if (best := self.outcome().best) is None:
            return None
        return Member("", self.space, tuple(self.space.parse(best.sequence).tolist()), self.cycles)

    def rival(self) -> Member | None:
        """The outcome's `baseline`, as it is played."""
        if stored := self.meta("rival"):
            return member_from_json(stored)
        known = self.outcome().baseline
        for batch in self.batches(role="baseline") if known else ():  # Format 1 kept only its text.
            space = batch.space
            for row in batch.indices.tolist():
                if known and (space.format(row), space.length) == (known.sequence, known.slots):
                    return Member(known.family, space, tuple(row), batch.cycles)
        return None

    def pick(self) -> Member | None:
        """The recommendation, as it is played."""
        outcome = self.outcome()
        return self.winner() if outcome.winner_stands else self.rival()

    def recommended(self) -> Recommendation | None:
        outcome, member = self.outcome(), self.pick()
        scored = outcome.best if outcome.winner_stands else outcome.baseline
        return recommend(member, scored, self.timing()) if member and scored else None

    def findings(self) -> Findings | None:
        """What a measurement of coherence has found so far. None for a search."""
        if not self.meta("plan").get("coherence"):
            return None
        stored = self.meta("findings")
        return Findings.from_json(stored) if stored else Findings()

    def process(self, evaluation: int) -> Complexes | None:
        """Its χ, if one was measured and kept."""
        kept = self._db.execute("PRAGMA user_version").fetchone()[0] > 1
        query = "SELECT chi FROM processes WHERE id = ?"
        row = self._db.execute(query, (evaluation,)).fetchone() if kept else None
        return np.frombuffer(row[0], "<c16").reshape(4, 4) if row else None

    def checkpoint(self) -> dict[str, Any] | None:
        row = self._db.execute("SELECT arrays FROM checkpoint").fetchone()
        if row is None:
            return None
        try:
            with np.load(io.BytesIO(row[0]), allow_pickle=False) as arrays:
                return current_checkpoint(dict(arrays), self.meta("plan"))
        except (BadZipFile, EOFError, ValueError) as error:
            raise self._unreadable("its checkpoint is not plain arrays") from error

    def batches(self, after: int = 0, role: Role | None = None) -> Iterator[RecordedBatch]:
        """The batches after number `after`, in order, read one at a time."""
        of_role = "" if role is None else "AND role = :role"
        while row := self._db.execute(
            f"SELECT * FROM batches WHERE number > :after {of_role} ORDER BY number LIMIT 1",
            {"after": after, "role": role},
        ).fetchone():
            after, generation, its_role, space_id, cycles, shots, first, *spent, time = row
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


def run_directory(value: PathLike) -> Path:
    """A run's folder, named by its own path or by that of its record."""
    path = typed_path(value)
    names = (RECORD, f"{RECORD}-wal", f"{RECORD}-shm")
    return path.parent if path.name in names and not path.is_dir() else path


def has_measurements(directory: Path) -> bool:
    """Whether there is anything to lose. A record that cannot be read may hold something."""
    try:
        with RunReader(directory) as run:
            return run.has_work()
    except (InputError, sqlite3.Error):
        return (directory / RECORD).exists()
