"""From the samples of one shot to the chance of reading 1."""

from __future__ import annotations

import hashlib
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labdd._base.arrays import Floats, Integers

from .._device.channel import power, product
from .qubit import Dynamics, Propagator, Qubit

_CACHE_BYTES = 32 * 2**20
_LONG_RUN = 4
_REACH = 12


class Stretch:
    """Samples of the drive, (n, 3), as rotation vectors. It is equal to any with its content.

    One that was joined from `parts` is known, and evolved, by them.
    """

    def __init__(self, rates: Floats, parts: tuple[Stretch, Stretch] | None = None) -> None:
        self.rates, self.parts = rates, parts

    @cached_property
    def digest(self) -> bytes:
        if self.parts:
            return b"".join(part.digest for part in self.parts)
        return hashlib.sha256(np.ascontiguousarray(self.rates).ravel().data).digest()

    @cached_property
    def strength(self) -> float:
        """The sum of the samples' lengths."""
        if self.parts:
            return sum(part.strength for part in self.parts)
        return float(np.sqrt(np.einsum("ij,ij->i", self.rates, self.rates)).sum())

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stretch) and self.digest == other.digest


class Play(NamedTuple):
    """A stretch, repeated. `phase` counts samples into the intermediate frequency's period."""

    stretch: Stretch
    phase: int
    repeats: int


class Frame(NamedTuple):
    """The sample period in seconds, and the turns of the qubit's frame in each."""

    period: float
    turns: Fraction


