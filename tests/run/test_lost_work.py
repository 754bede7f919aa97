"""A bad score, a copy or a move must not cost what was measured."""

import json
import shutil
import socket
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from toys import NGRAM, SPACE, Lab, Toy, failing_at, history

import labdd
from labdd._record import control
from labdd._record.tables import sqlite_uri
from labdd.sims import paper_hamiltonian

KEYS = {"evaluations": 200, "optimizer": NGRAM}
STUDY = """
sequence: {gates: xy, length: 16}
backend: {kind: bath, slot: 0.004, hamiltonian: ../models/h0.npy}
optimizer: {kind: ngram, data: 10, keep: 0.5, orders: [2]}
stop: {evaluations: 40}
baselines: []
"""


def glitching(kind, number, *spoilt):
    """`spoilt` gives the places that are NaN in the nth batch of eight or more, and in the next."""

    class Glitching(kind):
        large, waiting = 0, ()

        def scores(self, batch):
            scores = super().scores(batch)
            self.large += len(batch) >= 8
            if len(batch) >= 8 and self.large == number:
                self.waiting = list(spoilt)
            if self.waiting:
                scores.values[self.waiting.pop(0)] = np.nan
            return scores

    return Glitching()


def measured(result):
    table = result.evaluations
    return sorted(zip(table.role, table.generation, table.sequence, table.score, strict=True))


@pytest.mark.parametrize("number", [1, 2, 3])
def test_only_the_bad_scores_are_measured_again(tmp_path, number):
    whole = labdd.optimize(Toy(), SPACE, **KEYS)
    merit = glitching(Toy, number, [0, 3, 5], [1])
    with pytest.raises(labdd.BackendError, match="no score"):
        labdd.optimize(merit, SPACE, out=tmp_path, **KEYS)
    assert len(labdd.load(tmp_path).evaluations) == merit.evaluations - 3
    with pytest.raises(labdd.BackendError, match=merit.batches[-1].sequences[3]):
        labdd.resume(tmp_path, merit)
    result = labdd.resume(tmp_path, merit)
    assert measured(result) == measured(whole)
    assert (result.best, result.baseline) == (whole.best, whole.baseline)
    assert merit.evaluations == len(whole.evaluations) + 4


def test_a_mended_batch_replays_and_costs_the_shots_of_a_whole_one(tmp_path):
    keys = {"optimizer": NGRAM, "baselines": [], "measure": {"shots": 50}, "stop": {"shots": 60000}}
    for name, crashes in (("calm", ()), ("crashed", (6,))):
        merit = glitching(Lab, 1, [7])
        merit.before = failing_at(*crashes)
        with pytest.raises(labdd.BackendError):
            labdd.optimize(merit, SPACE, out=tmp_path / name, **keys)
        for _ in crashes:
            with pytest.raises(KeyboardInterrupt):
                labdd.resume(tmp_path / name, merit)
        assert labdd.resume(tmp_path / name, merit).shots <= 60000
    assert history(tmp_path / "calm") == history(tmp_path / "crashed")
    totals = [(0, 0, 0), *(batch[5] for batch in history(tmp_path / "calm")[-1])]
    sizes, costs = np.diff(totals, axis=0).T[1:]
    cut = int(np.argmax(sizes == 31))
    assert (sizes[cut + 1], costs[cut] + costs[cut + 1]) == (1, merit.shot_cost(32, 50))


def test_copies_of_a_live_run(tmp_path):
    live, folder, file = (tmp_path / name for name in ("live", "folder", "file"))

    def copy(number):
        if number == 3:
            shutil.copytree(live, folder, ignore=shutil.ignore_patterns("*.lock"))
            file.mkdir()
            shutil.copy(live / "run.sqlite", file)
            assert [labdd.load(path).state for path in (live, folder)] == ["running", "interrupted"]
            assert len(labdd.load(folder).evaluations) == merit.evaluations
            for _ in range(2):
                with pytest.warns(UserWarning, match="copy may be incomplete"):
                    assert labdd.load(file).state == "interrupted"

    merit = Toy(copy)
    labdd.optimize(merit, SPACE, out=live, **KEYS)
    labdd.resume(folder, Toy())
    assert history(folder) == history(live)
    with pytest.warns(UserWarning, match="incomplete"):
        assert labdd.resume(file, Toy()).events.message.str.contains("incomplete").any()


