"""Verdicts and error bars, on readings whose truth is known."""

import numpy as np
import pytest

from labdd._record.chip import ChipFindings, ChipQubit
from labdd._strategies.chip.experiments import random_states
from labdd._strategies.chip.readings import Memory, letters
from labdd._strategies.chip.verdict import judged


def memory(values, states):
    return Memory([0, 1], states, values, np.full(values.shape, 1e-8), np.zeros(2))


@pytest.mark.parametrize(
    ("tuned", "against_untuned", "used"),
    [(0.08, "better", 0.08), (0.099, "tie", 0.099), (0.102, "tie", 0.102), (0.12, "worse", 0.1)],
)
def test_a_tuning_that_does_harm_is_dropped(tuned, against_untuned, used):
    states = letters(random_states(2, 6, np.random.default_rng(0)))
    measured = (memory(np.full(states.shape, score), states) for score in (tuned, 0.1, 0.11))
    found = judged(ChipFindings("chip", 20e-6, (ChipQubit(0), ChipQubit(1))), *measured)
    assert (found.against_untuned, found.verdict) == (against_untuned, "better")
    assert found.tuning_stands == (against_untuned != "worse")
    assert found.qubits[0].score == pytest.approx(used)


def test_error_bars_hold_the_spread_between_a_neighbours_states():
    """With no shot noise: a qubit on the equator is lost whenever its neighbour is in |1⟩."""
    rng, scores, errors = np.random.default_rng(0), [], []
    for _ in range(300):
        states = letters(random_states(2, 6, rng))
        lost = np.isin(states, list("+-rl")) & (states[:, ::-1] == "1")
        found = memory(lost.astype(float), states)
        scores.append(found.scores[0])
        errors.append(found.errors[0])
    assert np.mean(scores) == pytest.approx(4 / 6 / 6, rel=0.05)
    assert 0.4 < np.std(scores) / np.mean(errors) < 1.1
