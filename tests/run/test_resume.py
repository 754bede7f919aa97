import io
import shutil
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest
from toys import NGRAM, SPACE, Jittery, Lab, Toy, failing_at, history

import labdd
from labdd import BackendError, InputError
from labdd._record.writer import Record

OPTIMIZERS = {
    "random": {"kind": "random", "generation": 40},
    "ngram": NGRAM,
    "lstm": {"kind": "lstm", "generation": 25, "keep": 20, "units": 4, "steps": 2},
    "paper": {"kind": "paper", "data": 30, "keep": 0.3, "models": 2, "best_models": 1}
    | {"epochs": 2, "probe_every": 1, "probe_size": 8, "layers": [1], "units": [4, 4]}
    | {"peepholes": [True], "projections": [False]},
}


def search(merit, out, space=SPACE, **keys):
    keys = {"optimizer": NGRAM, "evaluations": 200} | keys
    return labdd.optimize(merit, space, out=out, **keys)


def interrupted(out, at, backend=Toy, **keys):
    with pytest.raises(KeyboardInterrupt):
        search(backend(failing_at(at)), out, **keys)
    return labdd.load(out)


def edit(directory, statement, *values):
    with closing(sqlite3.connect(directory / "run.sqlite")) as db, db:
        db.execute(statement, values)