def test_a_watched_run_leaves_all_in_its_main_file(tmp_path):
    live, watchers = tmp_path / "live", []

    def watch(number):
        watchers.append(sqlite3.connect(live / "run.sqlite"))
        watchers[-1].execute("SELECT * FROM meta").fetchall()

    labdd.optimize(Toy(watch), SPACE, out=live, **KEYS)
    shutil.copy(live / "run.sqlite", tmp_path)
    for watcher in watchers:
        watcher.close()
    assert history(tmp_path) == history(live)


def test_a_copy_on_another_computer_is_not_running(tmp_path, monkeypatch):
    with control.owning(tmp_path / "live"):
        shutil.copytree(tmp_path / "live", tmp_path / "copy")
        monkeypatch.setattr(socket, "gethostname", lambda: "laptop")
        assert control.alive(tmp_path / "live") and not control.alive(tmp_path / "copy")


def test_an_owner_file_that_windows_will_not_remove(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    with monkeypatch.context() as patch, control.owning(tmp_path):
        patch.setattr(Path, "unlink", refuse)
    assert not control.alive(tmp_path)
    with control.owning(tmp_path):
        assert control.alive(tmp_path)


def test_a_windows_share_is_a_uri_that_sqlite_takes(tmp_path):
    assert sqlite_uri(PureWindowsPath(r"C:\a b\run.sqlite")) == "file:///C:/a%20b/run.sqlite"
    assert sqlite_uri(PureWindowsPath(r"\\nas\lab\run.sqlite")) == "file:////nas/lab/run.sqlite"
    share = PureWindowsPath(f"/{tmp_path}/a.db")  # POSIX takes //tmp/… as /tmp/….
    with closing(sqlite3.connect(sqlite_uri(share), uri=True)) as db:
        db.execute("CREATE TABLE t (x)")
    assert (tmp_path / "a.db").exists()


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("old/models", "old/studies"):
        Path(folder).mkdir(parents=True)
    Path("old/studies/a.yaml").write_text(STUDY)
    np.save("old/models/h0.npy", paper_hamiltonian(1, bath_qubits=1))
    return Path("old/studies/a.yaml")


def resumed_quietly(directory, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return labdd.resume(directory, **keys)


@pytest.mark.parametrize("recorded_place", [True, False])
def test_a_project_resumes_under_a_new_name(project, recorded_place):
    labdd.run(project, "old/runs/a")
    if not recorded_place:  # As in the first records.
        shutil.rmtree("old/runs/a/inputs")
        with closing(sqlite3.connect("old/runs/a/run.sqlite")) as db, db:
            db.execute("DELETE FROM meta WHERE key = 'directory'")
    Path("deeper").mkdir()
    Path("old").rename("deeper/new")
    assert len(resumed_quietly("deeper/new/runs/a", evaluations=60).evaluations) > 40


def test_a_run_resumes_without_its_project(project):
    labdd.run(project, "old/runs/a")
    shutil.copytree("old", "other")
    shutil.rmtree("other/studies")
    np.save("other/models/h0.npy", paper_hamiltonian(2, bath_qubits=1))
    assert resumed_quietly("other/runs/a", evaluations=60).state == "finished"
    shutil.rmtree("old")
    with pytest.warns(UserWarning, match=r"is gone, so .*inputs"):
        assert len(labdd.resume("other/runs/a", evaluations=80).evaluations) > 60


def test_a_copied_project_uses_its_own_files_and_database(project):
    project.write_text(STUDY + "dataset: {path: lab.db}")
    labdd.run(project, "old/runs/a")
    shutil.copytree("old", "new")
    np.save("old/models/h0.npy", paper_hamiltonian(2, bath_qubits=1))
    labdd.resume("new/runs/a", evaluations=60)
    with closing(sqlite3.connect("new/runs/a/run.sqlite")) as db:
        (datasets,) = db.execute("SELECT value FROM meta WHERE key = 'datasets'").fetchone()
    assert Path(json.loads(datasets)[-1]["path"]) == Path("new/studies/lab.db").resolve()


def test_the_run_that_seeds_another_moves_with_it(tmp_path):
    labdd.optimize(Toy(), SPACE, out=tmp_path / "old/first", **KEYS)
    keys = KEYS | {"optimizer": NGRAM | {"start": tmp_path / "old/first/run.sqlite"}}
    whole = labdd.optimize(Toy(), SPACE, **keys)
    with pytest.raises(KeyboardInterrupt):
        labdd.optimize(Toy(failing_at(2)), SPACE, out=tmp_path / "old/second", **keys)
    (tmp_path / "old").rename(tmp_path / "new")
    assert history(labdd.resume(tmp_path / "new/second", Toy()).directory) == history(
        whole.directory
    )
