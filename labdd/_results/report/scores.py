"""Scores and other measured values as text, and the storage time that a score belongs to."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

from labdd._record.reader import Outcome, RunReader
from labdd._study.values import format_time

_SAME_TIME = 0.011  # Whole cycles fill a storage time to 0.5%, so two runs differ by twice that.


class Value(Protocol):
    @property
    def score(self) -> float: ...
    @property
    def error(self) -> float: ...


class Score(NamedTuple):
    score: float
    error: float


class Storage(NamedTuple):
    """A storage time in `unit`, which is "s", a bath's "time units", or "slots" with no timing."""

    time: float
    unit: str = "s"

    def __str__(self) -> str:
        return format_time(self.time) if self.unit == "s" else f"{self.time:.6g} {self.unit}"

    def matches(self, other: Storage) -> bool:
        """Only then may their scores be compared."""
        return self.unit == other.unit and math.isclose(self.time, other.time, rel_tol=_SAME_TIME)


def each_time(run: RunReader) -> list[RunReader]:
    """The run as seen at each of its storage times."""
    count = len(run.storage_times())
    return [run.at(k) for k in range(count)] if count > 1 else [run]


def storage_of(run: RunReader) -> Storage:
    """That of one of `each_time`."""
    timing, space = run.timing(), run.space
    if timing is None:
        return Storage(float(space.stretch * space.length * run.cycles), "slots")
    return Storage(run.storage_time(), "s" if timing.in_seconds else "time units")


def best_name(outcome: Outcome) -> str:
    """The search's best is a winner only once it has been shown to be one."""
    return "search's winner" if outcome.confirmed and outcome.winner_stands else "search's best"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def score_text(scored: Value) -> str:
    return value_text(scored.score, scored.error)


def value_text(value: float, error: float, unit: str = "") -> str:
    """To the second digit of its error. The unit is "Hz", "degrees", "%" for a share, or none."""
    if unit == "Hz":
        power = min(max(int(math.log10(max(abs(value), error, 1)) // 3), 0), 3)
        size, name = 1000.0**power, ("Hz", "kHz", "MHz", "GHz")[power]
        return f"{value_text(value / size, error / size)} {name}"
    if unit == "%":
        return f"{value_text(100 * value, 100 * error)} %"
    if unit:
        return f"{value_text(value, error)} {unit}"
    if not error or not math.isfinite(error):
        return f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(error))
    if not 0 <= decimals <= 8:
        return f"{value:.6g} ± {error:.2g}" if decimals > 0 else f"{value:.0f} ± {error:.0f}"
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
