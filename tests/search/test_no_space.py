"""Runs that are given a storage time and no space, on a backend written for the first release."""

from contextlib import suppress

import numpy as np
import pytest
from benches import STORAGE, LabsOwn, true_score, tuned_family
from toys import Lab, Toy, failing_at, history

import labdd
from labdd._record.reader import RunReader

SHORT = STORAGE / 4
# The LSTM has its own tests, and these would only wait for it to load.
QUICK = {"lstm": False}


class Counting(LabsOwn):
    def __init__(self, *arguments, before=lambda number: None, **keys):
        super().__init__(*arguments, **({"members": 3} | keys))
        self.before, self.batches = before, []

    def evaluate(self, batch):
        self.before(len(self.batches) + 1)
        assert self.plays(batch.space)
        self.batches.append(batch)
        return super().evaluate(batch)


def run(merit, shots=600_000, storage=STORAGE, optimizer=QUICK, **keys):
    measure = {"storage_time": storage, "shots": 100}
    return labdd.optimize(
        merit, measure=measure, stop={"shots": shots}, optimizer=optimizer, **keys
    )


def truth(merit, pick):
    return true_score(merit, pick.phases, pick.slot, pick.cycles)


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    merit, directory = Counting(1, 800e-9), tmp_path_factory.mktemp("yesterday")
    return merit, run(merit, out=directory), directory


def test_it_beats_every_textbook_family_on_a_flawed_mixer(yesterday):
    merit, result, _ = yesterday
    pick = result.recommended
    assert result.shots == sum(merit.shot_cost(len(b), b.shots) for b in merit.batches) <= 600_000
    assert truth(Counting(1), pick) < 0.6 * tuned_family(Counting(1), 30)
    assert truth(Counting(1), pick) == pytest.approx(pick.score, abs=3.5 * pick.error)
    assert (pick.family is None) == (result.verdict == "better")


def test_scores_are_compared_only_at_equal_storage_times(yesterday):
    rows = yesterday[1].evaluations.query("role in ('baseline', 'race', 'confirm')")
    times = rows.slot * rows.slots * rows.cycles
    assert times.max() / times.min() <= 1.01 and times.median() == pytest.approx(STORAGE, 0.005)
    surveyed = rows[rows.role == "baseline"]
    assert {"UR24", "UDD4", "QDD2", "KDD"} <= set(surveyed.family)
    assert surveyed.slot.nunique() > 60


def test_where_a_family_is_at_the_floor_it_is_recommended_at_its_best_spacing():
    merit = Counting(0, 50e-9, flawed=False)
    result = run(merit, 1_000_000)
    assert result.verdict != "better" and result.recommended.family == result.baseline.family
    assert truth(merit, result.recommended) < 1.15 * tuned_family(merit, 30)


@pytest.mark.parametrize(("today", "still_good"), [(1, True), (5, False)])
def test_a_retune_says_whether_yesterdays_sequence_still_holds(
    yesterday, tmp_path, today, still_good
):
    _, before, directory = yesterday
    merit = Counting(today, 100e-9)
    if not still_good:
        merit.detunings = merit.detunings * 1.7
    result = run(merit, 400_000, optimizer=QUICK | {"start": str(directory)}, out=tmp_path, seed=1)
    with RunReader(tmp_path) as record:
        earlier = record.meta("earlier")
    old = truth(merit, before.recommended)
    assert earlier["still_good"] is still_good
    assert earlier["score"] == pytest.approx(old, abs=3.5 * earlier["error"])
    assert truth(merit, result.recommended) < (1.3 if still_good else 0.5) * old


def test_a_retune_in_a_given_space_measures_yesterdays_sequence_too(tmp_path):
    space, keys = labdd.SequenceSpace("pauli", 8), {"measure": {"shots": 50}, "evaluations": 400}
    old = labdd.optimize(Lab(), space, out=tmp_path / "old", optimizer=QUICK, **keys).recommended
    start = QUICK | {"start": str(tmp_path / "old")}
    labdd.optimize(Lab(), space, out=tmp_path / "new", optimizer=start, seed=1, **keys)
    with RunReader(tmp_path / "new") as record:
        earlier = record.meta("earlier")
    assert earlier["before"]["score"] == old.score
    assert earlier["score"] == pytest.approx(
        old.score, abs=4 * np.hypot(old.error, earlier["error"])
    )


@pytest.mark.parametrize("memory", [0.0, 0.1], ids=["fitted qubit", "brief searches"])
def test_a_run_that_is_cut_in_every_stage_resumes_exactly(tmp_path, memory):
    keys = {"shots": 250_000, "storage": SHORT, "baselines": ["XY8", "UR12", "UDD4"]}
    whole = Counting(2, memory=memory)
    run(whole, out=tmp_path / "whole", **keys)
    roles = [batch[0] for batch in history(tmp_path / "whole")[-1]]
    stages = ["baseline", "scout", "search", "race", "confirm"]
    cuts = [int(np.median(np.flatnonzero(np.equal(roles, role)))) + 1 for role in stages]
    merit = Counting(2, memory=memory, before=failing_at(*cuts))
    with pytest.raises(KeyboardInterrupt):
        run(merit, out=tmp_path / "cut", **keys)
    for _ in cuts:
        assert labdd.load(tmp_path / "cut").state == "interrupted"
        with suppress(KeyboardInterrupt):
            labdd.resume(tmp_path / "cut", merit)
    assert history(tmp_path / "cut") == history(tmp_path / "whole")
    assert len(merit.batches) == len(whole.batches)


def test_exact_scores_need_no_shots():
    merit = Counting(3)
    result = labdd.optimize(
        merit, measure={"storage_time": SHORT}, evaluations=1500, optimizer=QUICK
    )
    assert result.recommended.score == pytest.approx(truth(merit, result.recommended))
    assert result.recommended.score <= result.baseline.score


@pytest.mark.parametrize("shots", [3_000, 20_000])
def test_a_tiny_budget_still_ends_with_something_to_play(shots):
    result = run(Counting(0), shots)
    assert result.shots <= shots and result.recommended.phases


@pytest.mark.parametrize(
    ("merit", "measure", "message"),
    [
        (Toy(), {"storage_time": 1e-4}, "timing"),
        (Counting(0), {"shots": 100}, "storage_time"),
    ],
)
def test_what_is_missing_is_named(merit, measure, message):
    with pytest.raises(labdd.InputError, match=message):
        labdd.optimize(merit, measure=measure, evaluations=100)
    assert not merit.batches
