"""A run's results in Python."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from dataclasses import fields
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._base.errors import InputError
from labdd._base.typed import PathLike, counting
from labdd._record.chip import ChipQubit
from labdd._record.findings import Density, Findings
from labdd._record.reader import RunReader, run_directory
from labdd._record.rows import Event, Generation, Scored
from labdd._record.tables import RecordedBatch
from labdd._sequences.timing import Timing

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("evaluation", "batch", "generation", "role", "family", "sequence", "slots", "mirror"),
    *("cycles", "shots", "score", "error", "seconds", "slot"),
)


class TemporaryRun:
    """A run directory that is removed with the last `Result` that reads it."""

    def __init__(self) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="labdd-")).resolve()
        self.remove = weakref.finalize(self, shutil.rmtree, self.directory, ignore_errors=True)
        _temporary[self.directory] = self


_temporary: weakref.WeakValueDictionary[Path, TemporaryRun] = weakref.WeakValueDictionary()


class Result:
    """What a run found.

    `recommended` is what to play. `best` is the search's winner and `baseline` the best known
    family. `verdict` is `better`, `tie` or `worse`; it is None if no family fits, or if a noisy
    run is not yet `confirmed` on fresh shots. With several storage times these are the first's, and
    `recommendations` has one for each. The tables are read from `directory` on first use.
    """

    def __init__(self, directory: PathLike) -> None:
        directory = run_directory(directory)
        self.directory = directory.resolve()
        self._temporary = _temporary.get(self.directory)
        with RunReader(directory) as run:
            self.state = run.state()
            self.space = run.space
            times = range(len(run.storage_times()))
            self.recommendations = [run.at(time).recommended() for time in times]
            self.recommended = self.recommendations[0]
            outcome, self._totals = run.outcome(), run.totals()
        self.best, self.baseline = outcome.best, outcome.baseline
        self.verdict, self.confirmed = outcome.verdict, outcome.confirmed
        self.shots, self.rounds = self._totals.shots, self._totals.rounds

    def __repr__(self) -> str:
        return (
            f"Result(state={self.state!r}, recommended={self.recommended}, best={self.best}, "
            f"baseline={self.baseline}, verdict={self.verdict!r})"
        )

    @cached_property
    def evaluations(self) -> pd.DataFrame:
        """One row for each time that a sequence was measured, in order."""
        import pandas as pd

        with RunReader(self.directory) as run:
            timing = run.timing()
            rows = [
                row
                for batch in run.batches()
                if batch.totals.batches <= self._totals.batches
                for row in evaluation_rows(batch, timing)
            ]
        return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"shots": "Int64"})

    @cached_property
    def generations(self) -> pd.DataFrame:
        """The convergence, one row a generation."""
        with RunReader(self.directory) as run:
            return _table(run.generations(), Generation._fields)

    @cached_property
    def families(self) -> pd.DataFrame:
        """The known families at each spacing that was tried, best first."""
        columns = ("sequence", "score", "error", "family", "slots", "mirror", "mean")
        with RunReader(self.directory) as run:
            return _table([vars(row) for row in run.families()], (*columns, "slot", "cycles"))

    @cached_property
    def events(self) -> pd.DataFrame:
        """Faults, warnings and findings."""
        with RunReader(self.directory) as run:
            return _table(run.events(), Event._fields)

    @cached_property
    def diagnosis(self) -> pd.DataFrame:
        """The setup's faults, the costliest first. Empty if no model explains the qubit."""
        with RunReader(self.directory) as run:
            found = run.diagnosis()
        rows = [(f.name, f.value, f.error, f.unit, f.cost) for f in (found.faults if found else ())]
        return _table(rows, ("fault", "value", "error", "unit", "cost"))

    @cached_property
    def qubits(self) -> pd.DataFrame:
        """For a chip: each qubit's score, and how it is padded."""
        with RunReader(self.directory) as run:
            chip = run.chip()
        rows = [vars(qubit) for qubit in (chip.qubits if chip else ())]
        return _table(rows, [column.name for column in fields(ChipQubit)])

    @cached_property
    def crosstalk(self) -> pd.DataFrame:
        """For a chip: each pair's E11 − E10 − E01 + E00, in Hz."""
        with RunReader(self.directory) as run:
            chip = run.chip()
        rows = [vars(pair) for pair in (chip.pairs if chip else ())]
        return _table(rows, ("a", "b", "zz", "error"))

    def top(self, count: int) -> list[Scored]:
        """The best distinct candidates by their mean score at the full cycle count."""
        with RunReader(self.directory) as run:
            return run.top(counting(max(count, 0), "count", 0))

    def subsequences(self, length: int) -> pd.DataFrame:
        """Shares of each `length` gates in a row: last training set, and its model's samples."""
        names, length = self.space.names, counting(length, "length", 0)
        if length < 1 or length > self.space.free or len(names) ** length > 2**20:
            raise InputError(f"Subsequences of length {length} cannot be counted. Try 2 or 3.")
        with RunReader(self.directory) as run:
            arrays = run.checkpoint() or {}
        if not len(arrays.get("optimizer/drawn", ())):
            raise InputError(f"The run in {self.directory} has not sampled from a model.")
        labels = map(self.space.format, product(range(len(names)), repeat=length))
        training, samples = (
            _shares(arrays[f"optimizer/{key}"], len(names), length) for key in ("fitted", "drawn")
        )
        rows = zip(labels, training, samples, strict=True)
        return _table(list(rows), ("subsequence", "training", "samples"))


