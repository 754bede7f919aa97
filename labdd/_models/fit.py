"""Fitting the qubit: where to start, which shape its line has, and whether it has resonances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Booleans, Floats, Integers
from labdd._base.threads import one_blas_thread
from labdd._models import losses
from labdd._models.line import Gaussians
from labdd._models.losses import GRAIN, LOSSES, Band
from labdd._models.qubit import Qubit
from labdd._models.steps import Data, Fit, Point, square_root
from labdd._models.terms import PLACES, RARE, SIZES, SPREAD, TERMS
from labdd._models.trains import Observed
from labdd._sequences.timing import Timing

SOUND_MISFIT = 0.04
"""Up to this, the misfit is that of the model's own arithmetic."""
_FEWEST_SCORES = 10
# An earlier fit may be a trap. Others are sought when the shots have grown by this factor since
# the last such search, or when a value has moved by this share of its likely size.
_GROWTH, _FAR = 2.5, 0.3
_GUESSES = 4
_STAGES, _ROWS_A_STAGE = (40, 160), 300  # The most pulses in a train, and the fewest trains.
_BAND_SHARES = (0.003, 0.012, 0.04)
_MOST_BANDS = 5
_BAND_GAIN = 60.0  # In χ². Noise gives 15, as the best of a thousand bands, and misfit more.


def fit_qubit(
    timing: Timing, observed: Sequence[Observed], start: Qubit | None = None, seed: int = 0
) -> Qubit:
    """The qubit that explains the scores best. `start`, an earlier fit, saves most of the time."""
    data, rng = Data.of(timing, observed), np.random.default_rng(seed)
    if start is not None and not np.isclose(start.width, timing.width, atol=0):
        start = None
    if len(data.scores) < _FEWEST_SCORES:
        return start or Qubit(timing.width)
    # The matrices are small, and one thread also makes the result repeatable.
    with one_blas_thread():
        fit = Fit(timing, data)
        shots, points = float(data.shots.sum()), []
        if start is not None:
            points.append(_with_bands(fit, fit.improved(fit.at(start), 8)))
            same = np.abs((points[0].qubit.values - start.values) / SIZES).max() < _FAR
            growth = 1.05 if _despairs(fit, points[0]) else _GROWTH
            if same and start.searched <= shots < growth * start.searched:
                return with_doubt(fit, points[0], rng)
        if not points or points[0].qubit.misfit > SOUND_MISFIT or _despairs(fit, points[0]):
            afresh = fit.at(_from_afar(timing, data, rng))
            points.append(_with_bands(fit, fit.improved(afresh, 8)))
        best = settled(fit, min(points, key=lambda point: merit(fit, point)))
        return replace(with_doubt(fit, best, rng), searched=shots)


def _despairs(fit: Fit, point: Point) -> bool:
    """Whether it takes many good sequences for scrambled: a trap that the misfit does not show."""
    good = fit.data.scores + 2 * fit.data.errors < 0.15
    return bool(np.count_nonzero(good & (point.expected > 0.3)) > 0.05 * good.sum() + 3)


def merit(fit: Fit, point: Point) -> float:
    """Lower is better: the surprise, and Akaike's price for what the qubit was free to choose."""
    qubit = point.qubit
    line = 1.5 * np.count_nonzero(qubit.line.vector) if qubit.line.positive else 0
    lines = 6 * (qubit.line.count > 1) if isinstance(qubit.line, Gaussians) else 0
    terms = 2 * np.count_nonzero(point.sizes > 0.03) + np.square(qubit.values / SIZES).sum()
    return float(fit.surprise(point) + line + lines + terms + _BAND_GAIN * len(qubit.bands))


def with_doubt(fit: Fit, point: Point, rng: np.random.Generator) -> Qubit:
    qubit, units = point.qubit, fit.exposed(point.qubit)[1]
    kept = slice(len(units) - qubit.line.positive * len(qubit.line.vector))
    doubt = units[kept, None] * square_root(fit.covariance(point, rng)[kept, kept])
    return replace(qubit, doubt=doubt, noise=fit.noise)


