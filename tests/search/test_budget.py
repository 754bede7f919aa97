import gc
import io
import re
import sqlite3
import tempfile
import threading

import numpy as np
import pytest
from toys import NGRAM, SPACE, Jittery, Lab, Toy, failing_at, history
from tqdm import tqdm

import labdd
from labdd import BackendError, InputError, Scores
from labdd._record.reader import RunReader
from labdd._sequences.families import pauli_members


def search(merit, space=SPACE, **keys):
    return labdd.optimize(merit, space, **{"optimizer": NGRAM} | keys)


@pytest.mark.parametrize("backend", [Toy, Jittery])
@pytest.mark.parametrize("limit", [1, 2, 5, 17, 100, 333])
def test_a_backend_that_declares_nothing_gets_only_its_space_and_budget(backend, limit):
    merit = backend()
    result = search(merit, evaluations=limit)
    assert result.state == "finished"
    assert 0.6 * limit <= merit.evaluations <= limit
    assert merit.evaluations == len(result.evaluations)
    for batch in merit.batches:
        assert (batch.space, batch.cycles, batch.shots) == (SPACE, 1, None)
        assert batch.indices.shape[1] == 8 and 1 <= len(batch) <= merit.batch_size
        assert set(batch.indices.ravel()) <= {0, 1, 2, 3}
    assert merit.calls == ["open", "close"]


@pytest.mark.parametrize("cycles", [1, 64])
@pytest.mark.parametrize(
    "stop",
    [
        *({"evaluations": n} for n in (12, 45, 400)),
        *({"shots": n} for n in (3_000, 9_999, 123_456)),
        {"evaluations": 60, "shots": 10**6},
        {"evaluations": 10**6, "shots": 20_000},
    ],
    ids=str,
)
def test_limits_on_shots_and_evaluations_are_never_overrun(stop, cycles):
    merit = Lab()
    result = search(merit, stop=stop, measure={"cycles": cycles, "shots": 20})
    assert result.state == "finished"
    assert merit.shots == result.shots <= stop.get("shots", np.inf)
    assert merit.evaluations == len(result.evaluations) <= stop.get("evaluations", np.inf)


def test_a_budget_too_small_for_one_candidate_is_refused():
    merit = Lab()
    with pytest.raises(InputError, match="too small for one candidate") as caught:
        search(merit, stop={"shots": 100}, measure={"shots": 20})
    assert not merit.batches
    for number in re.findall(r"\d[\d,]+", str(caught.value))[1:]:
        enough = {"shots": int(number.replace(",", ""))}
        assert search(Lab(), stop=enough, measure={"shots": 20}).recommended


def test_the_result_is_the_best_that_was_measured():
    result = search(Toy(), evaluations=400)
    table = result.evaluations
    assert result.best.score == table[table.role == "search"].score.min()
    assert result.baseline.score == table[table.role == "baseline"].score.min()
    assert (result.verdict, result.confirmed) == ("better", True)
    assert table.evaluation.tolist() == list(range(1, len(table) + 1))


def test_there_is_no_verdict_where_no_family_fits():
    result = search(Toy(), labdd.SequenceSpace("pauli", 14), evaluations=50)
    assert result.baseline is result.verdict is None
    assert result.events.message.str.contains("No known family fits").any()


@pytest.mark.parametrize(
    ("stop", "reason"),
    [
        ({"target": 0.3}, "target"),
        ({"target": "baseline"}, "target"),
        ({"converged": 2}, "converged"),
        ({"time": "1 us"}, "time"),
        ({"rounds": 4}, "budget"),
    ],
    ids=str,
)
def test_other_ways_to_stop(stop, reason):
    result = search(Toy(), evaluations=5000, stop=stop)
    with RunReader(result.directory) as run:
        assert (result.state, run.meta("ended_by")) == ("finished", reason)
    best = result.generations.best.tolist()
    if reason == "target":
        target = result.baseline.score if stop["target"] == "baseline" else stop["target"]
        assert best[-1] <= target < min(best[:-1], default=1)
    elif reason == "converged":
        means = result.generations.training_mean.tolist()
        assert best[-1] > 0.99 * best[-3] - 1e-12 and means[-1] > 0.99 * means[-3] - 1e-12
    elif reason == "time":
        assert len(best) == 1
    else:
        assert 2 <= result.rounds <= 4


def test_the_seed_decides_the_run():
    a, b, c = (search(Jittery(), evaluations=150, seed=seed) for seed in (1, 1, 2))
    assert history(a.directory) == history(b.directory) != history(c.directory)


