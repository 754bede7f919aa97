"""Each pair's ZZ, from the phases that qubits gather in an echo played in unison.

A partner turns a probe by ±π ZZ t, as it starts in |0⟩ or |1⟩. A long wait gives a fine figure,
but only up to whole turns. So the waits are taken from short to long, and each tells the next
how many turns to expect.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from labdd._base.arrays import Complexes, Floats, Integers

from .readings import Corrected, letters

_UNKNOWN = 2e6  # Hz: the error of a pair before any shot. IBM's snapshots reach 1.4 MHz.
_CLEAREST = 2.5  # A Bloch vector shorter than this many errors gives no phase.
_FORESEEN = 0.8  # Radians. A phase foreseen this well is a whole turn out once in 10,000.
_EDGES = 0.25  # The share of a pulse's width by which the time that ZZ acts is in doubt.
_MODEL = 0.01  # The share of ZZ that faulty pulses and the account of relaxation leave in doubt.
_STEPS = 4  # Phases are nearly linear in ZZ, so the fit settles at once.
_TRUST = 4  # The chip's usual scatter counts as this many readings, beside a probe's own.


@dataclass(frozen=True)
class _Probe:
    """One qubit at one wait. `vectors` are its x + iy, for each row of its partners' `bits`."""

    pairs: Integers
    bits: Integers
    rates: Floats
    vectors: Complexes
    noise: float
    segments: Floats

    @property
    def length(self) -> float:
        return math.sqrt(max(np.mean(abs(self.vectors) ** 2) - 2 * self.noise**2, 0))

    def factors(self, zz: Floats) -> Complexes:
        """What each partner multiplies the vector by: (rows, partners). It may relax meanwhile."""
        ground, excited = 1.0 - self.bits + 0j, self.bits + 0j
        for k, seconds in enumerate(self.segments):
            rate = self.rates + 1j * (-1) ** k * math.tau * zz + 1e-9
            stays = np.exp(-rate * seconds)
            ground, excited = excited * stays, ground + excited * self.rates * (1 - stays) / rate
        # The pulses are an even number, so the probe ends the right way up.
        return np.asarray(ground + excited)

    def linear(self, zz: Floats, first: bool) -> tuple[Floats, Floats]:
        """The phases that `zz` leaves unexplained, and their slopes, in units of their errors."""
        factors, step = self.factors(zz[self.pairs]), 1e-4 / self.segments.sum()
        slopes = np.angle(self.factors(zz[self.pairs] + step) / factors) / step
        left = self.vectors / factors.prod(axis=1)
        # A phase common to all rows is not ZZ's. At the shortest wait it can only be small.
        phases = np.angle(left if first else left / left.sum())
        weight = self.length / self.noise
        return weight * (phases - phases.mean()), weight * (slopes - slopes.mean(axis=0))


class Crosstalk(NamedTuple):
    """In Hz, for the pairs given. The error is infinite for a pair that nothing has told of."""

    zz: Floats
    errors: Floats


def fit(echoes: Iterable[Corrected], pairs: Sequence[tuple[int, int]], width: float) -> Crosstalk:
    zz: Floats = np.zeros(len(pairs))
    covariance: Floats = np.eye(len(pairs)) * _UNKNOWN**2
    told = np.zeros(len(pairs), bool)
    for k, echo in enumerate(sorted(echoes, key=lambda echo: echo.experiment.time)):
        time = echo.experiment.time + width
        probes = [
            probe
            for probe in _probes(echo, pairs, width)
            if probe.length > _CLEAREST * probe.noise
            and (k == 0 or _doubt(probe, covariance) * math.pi * time < _FORESEEN)
        ]
        before = np.diag(covariance)
        zz, covariance = _updated(zz, covariance, probes, first=k == 0)
        for probe in probes:
            told[probe.pairs] = True
        learnt = 1 - np.diag(covariance) / before
        covariance += np.diag((learnt * zz * _EDGES * width / time) ** 2)
    errors = np.hypot(np.sqrt(np.diag(covariance)), _MODEL * zz)
    return Crosstalk(zz, np.where(told, errors, np.inf))