class Evolver:
    """Multiplies propagators, and remembers as many as fit, by the content of their samples."""

    def __init__(self, qubit: Qubit) -> None:
        self._qubit = qubit
        self._cache: OrderedDict[Hashable, Propagator] = OrderedDict()
        self._bytes = 0
        self._body = lru_cache(16)(lambda stretch, lag: Stretch(self._through(stretch.rates, lag)))
        self._joined = lru_cache(8)(_joined)

    def reads_one(self, shot: tuple[Play, ...], frame: Frame, shots_before: int) -> float:
        excited = 0.0
        if shot:
            duration = frame.period * sum(len(p.stretch.rates) * p.repeats for p in shot)
            dynamics = self._qubit.dynamics(duration, shots_before)
            line = self._qubit.line
            plays = self._delivered(shot, frame) if line.distorts else shot
            excited = dynamics.excited(product([self._play(dynamics, frame, p) for p in plays]))
            angle = frame.period * sum(p.stretch.strength * p.repeats for p in shot)
            excited += (0.5 - excited) * (1 - float(line.shrinking(angle)))
        false_one, false_zero = self._qubit.readout_error
        return false_one + (1 - false_one - false_zero) * excited

    def _delivered(self, shot: tuple[Play, ...], frame: Frame) -> Iterator[Play]:
        """The shot after the mixer and the cable. An echo carries over from play to play."""
        lag, whole = round(self._qubit.line.delay / frame.period, 6), frame.turns.denominator
        before: Floats = np.zeros((math.ceil(lag), 3))
        for stretch, phase, repeats in shot:
            length = len(stretch.rates)
            head, body = min(len(before), length), self._body(stretch, lag)
            for done in range(repeats):
                start = (phase + done * length) % whole
                first = self._through(np.concatenate([before, stretch.rates[:head]]), lag)
                after = np.concatenate([before[head:], stretch.rates[length - head :]])
                # Only the head depends on what came before, so shots share the body's propagator.
                arriving = self._joined(Stretch(first), body) if head else body
                if np.array_equal(before, after):
                    yield Play(arriving, start, repeats - done)
                    break
                yield Play(arriving, start, 1)
                before = after

    def _through(self, rates: Floats, lag: float) -> Floats:
        """What arrives of all but the first ⌈lag⌉ samples. An echo may straddle two of them."""
        skipped = math.ceil(lag)
        now, late = rates[skipped:], skipped - lag
        echo = rates[: len(now)]
        if late:
            echo = echo + late * (rates[1 : len(now) + 1] - echo)
        return self._qubit.line.delivered(now, echo)

    def _cached(self, key: Hashable, make: Callable[[], Propagator]) -> Propagator:
        if (found := self._cache.get(key)) is not None:
            self._cache.move_to_end(key)
            return found
        made = self._cache[key] = make()
        self._bytes += made.nbytes + 1024
        while self._bytes > _CACHE_BYTES:
            self._bytes -= self._cache.popitem(last=False)[1].nbytes + 1024
        return made

    def _play(self, dynamics: Dynamics, frame: Frame, play: Play) -> Propagator:
        stretch, phase, repeats = play

        def make() -> Propagator:
            rates, whole = stretch.rates, frame.turns.denominator
            if not stretch.strength:
                return dynamics.step(np.zeros(3), frame.period * len(rates) * repeats)
            if repeats == 1 and stretch.parts:
                head, body = stretch.parts
                plays = Play(head, phase, 1), Play(body, (phase + len(head.rates)) % whole, 1)
                return product([self._play(dynamics, frame, part) for part in plays])
            if repeats == 1:
                return self._samples(dynamics, frame.period, _demodulated(rates, phase, frame))
            # Each repeat meets the qubit's frame at another phase, until they come round.
            distinct = min((frame.turns * len(rates)).denominator, repeats)
            each = [
                self._play(dynamics, frame, Play(stretch, (phase + k * len(rates)) % whole, 1))
                for k in range(distinct)
            ]
            rounds, rest = divmod(repeats, distinct)
            return product([power(product(each), rounds), *each[:rest]])

        return self._cached((dynamics, frame, stretch.digest, phase, repeats), make)

    def _samples(self, dynamics: Dynamics, period: float, rates: Floats) -> Propagator:
        changes = rates[1:] != rates[:-1]
        starts = np.flatnonzero(np.append(True, changes[:, 0] | changes[:, 1] | changes[:, 2]))
        runs = np.column_stack([rates[starts], np.diff(starts, append=len(rates))])

        def chunk(rows: Floats) -> Propagator:
            def make() -> Propagator:
                if len(rows) == 1:
                    return dynamics.step(rows[0, :3], rows[0, 3] * period)
                return product([chunk(row[None]) for row in rows])

            return self._cached((dynamics, period, rows.tobytes()), make)

        return product([chunk(runs[start:end]) for start, end in pairwise(_cuts(runs))])


def _joined(head: Stretch, body: Stretch) -> Stretch:
    if not len(body.rates):
        return head
    return Stretch(np.concatenate([head.rates, body.rates]), (head, body))


def _demodulated(rates: Floats, phase: int, frame: Frame) -> Floats:
    if not frame.turns:
        return rates
    whole = frame.turns.denominator
    turns = (phase + np.arange(len(rates))) * frame.turns.numerator % whole / whole
    envelope = (rates[:, 0] + 1j * rates[:, 1]) * np.exp(-2j * np.pi * turns)
    return np.column_stack([envelope.real, envelope.imag, rates[:, 2]]) + 0.0  # No -0.0 in keys.


def _cuts(runs: Floats) -> Integers:
    """Where to cut runs of equal samples into chunks, so that equal pulses give equal chunks.

    The slots are unknown here. So cut before a long run that none nearby exceeds, and among short
    runs where a hash is at a local minimum.
    """
    hashes = np.sin(runs[:, :3] @ (1.0, 2.3, 3.7))
    lowest = sliding_window_view(np.pad(hashes, _REACH, constant_values=1), 2 * _REACH + 1)
    longest = runs[:, 3] == sliding_window_view(np.pad(runs[:, 3], 2), 5).max(axis=1)
    cut = np.where(runs[:, 3] >= _LONG_RUN, longest, hashes == lowest.min(axis=1))
    cut[0] = True
    return np.flatnonzero(np.append(cut, True))