class Coherence(Result):
    """Coherence times in seconds, and the detuning's one-sided spectrum in Hz²/Hz.

    Where there is no `t2` or `density`, it is NaN, and `note` says why. `repeated` is for a
    run's sequences, and `decays` has the points behind every time.
    """

    def __init__(self, directory: PathLike) -> None:
        super().__init__(directory)
        with RunReader(self.directory) as run:
            found = run.findings() or Findings()
        summary, fitted = found.summary(), ("t2", "error", "exponent", "note")
        self.t1: float | None = summary["t1"]
        self.t1_error: float | None = summary["t1_error"]
        self.storage_time = found.storage_time
        self.times = _numbers(summary["times"], ("family", "pulses", *fitted))
        self.repeated = _numbers(summary["repeated"], ("sequence", "slot", *fitted))
        self.spectrum = _numbers(found.spectrum, Density._fields)
        self.decays = _numbers(
            [(row.name, row.pulses, *point) for row in found.curves for point in row.points],
            ("family", "pulses", "duration", "length", "error"),
        )

    def __repr__(self) -> str:
        return f"Coherence(state={self.state!r}, t1={self.t1}, times=\n{self.times})"


def _numbers(rows: list[Any], columns: tuple[str, ...]) -> pd.DataFrame:
    numbers = set(columns) - {"family", "sequence", "pulses", "note"}
    return _table(rows, columns).astype(dict.fromkeys(numbers, float))


def evaluation_rows(batch: RecordedBatch, timing: Timing | None) -> list[tuple[Any, ...]]:
    """A batch as rows of `COLUMNS`."""
    space, totals = batch.space, batch.totals
    slot = timing.slot_of(space) if timing else None
    measured = zip(
        batch.families,
        batch.indices.tolist(),
        batch.scores.tolist(),
        batch.errors.tolist(),
        strict=True,
    )
    return [
        (
            *(batch.first + k, totals.batches, batch.generation, batch.role, family),
            *(space.format(row), space.length, space.mirror, batch.cycles, batch.shots),
            *(score, error, totals.seconds, slot),
        )
        for k, (family, row, score, error) in enumerate(measured)
    ]


def _table(rows: list[Any], columns: Any) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=list(columns))


def _shares(indices: Integers, gates: int, length: int) -> Floats:
    windows = np.lib.stride_tricks.sliding_window_view(indices, length, axis=1)
    codes = (windows @ gates ** np.arange(length)[::-1]).ravel()
    return np.asarray(np.bincount(codes, minlength=gates**length) / len(codes))


def load(directory: PathLike) -> Result:
    """The results of the run in `directory`, finished or not."""
    with RunReader(run_directory(directory)) as run:
        searched = run.findings() is None
    return Result(directory) if searched else Coherence(directory)
