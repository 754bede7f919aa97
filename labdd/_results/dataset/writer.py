"""Copying a run's record into a QCoDeS dataset, one row an evaluation."""

from __future__ import annotations

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qcodes.dataset import (
    AtomicConnection,
    InterDependencies_,
    connect,
    get_default_experiment_id,
    load_experiment,
    load_or_create_experiment,
)
from qcodes.dataset.data_set import DataSet
from qcodes.dataset.sqlite.connection import atomic
from qcodes.parameters import ParamSpecBase

from labdd._record.reader import RunReader
from labdd._record.result import COLUMNS, evaluation_rows
from labdd._results.report.scores import each_time
from labdd._results.report.summary import recommendation, totals
from labdd._results.report.words import simulated, verdict_in_words
from labdd._study.sections import DatasetSettings

_TEXT = ("role", "family", "sequence")
_ROWS_AT_ONCE = 2000


def open_database(path: Path) -> AtomicConnection:
    """Connect, and create the file if need be. The process's default database stays as it is."""
    new = not path.exists()
    # QCoDeS puts the name into a URI as it stands.
    connection = connect(str(path).replace("%", "%25").replace("?", "%3F").replace("#", "%23"))
    if new:
        connection.execute("PRAGMA journal_mode = WAL")  # As QCoDeS's own databases are.
    return connection


def new_dataset(
    connection: AtomicConnection, run: RunReader, settings: DatasetSettings, parent: str | None
) -> DataSet:
    """A started dataset with no rows. `parent` is the GUID of the one that it follows."""
    name = f"labdd {run.directory.resolve().name}{' (simulated)' if simulated(run) else ''}"
    link = {"tail": parent, "edge_type": "resumes", "description": "The same run, resumed."}
    metadata = {
        "labdd_study": run.meta("study", {}).get("text", ""),
        "labdd_plan": json.dumps(run.meta("plan")),
    }
    with atomic(connection):  # So that a lock leaves no half-made dataset behind.
        dataset = DataSet(
            conn=connection,
            exp_id=experiment_id(connection, settings),
            name=name,
            metadata=metadata,
            in_memory_cache=False,
        )
        dataset.prepare(
            snapshot={"station": run.meta("snapshot", {})},
            interdeps=_layout(run),
            parent_datasets=[link] if parent else [],
        )
    return dataset


def experiment_id(connection: AtomicConnection, settings: DatasetSettings) -> int:
    before = None
    with suppress(ValueError):  # The database has no experiment yet.
        before = get_default_experiment_id(connection)
    ours = load_or_create_experiment(
        settings.experiment, settings.sample, connection, load_last_duplicate=True
    )
    if before is not None:
        # The one loaded last is where the lab's next measurement would go.
        load_experiment(before, connection)
    return ours.exp_id


def _layout(run: RunReader) -> InterDependencies_:
    label, timing = run.meta("backend")["label"], run.timing()
    timed = ("seconds", "slot") if timing and timing.in_seconds else ("seconds",)
    labels = {"score": label, "error": "standard error", "seconds": "run time"}
    specs = {
        name: ParamSpecBase(
            name,
            "text" if name in _TEXT else "numeric",
            labels.get(name, name),
            "s" if name in timed else "",
        )
        for name in COLUMNS
    }
    # Every column gets the setpoint: QCoDeS misaligns inferred ones that it reads from netCDF.
    setpoints = (specs.pop("evaluation"),)
    return InterDependencies_(dict.fromkeys((specs.pop("score"), *specs.values()), setpoints))


def append(dataset: DataSet, run: RunReader, after: int) -> Iterator[tuple[int, int]]:
    """Copy the batches after number `after`. Yields the batches and rows held, as they grow."""
    last, timing = run.totals().batches, run.timing()
    rows: list[dict[str, Any]] = []
    for batch in run.batches(after):
        for values in evaluation_rows(batch, timing):
            row = dict(zip(COLUMNS, values, strict=True))
            blanks = {"family": "", "shots": 0, "slot": 0}
            rows.append(row | {key: row[key] or blank for key, blank in blanks.items()})
        if len(rows) >= _ROWS_AT_ONCE or batch.totals.batches >= last:
            dataset.add_results(rows)
            rows = []
            yield batch.totals.batches, batch.totals.evaluations
        if batch.totals.batches >= last:
            return


def complete(dataset: DataSet, run: RunReader) -> None:
    facts = {"verdict": verdict_in_words(run), "run": str(run.directory.resolve())}
    facts |= recommendation(run) | totals(run)
    if pick := run.recommended():
        dataset.add_metadata("labdd_recommended", json.dumps(asdict(pick)))
    if len(picks := [view.recommended() for view in each_time(run)]) > 1:
        each = [pick and asdict(pick) for pick in picks]
        dataset.add_metadata("labdd_recommendations", json.dumps(each))
    for name, part in (("diagnosis", run.diagnosis()), ("chip", run.chip())):
        if part:
            dataset.add_metadata(f"labdd_{name}", json.dumps(part.to_json()))
    dataset.add_metadata("labdd_summary", json.dumps(facts))
    if found := run.findings():
        dataset.add_metadata("labdd_coherence", json.dumps(found.to_json()))
    dataset.mark_completed()


def write_netcdf(run: RunReader, path: Path) -> None:
    """QCoDeS writes the file itself, from a database that lasts only as long as that takes."""
    settings = DatasetSettings.model_validate(run.meta("dataset_settings", {}))
    with (
        tempfile.TemporaryDirectory(prefix="labdd-", ignore_cleanup_errors=True) as folder,
        closing(open_database(Path(folder, "export.db"))) as connection,
    ):
        dataset = new_dataset(connection, run, settings, parent=None)
        for _ in append(dataset, run, after=0):
            pass
        complete(dataset, run)
        dataset.export("netcdf", path=folder)
        shutil.copyfile(dataset.export_info.export_paths["nc"], path)
