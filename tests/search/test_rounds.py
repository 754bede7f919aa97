"""Rounds, as a lab's own backend meets them."""

import threading

import numpy as np
import pytest
from toys import NGRAM, SPACE, Lab, failing_at, history

import labdd
from labdd._record import control

KEYS = {"optimizer": {"lstm": False}, "measure": {"cycles": 4, "shots": 50}}


class Queued(Lab):
    """It takes a round as one job."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.jobs = []

    def evaluate_round(self, batches):
        self.jobs.append(batches)
        for batch in batches:
            yield self.evaluate(batch)

    def process_round(self, batches):
        self.jobs.append(batches)
        return [self.process_matrix(batch) for batch in batches]

    def duration(self, batch):
        return self.shot_cost(len(batch), batch.shots) * 1e-4 * (1 + batch.cycles)


@pytest.mark.parametrize("rounds", [2, 3, 5, 12, None])
def test_every_wait_counts_and_the_limit_holds(rounds):
    merit = Queued()
    result = labdd.optimize(merit, SPACE, stop={"shots": 400_000, "rounds": rounds}, **KEYS)
    assert result.rounds == len(merit.jobs) <= (rounds or 20)
    assert result.confirmed and 0.9 * 400_000 < result.shots == merit.shots <= 400_000


def test_one_round_cannot_confirm_and_is_refused():
    with pytest.raises(labdd.InputError, match="Use 2 at the least"):
        labdd.optimize(merit := Queued(), SPACE, stop={"rounds": 1}, **KEYS)
    assert not merit.jobs


def test_the_qubits_time_is_a_limit_with_the_checks_in_it():
    merit = Queued()
    merit.check = lambda batch: merit.run_context.spend(5.0) or []
    stop = {"qubit_time": "1 min", "rounds": 6}
    result = labdd.optimize(merit, SPACE, stop=stop, **KEYS | {"measure": {"cycles": 4}})
    assert result.confirmed and 50 < sum(map(merit.duration, merit.batches)) <= 55


def test_a_backend_that_knows_no_durations_cannot_be_limited_by_them():
    with pytest.raises(labdd.InputError, match="does not know how long"):
        labdd.optimize(Lab(), SPACE, stop={"qubit_time": "1 h"}, **KEYS)


def test_a_killed_round_goes_on_with_its_own_tail_and_its_ticket(tmp_path):
    class Ticketed(Queued):
        def evaluate_round(self, batches):
            self.found = self.run_context.tickets()
            self.run_context.keep_ticket("job", batches[-1].seed)
            yield from super().evaluate_round(batches)
            self.run_context.keep_ticket("job", None)

    keys = {"optimizer": NGRAM, "measure": {"shots": 50}, "stop": {"shots": 60_000}}
    labdd.optimize(Ticketed(), SPACE, out=tmp_path / "whole", **keys)
    with pytest.raises(KeyboardInterrupt):
        labdd.optimize(cut := Ticketed(failing_at(2)), SPACE, out=tmp_path / "cut", **keys)
    with pytest.raises(KeyboardInterrupt):
        labdd.resume(tmp_path / "cut", again := Ticketed(failing_at(1)))
    assert [b.seed for b in again.jobs[0]] == [b.seed for b in cut.jobs[0][1:]]
    assert again.found == {"job": cut.jobs[0][-1].seed}
    labdd.resume(tmp_path / "cut", last := Ticketed())
    assert history(tmp_path / "cut") == history(tmp_path / "whole") and last.found == {}


def test_a_stop_reaches_a_backend_that_waits(tmp_path):
    class Stuck(Lab):
        def evaluate_round(self, batches):
            control.request(tmp_path, "stop")
            for _ in range(1000):
                self.run_context.waiting()
                threading.Event().wait(0.01)
            pytest.fail("The stop went unanswered.")

    assert labdd.optimize(Stuck(), SPACE, evaluations=50, out=tmp_path, **KEYS).state == "stopped"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda scores: scores[1:], "returned .* results"),
        (lambda scores: iter(scores[:-1]), "ended after"),
        (lambda scores: iter(scores * 2), "too many"),
        (lambda scores: scores[0], "not a list"),
    ],
)
def test_a_round_must_give_one_result_for_each_batch(spoil, message):
    merit = Lab()
    merit.evaluate_round = lambda batches: spoil([merit.evaluate(batch) for batch in batches])
    with pytest.raises(labdd.BackendError, match=message):
        labdd.optimize(merit, SPACE, evaluations=100, **KEYS)


class Jumping(Lab):
    """From the shot `start` to `end`, every score is `by` higher."""

    def __init__(self, start, end=np.inf, by=0.2):
        super().__init__()
        self.start, self.end, self.by = start, end, by

    def scores(self, batch):
        scores = super().scores(batch)
        scores.values += self.by * (self.start <= batch.shots_before < self.end)
        return scores


def jumped(merit):
    keys = KEYS | {"measure": {"shots": 50}, "stop": {"shots": 400_000, "rounds": 10}}
    result = labdd.optimize(merit, SPACE, **keys)
    return result, result.events.query("kind == 'warning'").message.tolist()


def test_a_jump_is_dated_and_nothing_is_compared_across_it():
    merit = Jumping(150_000)
    result, (warning,) = jumped(merit)
    first = 1 + sum(len(batch) for batch in merit.batches if batch.shots_before < 150_000)
    after, by = (int(word.strip(",").replace(",", "")) for word in warning.split()[6:9:2])
    assert after < first <= by
    assert result.verdict == "better" and (result.families.score > 0.2).all()


def test_a_gain_is_not_claimed_after_a_late_jump():
    steady, warnings = jumped(Jumping(np.inf))
    assert (steady.verdict, warnings) == ("better", [])
    late, warnings = jumped(Jumping(370_000))
    assert late.verdict is None and warnings[0].startswith("Drift")