def decay_time(echo: Corrected, pairs: Sequence[tuple[int, int]], width: float) -> float:
    """In which the median probe's vector would fall to 1/e, if it fell exponentially."""
    lengths = [probe.length for probe in _probes(echo, pairs, width)]
    return -echo.experiment.time / math.log(np.clip(np.median(lengths or [1]), 0.01, 0.99))


def _doubt(probe: _Probe, covariance: Floats) -> float:
    return math.sqrt(covariance[probe.pairs, probe.pairs].sum())


def _updated(
    prior: Floats, covariance: Floats, probes: Sequence[_Probe], first: bool
) -> tuple[Floats, Floats]:
    """Least squares. A probe that scatters more than its shots explain counts for less."""
    zz, known = prior, np.linalg.inv(covariance)
    for step in range(_STEPS):
        normal, pull = known.copy(), known @ (prior - zz)
        lines = [probe.linear(zz, first) for probe in probes]
        scatters: Floats = _scatters(lines) if step and lines else np.ones(len(lines))
        for probe, (phases, slopes), scatter in zip(probes, lines, scatters, strict=True):
            normal[np.ix_(probe.pairs, probe.pairs)] += slopes.T @ slopes / scatter
            pull[probe.pairs] += slopes.T @ phases / scatter
        covariance = np.linalg.inv(normal)
        zz = zz + covariance @ pull
    return zz, covariance


def _scatters(lines: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Each probe's variance over that of its shots. Few readings cannot show it to be small."""
    squares = np.array([phases @ phases for phases, _ in lines])
    # Each pair is seen from both ends, so a probe pays for half of its own.
    freedom = np.array([rows - 1 - pairs / 2 for rows, pairs in (s.shape for _, s in lines)])
    usual = max(float(np.median(squares / chdtri(freedom, 0.5))), 1)
    return np.asarray(np.maximum((squares + _TRUST * usual) / (freedom + _TRUST), usual))


def _probes(echo: Corrected, pairs: Sequence[tuple[int, int]], width: float) -> Iterator[_Probe]:
    experiment = echo.experiment
    column = {qubit: place for place, qubit in enumerate(experiment.qubits)}
    states = letters(experiment.prepare[::2])
    vectors = (1 - 2 * echo.chance[::2]) + 1j * (1 - 2 * echo.chance[1::2])
    variances = 2 * (echo.variance[::2] + echo.variance[1::2])
    rates = _relaxation_rates(echo)
    gap = experiment.time / len(experiment.phases)
    ends = [(gap + width) / 2]
    segments = np.array(ends + [gap] * (len(experiment.phases) - 1) + ends)
    mine: dict[int, dict[int, int]] = {qubit: {} for qubit in column}
    for number, (a, b) in enumerate(pairs):
        if a in column and b in column:
            mine[a][number], mine[b][number] = column[b], column[a]
    for qubit, place in column.items():
        rows, others = states[:, place] == "+", list(mine[qubit].values())
        if others and echo.readout.alive[place]:
            yield _Probe(
                np.array(list(mine[qubit])),
                (states[rows][:, others] == "1").astype(int),
                rates[others],
                vectors[rows, place],
                math.sqrt(variances[rows, place].mean()),
                segments,
            )


def _relaxation_rates(echo: Corrected) -> Floats:
    """1 / T1, from how far a partner that began in |1⟩ still differs from one that began in |0⟩."""
    states = letters(echo.experiment.prepare)
    ones, zeros = (
        (echo.chance * (states == bit)).sum(axis=0) / np.maximum((states == bit).sum(axis=0), 1)
        for bit in "10"
    )
    kept = np.clip(np.nan_to_num(ones - zeros, nan=1.0), 0.05, 1)
    return np.asarray(-np.log(kept) / echo.experiment.time)
