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
FEW = ["XY8", "UR12", "UDD4"]  # Where a test is not about the families, the rest only take time.


class Counting(LabsOwn):
    def __init__(self, *arguments, before=lambda number: None, **keys):
        super().__init__(*arguments, **({"members": 3} | keys))
        self.before, self.batches, self.rounds = before, [], 0

    def evaluate_round(self, batches):
        self.rounds += 1
        return super().evaluate_round(batches)

    def evaluate(self, batch):
        self.before(len(self.batches) + 1)
        assert self.plays(batch.space)
        self.batches.append(batch)
        return super().evaluate(batch)


def run(merit, shots=400_000, storage=STORAGE, optimizer=QUICK, rounds=None, measure=None, **keys):
    measure = {"storage_time": storage, "shots": 100} | (measure or {})
    stop = {"shots": shots, "rounds": rounds}
    return labdd.optimize(merit, measure=measure, stop=stop, optimizer=optimizer, **keys)


def truth(merit, pick):
    return true_score(merit, pick.phases, pick.slot, pick.cycles)


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    merit, directory = Counting(0, 800e-9, memory=0.02), tmp_path_factory.mktemp("yesterday")
    return merit, run(merit, out=directory), directory


def test_it_beats_every_textbook_family_on_a_flawed_mixer(yesterday):
    merit, result, _ = yesterday
    pick = result.recommended
    assert result.shots == sum(merit.shot_cost(len(b), b.shots) for b in merit.batches) <= 400_000
    bench = Counting(0, memory=0.02)
    assert result.verdict == "better" and truth(bench, pick) < 0.6 * tuned_family(bench, 30)
    assert truth(bench, pick) == pytest.approx(pick.score, abs=3.5 * pick.error)


def test_the_fitted_qubit_does_that_in_a_dozen_rounds_with_references_in_each(yesterday):
    merit, result, directory = yesterday
    assert result.rounds == merit.rounds <= 13
    assert result.generations.loss.isna().all() and len(result.generations) >= 5
    with RunReader(directory) as record:
        rounds = {batch.totals.rounds for batch in record.batches(role="reference")}
        standings = record.standings()
    assert rounds >= set(range(1, 13))
    assert [row.round for row in standings] == list(range(1, 13))
    assert [row.measured for row in standings] == [False] * 11 + [True]
    assert standings[-1].score == result.recommended.score
    assert result.events.query("kind == 'warning'").empty


def test_scores_are_compared_only_at_equal_storage_times(yesterday):
    rows = yesterday[1].evaluations.query("role in ('baseline', 'race', 'confirm')")
    times = rows.slot * rows.slots * rows.cycles
    assert times.max() / times.min() <= 1.01 and times.median() == pytest.approx(STORAGE, 0.005)
    surveyed = rows[rows.role == "baseline"]
    assert {"UR24", "UDD4", "QDD2", "KDD"} <= set(surveyed.family)
    assert surveyed.slot.nunique() > 60


@pytest.mark.statistical
def test_where_a_family_is_at_the_floor_nothing_worse_is_recommended():
    merit = Counting(0, 50e-9, flawed=False)
    result = run(merit, 1_000_000, rounds=7)
    assert result.verdict != "better"
    if (pick := result.recommended).family is None:  # Only a tie with fewer pulses excuses that.
        assert pick.slot > result.baseline.slot and result.verdict == "tie"
    assert truth(merit, result.recommended) < 1.15 * tuned_family(merit, 30)


@pytest.mark.statistical
@pytest.mark.parametrize(("today", "same_qubit"), [(0, True), (5, False)])
def test_a_retune_says_whether_yesterdays_sequence_still_holds(
    yesterday, tmp_path, today, same_qubit
):
    _, before, directory = yesterday
    merit = Counting(today, 100e-9, memory=0.02)
    if not same_qubit:
        merit.detunings = merit.detunings * 3
    start = QUICK | {"start": str(directory)}
    result = run(merit, 200_000, optimizer=start, rounds=5, out=tmp_path, seed=1, baselines=FEW)
    with RunReader(tmp_path) as record:
        earlier, why = record.meta("earlier"), record.choice()
    old, new = truth(merit, before.recommended), truth(merit, result.recommended)
    assert earlier["score"] == pytest.approx(old, abs=3.5 * earlier["error"])
    assert (why == "already played") is earlier["still_good"] is same_qubit and result.rounds <= 5
    assert same_qubit or new < 0.5 * old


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


class Unphysical(Counting):
    """Pulses that follow their like do harm, in a way that no rotation explains."""

    def infidelity(self, batch):
        slots = batch.space.expand(batch.indices) % 3
        return 0.02 + 0.6 * (slots == np.roll(slots, 2, axis=1)).mean(axis=1) ** 2