@pytest.mark.parametrize(
    ("kind", "backend"),
    [*((kind, backend) for kind in OPTIMIZERS for backend in (Toy, Lab)), ("ngram", Jittery)],
)
def test_a_resumed_run_ends_exactly_as_an_undisturbed_one(tmp_path, kind, backend):
    keys = {"optimizer": OPTIMIZERS[kind], "evaluations": 170, "baselines": ["XY4", "EDD8"]}
    if backend is Lab:
        keys |= {"measure": {"cycles": 8, "shots": 50}, "evaluations": 300}
    whole = backend()
    assert len(search(whole, tmp_path / "whole", **keys).generations) >= 3

    # In the baselines, all through the search, and in the finale.
    roles = [batch[0] for batch in history(tmp_path / "whole")[-1]]
    count, searching = len(roles), len(roles) - roles[::-1].index("search")
    cuts = np.linspace(2, searching, 6).astype(int).tolist()
    merit = backend(failing_at(*cuts, (searching + count) // 2, count))
    with pytest.raises(KeyboardInterrupt):
        search(merit, tmp_path / "cut", **keys)
    for _ in range(count):
        assert labdd.load(tmp_path / "cut").state == "interrupted"
        with suppress(KeyboardInterrupt):
            labdd.resume(tmp_path / "cut", merit)
            break
    assert history(tmp_path / "cut") == history(tmp_path / "whole")
    assert merit.evaluations == whole.evaluations


@pytest.mark.parametrize(("backend", "measure"), [(Toy, {}), (Lab, {"shots": 50})])
def test_a_larger_budget_continues_the_search(tmp_path, backend, measure):
    merit = backend()
    first = search(merit, tmp_path, measure=measure)
    before = first.evaluations
    assert len(labdd.resume(tmp_path, merit).evaluations) == merit.evaluations == len(before)

    result = labdd.resume(tmp_path, merit, evaluations=500)
    assert result.state == "finished" and result.confirmed
    assert 400 < merit.evaluations == len(result.evaluations) <= 500
    assert result.evaluations[: len(before)].equals(before)
    numbers = result.generations.number.tolist()
    assert numbers == list(range(len(numbers))) and result.generations.evaluations.max() > 300


def test_a_run_cut_in_its_last_moment_repeats_no_warning(tmp_path):
    merit = Lab()
    merit.close = lambda: failing_at(1)(1)
    with pytest.raises(KeyboardInterrupt):
        search(merit, tmp_path, evaluations=30, measure={"cycles": 4, "shots": 50})
    _, *before = history(tmp_path)
    assert any("known families" in warning for warning in before[2])
    labdd.resume(tmp_path, Lab())
    assert history(tmp_path) == ("finished", *before)


def test_a_budget_can_grow_in_the_middle_of_a_generation(tmp_path):
    kept = len(interrupted(tmp_path, 3, evaluations=100).evaluations)
    merit = Toy()
    result = labdd.resume(tmp_path, merit, evaluations=300)
    assert 290 < kept + merit.evaluations == len(result.evaluations) <= 300


def test_a_budget_that_grows_too_little_does_not_cost_the_verdict(tmp_path):
    keys = {"measure": {"shots": 50}, "evaluations": 10_000, "stop": {"shots": 200_000}}
    first = search(Lab(), tmp_path, **keys)
    assert first.confirmed
    for limits in ({"evaluations": 20_000}, {"shots": 201_000}):
        with pytest.raises(InputError, match="leave nothing for the search"):
            labdd.resume(tmp_path, Lab(), stop=limits)
    assert repr(labdd.load(tmp_path)) == repr(first)


def test_finish_confirms_a_noisy_run_that_was_cut_short(tmp_path):
    keys = {"measure": {"shots": 50}, "baselines": ["XY4", "EDD8"]}
    cut = interrupted(tmp_path, 40, Lab, evaluations=10**6, **keys)
    assert cut.best and not cut.confirmed and cut.verdict is None
    result = labdd.resume(tmp_path, Lab(), finish=True)
    assert result.confirmed and result.verdict in ("better", "tie", "worse")
    assert "search" not in set(result.evaluations[len(cut.evaluations) :].role)


def test_wrong_ways_to_resume_change_nothing(tmp_path):
    interrupted(tmp_path, 3, Lab, measure={"shots": 50})
    before, other, slower = history(tmp_path), Lab(), Lab()
    other.fingerprint, slower.timing = "another qubit", labdd.Timing(1.0, 1.0)
    for merit, keys, message in [
        (None, {}, "started from Python"),
        (Lab(), {"evaluations": 100}, "can only grow"),
        (other, {}, "fingerprint differs"),
        (slower, {}, "timing differs"),
        (Toy(), {}, "takes_shots differs"),
        (Lab, {}, "not an instance"),
    ]:
        with pytest.raises(InputError, match=message):
            labdd.resume(tmp_path, merit, **keys)
    with pytest.raises(InputError, match="already holds a run"):
        search(Toy(), tmp_path)
    with pytest.raises(InputError, match="holds no run"):
        labdd.resume(tmp_path / "typo", Lab())
    assert history(tmp_path) == before and not (tmp_path / "typo").exists()


def test_a_fingerprint_may_be_read_from_the_instrument(tmp_path):
    class Serial(Toy):
        number = "A"

        def open(self, space):
            self.fingerprint = self.number

    interrupted(tmp_path, 3, Serial)
    swapped = Serial()
    swapped.number = "B"
    with pytest.raises(InputError, match="fingerprint differs"):
        labdd.resume(tmp_path, swapped)
    assert not swapped.batches
    assert labdd.resume(tmp_path, Serial()).state == "finished"


@pytest.mark.parametrize("pages", [14, 17, 20])
def test_a_full_database_loses_at_most_the_batch_in_flight(tmp_path, monkeypatch, pages):
    search(Toy(), tmp_path / "whole", evaluations=1500)
    connect, merit = Record._connect, Toy()

    def cramped(self, path):
        db = connect(self, path)
        db.execute(f"PRAGMA max_page_count = {pages}")
        return db

    with monkeypatch.context() as patch, pytest.raises(BackendError, match="disk is full"):
        patch.setattr(Record, "_connect", cramped)
        search(merit, tmp_path / "cut", evaluations=1500)
    cut = labdd.load(tmp_path / "cut")
    assert cut.state in ("failed", "interrupted") and merit.calls[-1] == "close"
    assert len(cut.evaluations) >= merit.evaluations - len(merit.batches[-1])
    labdd.resume(tmp_path / "cut", Toy())
    assert history(tmp_path / "cut") == history(tmp_path / "whole")


def test_a_run_with_a_hot_journal_opens(tmp_path):
    before = history(search(Toy(), tmp_path / "run").directory)
    with closing(sqlite3.connect(tmp_path / "run" / "run.sqlite")) as db:
        db.execute("PRAGMA cache_size = 1")
        db.execute("UPDATE evaluations SET gates = zeroblob(4000)")
        shutil.copytree(tmp_path / "run", tmp_path / "killed")
    assert (tmp_path / "killed" / "run.sqlite-journal").exists()
    assert history(tmp_path / "killed") == before


def test_a_checkpoint_with_a_pickle_is_refused_and_not_executed(tmp_path):
    class Trace:
        def __reduce__(self):
            return (tmp_path / "executed").touch, ()

    interrupted(tmp_path, 3)
    buffer = io.BytesIO()
    np.savez(buffer, loop=np.array([Trace()]))
    edit(tmp_path, "UPDATE checkpoint SET arrays = ?", buffer.getvalue())
    with pytest.raises(InputError, match="not plain arrays"):
        labdd.resume(tmp_path, Toy())
    assert not (tmp_path / "executed").exists()


def test_a_damaged_or_newer_record_is_refused(tmp_path):
    search(Toy(), tmp_path, evaluations=1000)
    path = tmp_path / "run.sqlite"
    whole = path.read_bytes()
    for content in (
        b"",
        b"not a database" * 99,
        whole[:9000],
        whole[:40960].ljust(len(whole), b"\0"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match="cannot be read as a run"):
            history(tmp_path)
    path.write_bytes(whole)
    edit(tmp_path, "PRAGMA user_version = 4")
    with pytest.raises(InputError, match="Upgrade labdd"):
        labdd.load(tmp_path)


def test_a_search_can_start_from_the_families(tmp_path):
    table = search(Toy(), tmp_path, optimizer=NGRAM | {"start": "families"}).evaluations
    first = table[(table.role == "search") & (table.generation == 0)]
    assert set(table[table.role == "baseline"].sequence) <= set(first.sequence)


@pytest.mark.parametrize("length", [16, 24])
def test_a_search_can_start_from_an_earlier_run(tmp_path, length):
    earlier = search(Toy(), tmp_path / "earlier", evaluations=600)
    space = labdd.SequenceSpace("pauli", length)
    cold, warm = (
        search(Toy(), None, space, optimizer=NGRAM | {"start": start}).generations["mean"][0]
        for start in ("random", earlier.directory)
    )
    assert warm < 0.8 * cold


def test_a_start_that_cannot_work_is_refused(tmp_path):
    search(Toy(), tmp_path / "xy", labdd.SequenceSpace("xy", 16))
    interrupted(tmp_path / "young", 2)
    for start, message in [
        (tmp_path / "none", "holds no run"),
        (tmp_path / "xy", "other gates: I, X, Y"),
        (tmp_path / "young", "trained no model"),
        ("families", "no baseline is a sequence of this space"),
    ]:
        with pytest.raises(InputError, match=message):
            search(Toy(), None, optimizer=NGRAM | {"start": start}, baselines=["KDD"])
