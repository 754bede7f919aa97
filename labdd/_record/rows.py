"""What a run's record holds: its tables, and their rows as Python values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

RECORD = "run.sqlite"
FORMAT = 3
PROCESSES = "CREATE TABLE processes (id INTEGER PRIMARY KEY REFERENCES evaluations, chi BLOB)"
SCHEMA = f"""
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE spaces (id INTEGER PRIMARY KEY, space TEXT UNIQUE NOT NULL);
CREATE TABLE batches (
    number INTEGER PRIMARY KEY, generation INTEGER, role TEXT, space INTEGER REFERENCES spaces,
    cycles INTEGER, shots INTEGER, first INTEGER,
    total_evaluations INTEGER, total_shots INTEGER, total_seconds REAL, time REAL,
    round INTEGER, total_qubit_time REAL, details TEXT, readings BLOB
);
CREATE INDEX batches_by_role ON batches (role, number);
CREATE TABLE evaluations (
    id INTEGER PRIMARY KEY, batch INTEGER REFERENCES batches,
    gates BLOB NOT NULL, score REAL NOT NULL, error REAL NOT NULL, family TEXT
);
CREATE TABLE generations (
    number INTEGER PRIMARY KEY, evaluations INTEGER, shots INTEGER, seconds REAL,
    best REAL, best_error REAL, training_mean REAL, low REAL, median REAL, high REAL,
    mean REAL, loss REAL, model_score REAL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time REAL, evaluations INTEGER, kind TEXT, message TEXT
);
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), arrays BLOB NOT NULL);
{PROCESSES};
"""

OF_EACH_TIME = (
    *("chosen", "outcome", "rival", "pick", "leaders", "families", "standings", "caveats"),
    *("earlier", "process_best", "process_baseline", "left_out", "diagnosis"),
)
"""The meta keys of which each storage time has its own."""


def key_at(time: int, key: str) -> str:
    """Where the storage time of that number, counted from 0, keeps this key."""
    return f"times/{time}/{key}" if time and key in OF_EACH_TIME else key


State = Literal["running", "paused", "stopped", "interrupted", "failed", "finished"]
Verdict = Literal["better", "tie", "worse"]
Choice = Literal["better", "family", "likely better", "fewer pulses", "already played"]
"""Why a sequence is recommended. The last three settle a tie."""
Phase = Literal["baselines", "scout", "search", "finale"]
"""The stage that a run is in: the first survey, exploring, the search, or confirming."""
Role = Literal[
    "baseline", "scout", "search", "probe", "refresh", "reference",
    "race", "confirm", "storage", "process", "coherence",
]  # fmt: skip
"""Why a batch was measured. A probe serves early stopping; a refresh renews an old score."""


class Totals(NamedTuple):
    """What a run has spent. The seconds leave out pauses and the time between resumes."""

    batches: int = 0
    evaluations: int = 0
    shots: int = 0
    seconds: float = 0.0
    rounds: int = 0
    qubit_time: float = 0.0


class Standing(NamedTuple):
    """After one round: what to play now, which may be a `family`, beside the best family.

    The scores are estimates, until fresh shots have `measured` them.
    """

    round: int
    evaluations: int
    shots: int
    seconds: float
    score: float
    error: float
    family: str | None
    best_family: str | None
    family_score: float | None
    family_error: float | None
    measured: bool


class Generation(NamedTuple):
    """The run after one generation.

    `low`, `median` and `high` are the 10th, 50th and 90th percentiles of its candidates.
    `model_score` is the mean score of the best model's samples, where that is measured.
    """

    number: int
    evaluations: int
    shots: int
    seconds: float
    best: float
    best_error: float
    training_mean: float
    low: float
    median: float
    high: float
    mean: float
    loss: float | None
    model_score: float | None


class Event(NamedTuple):
    id: int
    time: float
    evaluations: int
    kind: str
    message: str


class Reading(NamedTuple):
    """One measurement of the reference sequence."""

    batch: int
    evaluations: int
    shots: int
    seconds: float
    generation: int
    score: float
    error: float


@dataclass(frozen=True)
class Scored:
    """A sequence (its free part) with its score and standard error."""

    sequence: str
    score: float
    error: float


@dataclass(frozen=True)
class Baseline(Scored):
    """The best member of a known family.

    Its sequence may lie outside the search's space: a cycle has `slots` slots, each `slot` long,
    and `cycles` of them fill the storage time. The text is the first half if `mirror` is true.
    """

    family: str
    slots: int
    mirror: bool
    slot: float | None = field(default=None, kw_only=True)
    cycles: int = field(default=1, kw_only=True)


@dataclass(frozen=True)
class Family(Baseline):
    """A family at one spacing: its best member, and the mean over its members."""

    mean: float
