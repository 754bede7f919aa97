"""Paths, whole numbers and labelled scores, in the forms that people give them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toys import SPACE, Lab, Toy, history

import labdd
from labdd._backend.merit import BadScores
from labdd._backend.rounds import evaluate_checked
from labdd._cli import main

STUDY = """
sequence: {gates: xy, length: 8}
backend: {kind: bath, slot: 0.004, bath_qubits: 1}
optimizer: random
stop: {evaluations: 10}
baselines: []
"""
BATCH = labdd.Batch(labdd.SequenceSpace("xy", 2, False), np.array([[2, 1], [0, 1], [1, 1], [0, 1]]))


@pytest.fixture
def home(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    (home / "my study.yaml").write_text(STUDY)
    return home


@pytest.mark.parametrize(
    "form",
    [
        *("~/{}", '"~/{}"', " '~/{}'\n", "“home/{}”", "$HOME/{}", r"%USERPROFILE%\{}"),
        *(r".\home\{}", 'home/{}"', "file://{home}/{}"),
    ],
)
def test_a_path_means_what_it_would_in_a_shell(home, form):
    def typed(name):
        return form.format(name, home=home)

    assert labdd.run(typed("my study.yaml"), typed("a/")).directory == home / "a"
    assert labdd.resume(typed("a/run.sqlite"), evaluations=20).directory == home / "a"
    assert main(["export", typed("a/run.sqlite"), "--format=csv", f"--out={typed('a.csv')}"]) == 0
    assert len(pd.read_csv(home / "a.csv")) == len(labdd.load(typed("a")).evaluations) > 10
    assert [path.name for path in home.parent.iterdir()] == ["home"]


def test_a_name_that_exists_is_taken_as_it_stands(home):
    for name in ("~/a", "'b'"):
        labdd.run("~/my study.yaml", Path(name).absolute())
        assert labdd.load(name).directory == Path(name).absolute()


@pytest.mark.parametrize(
    ("out", "cause"),
    [("data\new", "backslash"), ("$NOWHERE/a", "not set"), (r"Q:\a", "drive"), (3, "not a path")],
)
def test_a_path_that_nobody_meant_is_refused(home, out, cause):
    with pytest.raises(labdd.InputError, match=cause):
        labdd.run("~/my study.yaml", out)


@pytest.mark.parametrize("held", [float, np.float32, np.int16, np.array, lambda n: np.array(n / 1)])
def test_a_whole_number_is_one_whatever_holds_it(held):
    def search(n):
        merit = Lab()
        merit.batch_size = n(16)
        result = labdd.optimize(
            merit,
            labdd.SequenceSpace({"random": n(3), "seed": n(1)}, n(8)),
            evaluations=n(100),
            seed=n(2),
            optimizer={"kind": "ngram", "data": n(10), "orders": np.array([n(2)])},
            measure={"cycles": n(4), "shots": n(100)},
            stop={"converged": n(1)},
            baselines=[],
        )
        return history(result.directory), result.top(n(2)), len(result.subsequences(n(2)))

    assert search(held) == search(int)
    assert labdd.check_backend(Toy(), SPACE, shots=held(100))
    assert type(labdd.Batch(SPACE, np.zeros((1, 8)), held(4)).cycles) is int


def returning(*arguments):
    merit = Toy()
    merit.scores = lambda _: labdd.Scores(*arguments)
    return evaluate_checked(merit, BATCH)


@pytest.mark.parametrize(
    "values",
    [
        {"IX": 2, "XX": 3, "YX": 1},
        {(0, 1): 2, (1, 1): 3, (2, 1): 1},
        {3: 2, 2: 3, 1: 2, 0: 1},
        pd.Series([2, 2, 3, 1], ["i x", "i x", "x x", "y x"]),
        pd.Series([2, 3, 1], pd.MultiIndex.from_tuples([("IX", 9), ("XX", 9), ("YX", 9)])),
        pd.Series([2, 3, 1], ["IX", "XX", "YX"]).to_xarray(),
        pd.Series([1, 2, 3, 2]),
        pd.Series([1, 2, 3, 2], [40, 10, 30, 20]),
        pd.Series([1, 2, 3, 2], ["job d", "job a", "job c", "job b"]),
    ],
)
def test_a_score_follows_its_label(values):
    scores = returning(values, values)
    assert scores.values.tolist() == scores.errors.tolist() == [1, 2, 3, 2]
    assert returning(values).errors.tolist() == [0] * 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([pd.Series([1, 2, 3, 2]).sort_values()], "index is in another order"),
        ([{"a": 1, "b": 2, "c": 3, "d": 2}], "batch.sequences"),
        ([pd.Series([2, 2, 3, 1], ["IX", "IX", "XX", "YX"]), [1, 2, 3, 4]], "Label them too"),
    ],
)
def test_labels_that_could_mean_two_things_are_refused(arguments, cause):
    with pytest.raises(labdd.BackendError, match=cause):
        returning(*arguments)


@pytest.mark.parametrize("values", [{"IX": 2, "YX": 1}, [1, 2, "timeout", 2], [1, 2, pd.NA, 2]])
def test_a_missing_score_spoils_only_its_own_place(values):
    with pytest.raises(BadScores, match=r"no score .* for XX") as caught:
        returning(values)
    assert caught.value.scores.values[caught.value.good].tolist() == [1, 2, 2]