def _briefest(data: Data, pulses: int) -> Data:
    """The trains with at most that many pulses, or as many more as a fit needs."""
    counts = data.trains.counts * data.trains.repeats
    enough = np.sort(counts)[:_ROWS_A_STAGE][-1]
    return data.only(counts <= max(pulses, enough))


def _from_afar(timing: Timing, data: Data, rng: np.random.Generator) -> Qubit:
    """The best of a few guesses. Long trains are full of traps, so they come in by stages."""
    fit, points = Fit(timing, _briefest(data, _STAGES[0]), blur=2.5), []
    for _ in range(_GUESSES):
        guess = Qubit(timing.width, 0.3 * SIZES * ~RARE * rng.normal(size=len(SIZES)))
        point = fit.at(guess, np.where(RARE, 0.3, 1))
        points.append(fit.improved(point, 10, enough=3, sparse=False))
    qubit = min(points, key=fit.surprise).qubit
    for pulses in _STAGES:
        fit = Fit(timing, _briefest(data, pulses), blur=2.5)
        qubit = _best_line(fit, fit.improved(fit.at(qubit), 8)).qubit
    return qubit


def _best_line(fit: Fit, point: Point) -> Point:
    """With the line as a histogram, or as Gaussians if those do as well."""
    free = point
    if isinstance(line := point.qubit.line, Gaussians):
        free = fit.improved(fit.at(replace(point.qubit, line=line.histogram())), 4)
    shapes = [free.qubit.line.histogram().like_gaussians(count) for count in (1, 2, 3)]
    guesses = [fit.at(replace(free.qubit, line=line), free.sizes) for line in shapes]
    smooth = fit.improved(min(guesses, key=lambda point: merit(fit, point)), 8)
    return min(point, free, smooth, key=lambda point: merit(fit, point))


def settled(fit: Fit, point: Point) -> Point:
    """The best of that qubit, its line's other shapes and its reflections."""
    best = _best_line(fit, point)
    for _ in range(3):
        rival = min(rivals(fit, best), key=lambda point: merit(fit, point), default=best)
        if merit(fit, rival) > merit(fit, best) - 4:
            break
        best = rival
    return best


def rivals(fit: Fit, point: Point) -> Iterator[Point]:
    """Other qubits that may explain the scores, each refitted. The hopeless are given up early."""
    limit = fit.surprise(point) + 0.05 * len(fit.data.scores) + 50
    for guess in _reflections(point.qubit):
        rival = fit.improved(fit.at(guess, point.sizes), 2, sparse=False)
        if fit.surprise(rival) < limit:
            yield fit.improved(rival, 6, enough=2)


def _reflections(qubit: Qubit) -> Iterator[Qubit]:
    """Scores are nearly even in each fault, so a fit can settle on a wrong sign."""
    values, line, each = qubit.values, qubit.line, np.eye(len(SIZES), dtype=bool)
    large = np.abs(values) > 0.05 * SIZES
    quadrature = np.concatenate([np.arange(term.parts) == 1 for term in TERMS])
    leak = each[PLACES["carrier_leak"]].any(axis=0)
    for flipped in (*each[~RARE], leak, quadrature, ~quadrature, RARE):
        if (flipped & large & ~each[SPREAD]).any():
            yield replace(qubit, values=np.where(flipped, -values, values))
    if (RARE & large).any():  # A term that is not needed can hold the others in a trap.
        yield replace(qubit, values=values * ~RARE)
    if np.abs(values / SIZES).max() < 0.5:  # Perhaps the pulses are sound.
        yield replace(qubit, values=values * each[SPREAD])
    if isinstance(line, Gaussians):
        centre, splitting, width = line.shape
        opposite = Gaussians.of(-centre, splitting, width, line.count)
        for flipped in (np.zeros_like(RARE), quadrature, ~quadrature):
            yield replace(qubit, line=opposite, values=np.where(flipped, -values, values))
        if line.count == 2:  # Perhaps one line, of which the scores hardly tell the side.
            yield replace(qubit, line=Gaussians.of(centre + splitting / 2, 0, width, 1))
        centred = Gaussians.of(0, splitting, np.hypot(centre, width), line.count)
        yield replace(qubit, line=centred, values=values * ~RARE)