@pytest.mark.parametrize(
    ("spoil", "culprit"),
    [
        (lambda v: Scores(np.where(np.arange(len(v)) == 2, np.nan, v)), 2),
        (lambda v: Scores(np.where(np.arange(len(v)) == 3, -np.inf, v)), 3),
        (lambda v: Scores([v[0], None, *v[2:]]), 1),
        (lambda v: Scores(np.ma.array(v, mask=np.arange(len(v)) == 4)), 4),
        (lambda v: Scores(v, np.where(np.arange(len(v)) == 5, np.nan, 0.1)), 5),
        (lambda v: Scores(v, -0.1), 0),
        (lambda v: Scores(v[1:]), 0),
        (lambda v: Scores(v[:, None]), 0),
        (lambda v: Scores(v, v[1:]), 0),
    ],
)
def test_a_bad_score_names_its_sequence_and_is_never_recorded(tmp_path, spoil, culprit):
    class Spoilt(Toy):
        def scores(self, batch):
            self.last = batch.sequences
            values = self.exact(batch)
            batch.indices[:] = 0
            return spoil(values) if len(batch) == self.batch_size else Scores(values)

    merit = Spoilt()
    with pytest.raises(BackendError) as caught:
        search(merit, evaluations=200, out=tmp_path)
    assert merit.last[culprit] in str(caught.value)
    result = labdd.load(tmp_path)
    assert (result.state, merit.calls[-1]) == ("failed", "close")
    kept = len(merit.last) - 1 if culprit else 0  # A culprit of 0 stands for the whole batch.
    assert len(result.evaluations) == sum(map(len, merit.batches[:-1])) + kept
    assert "IIIIIIII" not in set(result.evaluations.sequence)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda v: v, r"Return labdd\.Scores"),
        (lambda v: Scores(v + 1j), "complex"),
        (lambda v: Scores(["timeout"] * len(v)), "not an array of numbers"),
    ],
)
def test_what_is_no_score_at_all(returned, message):
    merit = Toy()
    merit.scores = lambda batch: returned(merit.exact(batch))
    with pytest.raises(BackendError, match=message):
        search(merit, evaluations=50)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"merit": Toy}, "not an instance"),
        ({"merit": type("Empty", (Toy,), {"batch_size": 0})()}, "batch_size is 0"),
        ({"space": "pauli"}, r"Give a labdd\.SequenceSpace"),
        ({"evaluations": None}, "Nothing would stop"),
        ({"evaluations": None, "stop": {"converged": False}}, "Nothing would stop"),
        ({"evaluations": 0}, "evaluations is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"optimizer": "lsmt"}, "Did you mean lstm"),
        ({"optimizer": None}, "optimizer is None"),
        ({"optimizer": {"kind": "ngram", "dta": 1}}, "Did you mean data"),
        ({"measure": 100}, "measure is 100"),
        ({"measure": {"shots": 0}}, r"measure\.shots is 0"),
        ({"measure": {"shots": 10}}, "takes no shots"),
        ({"measure": {"cycles": 10}}, "does not repeat cycles"),
        ({"stop": 100}, "stop is 100"),
        ({"stop": {"shots": 100}}, "no shots are taken"),
        ({"stop": {"target": "baseline"}, "baselines": []}, "no known family fits"),
        ({"baselines": "XY4"}, "It should be a list"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_evaluation(keys, message):
    merit = Toy()
    with pytest.raises(InputError, match=message):
        search(**{"merit": merit, "evaluations": 50} | keys)
    assert not merit.batches


def test_a_temporary_run_lasts_as_long_as_any_result_of_it():
    result = search(Toy(), evaluations=50)
    result = labdd.resume(result.directory, Toy(), evaluations=80)
    gc.collect()
    assert len(result.evaluations) > 50
    directory = result.directory
    del result
    gc.collect()
    assert not directory.exists()


@pytest.mark.parametrize("error", [InputError, sqlite3.OperationalError, KeyboardInterrupt])
def test_a_temporary_run_that_fails_is_kept_if_it_measured_anything(tmp_path, monkeypatch, error):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for number in (1, 3):
        with pytest.raises(error) as caught:
            search(Toy(failing_at(number, error=error)), evaluations=200)
    notes = caught.value.__notes__
    del caught
    gc.collect()
    (kept,) = tmp_path.iterdir()
    assert kept.name in notes[0]
    assert labdd.resume(kept, Toy()).state == "finished"


def test_a_run_outlives_the_pipe_that_shows_its_progress(monkeypatch):
    class Pipe(io.StringIO):
        def write(self, text):
            if merit.batches:
                raise BrokenPipeError
            return super().write(text)

    merit = Toy(lambda number: merit.note("fault", "late reply"))
    monkeypatch.setattr("sys.stderr", Pipe())
    assert search(merit, evaluations=100, progress=True).state == "finished"


def test_a_broken_pipe_does_not_block_the_bars_of_other_threads(monkeypatch):
    class Pipe(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr("sys.stderr", Pipe())
    search(Toy(), evaluations=100, progress=True)
    other = threading.Thread(target=tqdm.write, args=("", io.StringIO()), daemon=True)
    other.start()
    other.join(10)
    assert not other.is_alive()


def test_a_backend_may_note_from_any_thread():
    def note(number):
        thread = threading.Thread(target=merit.note, args=("fault", f"batch {number}"))
        thread.start()
        thread.join()

    merit = Toy(note)
    events = search(merit, evaluations=100).events
    faults = events[events.kind == "fault"].message.tolist()
    assert faults == [f"batch {k + 1}" for k in range(len(merit.batches))]


def test_candidates_start_where_they_are_not_scrambled_and_the_best_climb():
    merit = Lab()
    result = search(merit, measure={"cycles": 64, "shots": 50}, stop={"shots": 150_000})
    rows = result.evaluations
    new, climbed = rows[rows.role == "search"], rows[(rows.role == "refresh") & (rows.cycles == 64)]
    assert new.score.median() < 0.5 and new.cycles.iloc[0] < 16
    first = new[new.generation == 0]
    assert first[first.sequence.isin(climbed.sequence)].score.mean() < first.score.quantile(0.3)


def test_a_familys_mean_counts_every_member():
    space, merit = labdd.SequenceSpace("pauli", 64), Toy()
    rows = np.array([space.parse(text) for text in pauli_members("CDD32")])
    result = labdd.optimize(merit, space, evaluations=200, optimizer="random", baselines=["CDD32"])
    assert len(rows) == 72
    assert result.families["mean"][0] == pytest.approx(merit.exact(labdd.Batch(space, rows)).mean())