@pytest.mark.parametrize(("bench", "learns"), [(Counting, False), (Unphysical, True)])
def test_a_run_that_is_cut_in_every_stage_resumes_exactly(tmp_path, bench, learns):
    keys = {"shots": 150_000, "storage": SHORT, "baselines": FEW, "rounds": 6}
    keys["measure"] = {"shots": 400}
    whole = bench(2)
    run(whole, out=tmp_path / "whole", **keys)
    with RunReader(tmp_path / "whole") as record:
        assert ("optimizer/memory" in record.checkpoint()) is learns
        assert record.diagnosis().trusted is not learns
    roles = [batch[0] for batch in history(tmp_path / "whole")[-1]]
    stages = ["baseline", "scout", "search", "race", "confirm"]
    cuts = [int(np.median(np.flatnonzero(np.equal(roles, role)))) + 1 for role in stages]
    merit = bench(2, before=failing_at(*cuts))
    with pytest.raises(KeyboardInterrupt):
        run(merit, out=tmp_path / "cut", **keys)
    for _ in set(cuts):
        assert labdd.load(tmp_path / "cut").state == "interrupted"
        with suppress(KeyboardInterrupt):
            labdd.resume(tmp_path / "cut", merit)
    assert history(tmp_path / "cut") == history(tmp_path / "whole")
    assert len(merit.batches) == len(whole.batches)


def test_several_storage_times_share_their_rounds_and_each_is_confirmed(tmp_path):
    merit, times = Counting(1), [SHORT, SHORT / 4, 2 * SHORT]
    result = run(
        merit, 300_000, times, rounds=5, out=tmp_path, baselines=FEW, measure={"shots": 800}
    )
    assert result.rounds <= 5 and result.recommended == result.recommendations[0]
    for time, pick in zip(times, labdd.load(tmp_path).recommendations, strict=True):
        assert len(pick.phases) * pick.slot * pick.cycles == pytest.approx(time, rel=0.0051)
        assert truth(merit, pick) == pytest.approx(pick.score, abs=3.5 * pick.error)
    with RunReader(tmp_path) as record:
        assert all(record.at(k).outcome().confirmed for k in range(3))


def test_a_fixed_spacing_holds_for_families_and_search_alike():
    merit = Counting(1)
    result = run(merit, 60_000, 48e-6, rounds=4, measure={"spacing": "250 ns"})
    for batch in merit.batches:
        assert merit.timing.slot_of(batch.space) == pytest.approx(250e-9)
        assert not any(gate.idle for gate in batch.space.gates)
    assert {"XY8", "UR12", "EDD8"} <= set(result.families.family)
    with RunReader(result.directory) as record:
        assert any("not a sensitivity" in caveat for caveat in record.caveats())


@pytest.mark.parametrize("slots", [400, 74, 37])
def test_a_backend_with_one_slot_is_searched_wherever_whole_cycles_fill_the_time(slots):
    merit = Counting(0, 500e-9)
    merit.plays = lambda space: space.stretch == 1 and LabsOwn.plays(merit, space)
    result = run(merit, 20_000, slots * 500e-9, rounds=3, measure={"shots": 200})
    assert result.confirmed and "search" in set(result.evaluations.role)
    pick = result.recommended
    assert len(pick.phases) * pick.cycles == pytest.approx(slots, rel=0.005)


def test_a_lost_state_is_called_that():
    merit = Counting(0)
    merit.infidelity = lambda batch: np.full(len(batch), 0.75)
    result = run(merit, 30_000, rounds=3, baselines=["XY8"])
    assert result.events.message.str.contains("Nothing kept the state").any()


def test_a_tie_goes_to_the_fewest_pulses():
    merit = Counting(0)
    merit.infidelity = lambda batch: np.full(len(batch), 0.2)
    merit.evaluate = lambda batch: labdd.Scores(merit.infidelity(batch), 1e-4)
    result = run(
        merit, 100_000, rounds=4, baselines=["XY4", "XY8"], optimizer=QUICK | {"screen": False}
    )
    pick = result.recommended
    assert result.verdict == "tie"
    assert sum(phase is not None for phase in pick.phases) * pick.cycles <= 16


def test_exact_scores_need_no_shots():
    merit = Counting(3)
    result = labdd.optimize(
        merit, measure={"storage_time": SHORT}, evaluations=400, optimizer=QUICK, baselines=FEW
    )
    assert result.recommended.score == pytest.approx(truth(merit, result.recommended))
    assert result.recommended.score <= result.baseline.score


@pytest.mark.parametrize("shots", [3_000, 12_000])
def test_a_tiny_budget_still_ends_with_something_to_play(shots):
    result = run(Counting(0), shots, SHORT, baselines=FEW)
    assert result.shots <= shots and result.recommended.phases


@pytest.mark.parametrize(
    ("merit", "measure", "message"),
    [
        (Toy(), {"storage_time": 1e-4}, "timing"),
        (Counting(0), {"shots": 100}, "storage_time"),
        (Counting(0), {"storage_time": []}, "lists 0 times"),
        (Counting(0), {"storage_time": ["1 ms", "1000 us"]}, "twice"),
        (Counting(0), {"storage_time": ["1 ms", "1 ns"]}, "too short"),
        (Counting(0), {"storage_time": "10 us", "spacing": "30 ns"}, "a pulse lasts 40 ns"),
        (Counting(0), {"storage_time": "10.1 us", "spacing": "250 ns"}, "Use 10 µs or 12 µs"),
    ],
)
def test_what_is_missing_is_named(merit, measure, message):
    with pytest.raises(labdd.InputError, match=message):
        labdd.optimize(merit, measure=measure, evaluations=100)
    assert not merit.batches
