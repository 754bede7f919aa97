import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import qcodes
from qcodes.dataset import (
    Measurement,
    connect,
    get_default_experiment_id,
    load_by_guid,
    new_experiment,
)
from qcodes.parameters import Parameter

import labdd
from labdd._record.reader import RunReader
from labdd._results.dataset import handover, mirror
from labdd._results.dataset.writer import open_database


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """The lab's configured database, which does not exist yet."""
    monkeypatch.setitem(qcodes.config.core, "db_location", str(tmp_path / "lab.db"))
    monkeypatch.setattr(mirror, "_PERIOD", 0.02)
    return tmp_path / "lab.db"


@pytest.fixture
def own(tmp_path):
    """The run's own database."""
    return tmp_path / "run" / "qcodes.db"


def entries(directory):
    with RunReader(directory) as run:
        return run.meta("datasets", [])


def assert_mirrored(result):
    entry = entries(result.directory)[-1]
    with closing(open_database(Path(entry["path"]))) as connection:
        dataset = load_by_guid(entry["guid"], connection)
        data = dataset.get_parameter_data("score", "sequence")
        assert dataset.completed
        assert data["score"]["evaluation"].tolist() == result.evaluations.evaluation.tolist()
        # QCoDeS reads numbers back to 15 digits.
        np.testing.assert_allclose(data["score"]["score"], result.evaluations.score, rtol=1e-14)
        assert data["sequence"]["sequence"].tolist() == result.evaluations.sequence.tolist()
        return dataset.name, dataset.snapshot, dataset.metadata, dataset.parent_dataset_links


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def rows_in(path):
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db:
            return db.execute('SELECT COUNT(*) FROM "results-1-1"').fetchone()[0]
    except sqlite3.OperationalError:
        return 0


@pytest.fixture
def complaints(monkeypatch):
    """What the mirror's thread has to say, before the loop has recorded it."""
    said, say = [], mirror.DatasetMirror._say
    monkeypatch.setattr(mirror.DatasetMirror, "_say", lambda *a: (say(*a), said.append(a[2])))
    return said


def warnings(result):
    return [text for text in result.events.query("kind == 'warning'").message if "QCoDeS" in text]


def test_rows_arrive_during_the_run_and_a_resumed_run_links_to_its_parent(
    counting, search, lab, own
):
    merit = counting(before=lambda call: call == 3 and until(lambda: rows_in(own)))
    merit.snapshot = lambda: {"awg": {"amplitude": 0.25}}
    first = search(merit, dataset={})
    _, snapshot, _, links = assert_mirrored(first)
    assert (snapshot, links) == ({"station": {"awg": {"amplitude": 0.25}}}, [])

    resumed = labdd.resume(first.directory, counting(), evaluations=300)
    parent, child = entries(first.directory)
    (link,) = assert_mirrored(resumed)[3]
    assert (link.head, link.tail, child["path"]) == (child["guid"], parent["guid"], str(lab))
    assert not warnings(resumed)


def test_the_labs_defaults_stay_as_they_were(counting, search, lab, tmp_path):
    other = tmp_path / "other.db"
    with closing(connect(other)) as connection:
        theirs = new_experiment("rabi", "chip", conn=connection).exp_id
        assert_mirrored(search(counting(), dataset={"path": other}))
        assert get_default_experiment_id(connection) == theirs
    assert qcodes.config.core.db_location == str(lab) and not lab.exists()


def test_a_simulated_run_stays_out_of_the_labs_database(cli, lab, tmp_path):
    study, directory = tmp_path / "study.yaml", tmp_path / "run #1 50%"
    text = """\
sequence: {gates: xy, length: 8}
backend: {kind: rig, station: station.yaml, slot: 40 ns, amplitude: 250 mV}
simulation: {kind: bath, bath_qubits: 1, time_unit: 10 us}
optimizer: random
stop: {evaluations: 40}
baselines: []
dataset: true
"""
    study.write_text(text)
    cli("init", "rig", "--out", tmp_path / "template.yaml")
    printed = cli("run", study, "--dry-run", "--out", directory).out
    name, _, metadata, _ = assert_mirrored(labdd.load(directory))
    assert "(simulated)" in name and metadata["labdd_study"] == text
    assert "The qubit was simulated" in printed and entries(directory)[0]["guid"] in printed
    assert (directory / "qcodes.db").exists() and not lab.exists()


@pytest.mark.parametrize("locked_at", [0, 3])
def test_a_locked_database_catches_up(counting, search, own, complaints, caplog, locked_at):
    own.parent.mkdir()
    open_database(own).close()
    with closing(sqlite3.connect(own, isolation_level=None, timeout=60)) as other:

        def before(call):
            if call == locked_at:
                until(lambda: not call or rows_in(own))
                other.execute("BEGIN IMMEDIATE")
            if call == 6:
                until(lambda: complaints)
                other.rollback()

        before(0)
        result = search(counting(before=before), dataset={})
        assert other.execute("SELECT COUNT(*) FROM runs").fetchone() == (1,)
    assert_mirrored(result)
    (warning,) = warnings(result)
    assert "database is locked" in warning
    assert not [entry for entry in caplog.records if entry.levelname == "ERROR"]


def test_a_database_that_never_comes_costs_no_result(counting, search, tmp_path):
    result = search(counting(), dataset={"path": tmp_path / "unmounted" / "lab.db"})
    assert_mirrored(result)
    assert "was not copied" in warnings(result)[-1]


@pytest.fixture(params=["WAL", "DELETE"])
def sweep(request, lab, monkeypatch):
    """A measurement of the lab's, whose connection stays open."""
    monkeypatch.setattr(mirror, "_PATIENCE", 1.0)
    monkeypatch.setattr(handover, "_LULL", 0.0)
    with closing(connect(lab)) as connection:
        connection.execute(f"PRAGMA journal_mode = {request.param}")
        measurement = Measurement(new_experiment("rabi", "chip", conn=connection))
        yield measurement.register_parameter(Parameter("gate", set_cmd=None))


def test_the_labs_database_is_not_written_during_a_run(counting, search, sweep, lab, own):
    theirs = sweep.experiment.conn

    def before(call):
        # As QCoDeS does, the lab reads and then writes. Any write in between would fail it.
        if call == 1:
            theirs.execute("BEGIN")
            theirs.execute("SELECT * FROM runs").fetchall()
        if call == 6:
            until(lambda: rows_in(own))
            theirs.execute("UPDATE experiments SET name = 'ramsey'")
            theirs.commit()

    result = search(counting(before=before), dataset={})
    assert_mirrored(result)
    assert entries(result.directory)[-1]["path"] == str(lab)
    with sweep.run(write_in_background=True) as saver:
        saver.add_result(("gate", 1.0))


def test_a_run_that_ends_during_a_sweep_leaves_it_alone(counting, search, sweep, own):
    theirs = sweep.experiment.conn
    with sweep.run() as saver:
        theirs.execute("BEGIN")
        theirs.execute("SELECT * FROM runs").fetchall()
        result = search(counting(), dataset={})
        theirs.execute("UPDATE experiments SET name = 'ramsey'")
        theirs.commit()
        saver.add_result(("gate", 1.0))
    assert_mirrored(result)
    assert entries(result.directory)[-1]["path"] == str(own)
    assert "the lab is measuring" in warnings(result)[-1]


def test_an_older_database_is_not_upgraded(counting, search, lab):
    connect(lab, version=7).close()
    assert "version of QCoDeS" in warnings(search(counting(), dataset={}))[-1]
    with closing(sqlite3.connect(lab)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (7,)
