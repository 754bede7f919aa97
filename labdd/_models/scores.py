"""What the fitted qubit expects of sequences, and how well it has done."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Floats, Integers
from labdd._models import losses
from labdd._models.line import Gaussians, even_cases
from labdd._models.qubit import Qubit
from labdd._models.rotations import LANES, Cases, Pulses, Turns
from labdd._models.terms import SPREAD
from labdd._models.trains import Rows, Trains
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

_DRAWS, _CASES = 8, 192
_QUICK_DRAWS, _QUICK_CASES = 4, LANES
_CHUNK = 2048  # Rows at a time, which bounds the memory.
TRUSTED = 0.8
"""The share of the unseen scores' variance that the model must predict."""
_FEWEST = 12


def _fine_cases(qubit: Qubit) -> Cases:
    """Good sequences fail in the tails, which only Gaussians know well."""
    if isinstance(qubit.line, Gaussians):
        return qubit.line.cases(qubit.values[SPREAD], _CASES // 2)
    return even_cases(qubit.line, _CASES)


def expected(
    qubits: Sequence[Qubit], timing: Timing, trains: Trains, blur: float = np.inf
) -> tuple[Floats, Floats]:
    """Each qubit's scores, (qubits, rows), and the share of the ensemble whose turn is clear."""
    tables = [Pulses(timing, qubit.values, _fine_cases(qubit)) for qubit in qubits]
    scores, clear = np.empty((len(qubits), len(trains))), np.ones(len(trains))
    chunks = np.arange(len(trains)) // _CHUNK
    for rows in (chunks == chunk for chunk in np.unique(chunks)):
        some = trains.only(rows)
        exposed = losses.exposures(some, qubits[0].bands)
        for k, (qubit, pulses) in enumerate(zip(qubits, tables, strict=True)):
            turns = Turns(pulses, some, blur)
            scores[k, rows] = losses.score(turns.mean(turns.lost), exposed, qubit.rates)
            clear[rows] -= turns.mean(1 - turns.clear) / len(qubits)
    return scores, clear


def predict(qubit: Qubit, timing: Timing, rows: Sequence[Rows]) -> tuple[Floats, Floats]:
    """Each sequence's score and the fit's doubt of it, as one sigma. Both are nan with no view."""
    trains = Trains.of(timing, rows)
    scores, _ = expected(qubit.draws(_DRAWS, np.random.default_rng(0)), timing, trains)
    mean = scores.mean(axis=0)
    doubt = np.sqrt(scores.var(axis=0) + (qubit.misfit * mean) ** 2)
    return trains.spread_out(mean), trains.spread_out(doubt)


def information(qubit: Qubit | None, timing: Timing, rows: Sequence[Rows]) -> Floats:
    """What one shot a setting of each sequence would tell the fit: its doubt over the shot's noise.

    Both are variances. A train that turns the qubit too far to follow tells nothing.
    """
    qubit, trains = qubit or Qubit(timing.width), Trains.of(timing, rows)
    draws = qubit.draws(2 * _DRAWS, np.random.default_rng(0))
    scores, clear = expected(draws, timing, trains, blur=2.5)
    noise = np.maximum(np.polyval(qubit.noise, scores.mean(axis=0)), 1e-3)
    return trains.spread_out(scores.var(axis=0) * clear**4 / noise, 0.0)


def quick_scorer(
    qubit: Qubit, timing: Timing, space: SequenceSpace, cycles: int, seed: int
) -> Callable[[Integers], Floats]:
    """Scores for evolving candidates: averaged over the fit's doubt, so safe sequences win.

    They are right for good sequences, and only in order for poor ones. With no view they are 1.
    """
    rng = np.random.default_rng(seed)
    count, shift = _QUICK_DRAWS * _QUICK_CASES, rng.uniform(0.25, 0.75)
    tables = [
        Pulses(
            timing, q.values, even_cases(q.line, count, shift).only(slice(k, None, _QUICK_DRAWS))
        )
        for k, q in enumerate(qubit.draws(_QUICK_DRAWS, rng))
    ]

    def scores(indices: Integers) -> Floats:
        if len(indices) > _CHUNK // 4:  # They stay in the processor's cache.
            return np.concatenate([scores(half) for half in np.array_split(indices, 2)])
        trains = Trains.of(timing, [(space, indices, cycles)])
        if not len(trains):
            return np.ones(len(indices))
        turned = np.zeros(len(trains))
        for turns in (Turns(pulses, trains) for pulses in tables):
            # Unlike the sine of many turns, the square keeps rising, and so shows the way down.
            square = np.square(turns.angles)
            # A histogram may have far tails that no sequence saves. They must not decide.
            turned += turns.mean(2 * np.sqrt(1 + square) - 2 if qubit.line.positive else square)
        coherent = turned / (1 + turned / SCRAMBLED)
        found = losses.score(coherent, losses.exposures(trains, qubit.bands), qubit.rates)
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