def _with_bands(fit: Fit, point: Point) -> Point:
    """Add resonances, the strongest first, while each explains more than noise could."""
    qubit = point.qubit
    used = qubit.rates[len(LOSSES) :] > 0
    bands = tuple(band for band, kept in zip(qubit.bands, used, strict=True) if kept)
    rates = np.r_[qubit.rates[: len(LOSSES)], qubit.rates[len(LOSSES) :][used]]
    point = point._replace(qubit=replace(qubit, bands=bands, rates=rates))
    too_high = (fit.data.scores - point.expected) / np.sqrt(fit.variances(point, SOUND_MISFIT))
    if len(bands) == _MOST_BANDS or np.count_nonzero(too_high[_even(fit.data)] > 5) < 3:
        return point
    candidates, exposed, filter_of = _possible_bands(fit.data)
    while len(point.qubit.bands) < _MOST_BANDS:
        qubit, variances = point.qubit, fit.variances(point, SOUND_MISFIT)
        # To first order, which bands would raise just the scores that are too high?
        weights, room = fit.weights(point, variances) ** 2, SCRAMBLED - point.expected
        pull = np.bincount(filter_of, weights * room * (fit.data.scores - point.expected))
        stiffness = np.bincount(filter_of, weights * room**2)
        rates = (exposed @ pull) / (exposed**2 @ stiffness + 1e-30)
        likely = np.argsort(-rates.clip(0) * (exposed @ pull), kind="stable")[:40]
        tried = np.outer(rates[likely].clip(0), [1.5, 5, 20, 80])  # A strong resonance saturates.
        dephased = 1 - np.exp(-tried[..., None] * exposed[likely][:, None, filter_of])
        after = fit.missed(point.expected + 2 / 3 * room * dephased, variances)
        k, strength = np.unravel_index(after.argmin(), after.shape)
        if after[k, strength] > fit.missed(point.expected, variances) - _BAND_GAIN:
            break
        rates, bands = np.r_[qubit.rates, tried[k, strength]], (*qubit.bands, candidates[likely[k]])
        trial = fit.improved(fit.at(replace(qubit, rates=rates, bands=bands), point.sizes), 4)
        if fit.surprise(trial) > fit.surprise(point) - _BAND_GAIN:
            break
        point = trial
    return point


def _even(data: Data) -> Booleans:
    steps, starts = data.trains.steps, data.trains.starts[:-1]
    return np.asarray(np.maximum.reduceat(steps, starts) == np.minimum.reduceat(steps, starts))


def _possible_bands(data: Data) -> tuple[list[Band], Floats, Integers]:
    """Those that the measured spacings could meet, their exposures, and each row's column.

    Only evenly spaced trains are asked: they have sharp filters, and few that differ.
    """
    steps, even = data.trains.steps, _even(data)
    lowest, highest = 0.35 / np.quantile(steps, 0.999), 0.7 / steps.min()
    frequencies = np.exp(np.arange(np.log(lowest), np.log(highest), GRAIN))
    filters, of_even = losses.filter_functions(data.trains.only(even), frequencies)
    filter_of = np.full(len(even), len(filters))
    filter_of[even] = of_even
    filters = np.vstack([filters, np.zeros((int(not even.all()), len(frequencies)))])
    bands, exposed = [], []
    for share in _BAND_SHARES:
        offsets, weights = losses.profile(share)
        stride, reach = max(len(offsets) // 8, 1), len(offsets) // 2
        windows = np.lib.stride_tricks.sliding_window_view(filters, len(weights), axis=1)
        exposed.append((windows[:, ::stride] @ weights).T)
        bands += [Band(f, share) for f in frequencies[reach:-reach:stride].tolist()]
    return bands, np.concatenate(exposed), filter_of
