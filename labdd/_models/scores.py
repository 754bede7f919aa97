"""What the fitted qubit expects of sequences, and how well it has done."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._models import losses
from labdd._models.line import drawn_cases
from labdd._models.qubit import Qubit
from labdd._models.rotations import Pulses, Turns
from labdd._models.trains import Rows, Trains
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

_DRAWS, _CASES = 10, 128
_QUICK_DRAWS, _QUICK_CASES = 4, 32
_CHUNK = 2048  # Rows at a time, which bounds the memory.
TRUSTED = 0.8
"""The share of the unseen scores' variance that the model must predict."""
_FEWEST = 12


def drawn_faults(qubit: Qubit, count: int, rng: np.random.Generator) -> list[tuple[Floats, Floats]]:
    """Values and rates that the scores allow, in opposite pairs."""
    moves = rng.normal(size=(count // 2, qubit.doubt.shape[1])) @ qubit.doubt.T
    split = len(qubit.values)
    return [
        (qubit.values + move[:split], np.maximum(qubit.rates + move[split:], 0))
        for move in (*moves, *-moves)
    ]


def _scores(qubit: Qubit, timing: Timing, trains: Trains) -> tuple[Floats, Floats]:
    """Each draw's scores, (draws, rows), and the share of the ensemble whose turn is clear."""
    rng = np.random.default_rng(0)
    cases = drawn_cases(qubit.weights, _CASES, rng)
    draws = [(Pulses(timing, v, cases), rates) for v, rates in drawn_faults(qubit, _DRAWS, rng)]
    scores, clear = np.empty((_DRAWS, len(trains))), np.zeros(len(trains))
    for start in range(0, len(trains), _CHUNK):
        rows = np.arange(len(trains)) // _CHUNK == start // _CHUNK
        some = trains.only(rows)
        exposed = losses.exposures(some)
        for k, (pulses, rates) in enumerate(draws):
            turns = Turns(pulses, some)
            coherent = turns.lost.mean(axis=1, dtype=float) * qubit.weights.sum()
            scores[k, rows] = losses.score(coherent, exposed, rates)
            clear[rows] += turns.clear.mean(axis=1) / _DRAWS
    return scores, clear


def predict(qubit: Qubit, timing: Timing, rows: Sequence[Rows]) -> tuple[Floats, Floats]:
    """Each sequence's score and the fit's doubt of it, as one sigma. Both are nan with no view."""
    trains = Trains.of(timing, rows)
    scores, clear = _scores(qubit, timing, trains)
    mean = scores.mean(axis=0)
    doubt = np.sqrt(scores.var(axis=0) + (qubit.misfit * mean) ** 2 + (0.1 * (1 - clear)) ** 2)
    return trains.spread_out(mean), trains.spread_out(doubt)


def information(qubit: Qubit | None, timing: Timing, rows: Sequence[Rows]) -> Floats:
    """What one shot a setting of each sequence would tell the fit: its doubt over the shot's noise.

    Both are variances. A train that turns the qubit too far to follow tells nothing.
    """
    qubit, trains = qubit or Qubit(timing.width), Trains.of(timing, rows)
    scores, clear = _scores(qubit, timing, trains)
    noise = np.maximum(np.polyval(qubit.noise, scores.mean(axis=0)), 1e-3)
    return trains.spread_out(scores.var(axis=0) * clear**4 / noise, 0.0)


def quick_scorer(
    qubit: Qubit, timing: Timing, space: SequenceSpace, cycles: int, seed: int
) -> Callable[[Integers], Floats]:
    """Scores for evolving candidates: averaged over the fit's doubt, so safe sequences win.

    They are right for good sequences, and too low for poor ones. With no view, the score is 1.
    """
    rng = np.random.default_rng(seed)
    every = drawn_cases(qubit.weights, _QUICK_DRAWS * _QUICK_CASES, rng)
    draws = [
        Pulses(timing, values, type(every)(*(part[k::_QUICK_DRAWS] for part in every)))
        for k, (values, _) in enumerate(drawn_faults(qubit, _QUICK_DRAWS, rng))
    ]

    def scores(indices: Integers) -> Floats:
        if len(indices) > _CHUNK // 4:  # They stay in the processor's cache.
            return np.concatenate([scores(half) for half in np.array_split(indices, 2)])
        trains = Trains.of(timing, [(space, indices, cycles)])
        if not len(trains):
            return np.ones(len(indices))
        coherent = np.zeros(len(trains))
        for pulses in draws:
            # Unlike the sine of many turns, this keeps rising, and so shows the way down.
            turned = np.square(Turns(pulses, trains).angles)
            coherent += (turned / (1 + 1.5 * turned)).mean(axis=1) / len(draws)
        found = losses.score(coherent * qubit.weights.sum(), losses.exposures(trains), qubit.rates)
        return trains.spread_out(found, 1.0)

    return scores


class Judgement(NamedTuple):
    explained: float
    """The share of the scores' variance, shot noise apart, that was predicted."""
    trusted: bool


def judge(predicted: Floats, measured: Floats, errors: Floats) -> Judgement:
    """The test of the model. Give it only scores that the fit had not seen, poor ones and good.

    Scores that differ by little more than their noise can test nothing, and earn no trust.
    """
    seen = np.isfinite(predicted)
    predicted, measured, errors = (np.asarray(a)[seen] for a in (predicted, measured, errors))
    if len(measured) < _FEWEST:
        return Judgement(0.0, False)
    # A few noisy scores must not drown the rest, nor a few precise ones stand for all.
    weights = 1 / np.maximum(errors**2, np.quantile(errors**2, 0.75) + 1e-30)
    noise = np.average(errors**2, weights=weights)
    mean = np.average(measured, weights=weights)
    signal = np.average((measured - mean) ** 2, weights=weights) - noise
    missed = np.average((measured - predicted) ** 2, weights=weights) - noise
    luck = noise * np.sqrt(2 / len(measured))  # One sigma of either, from the noise alone.
    if signal <= 4 * luck:
        return Judgement(0.0, False)
    explained = float(np.clip(1 - missed / signal, 0, 1))
    return Judgement(explained, bool(1 - (missed - luck) / signal >= TRUSTED))
