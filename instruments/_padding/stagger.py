"""The pulses of all windows, each placed against what its qubit's neighbours do meanwhile."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats, Integers

from .crosstalk import Crosstalk
from .grid import Clock, on_grid
from .phases import phases_for
from .placing import COUNTS, Pulses, bare_error, error_of, place
from .tuning import QubitTuning, Tuning
from .wires import Window, Wire

_PIECE = 10  # A long window is solved in pieces of at most this many spacings.
_MOST_SPACINGS = 2000  # In one window. Beyond that the circuit outgrows a controller's memory.
_DUTY = 0.5  # Pulses count as instants, which holds only if they fill no more of a window.
_NEGLIGIBLE = 0.03  # A source that can do less harm than this share of a pulse is left out.
_BALANCE = 3  # Once there are pulses, refocusing a larger detuning than expected is nearly free.
_SWEEPS = 2
_CELLS = 8, 128  # The fewest and the most steps in which a window's angles are followed.
_AT_ONCE = 8192  # Steps of all the windows that are solved together. More fall out of the cache.


class Train(NamedTuple):
    """A window's pulses: the ticks at which they start, and their phases in degrees."""

    starts: tuple[int, ...]
    phases: tuple[float, ...]


def stagger(wires: Sequence[Wire], tuning: Tuning, clock: Clock) -> list[list[Train]]:
    """Each wire's trains, in order of time."""
    windows = [
        pieces
        for wire in wires
        if wire.qubit in tuning.qubits
        for window in wire.windows
        if (pieces := list(_pieces(window, tuning.qubits[wire.qubit], clock)))
    ]
    trains: list[list[Train]] = [[] for _ in wires]
    if not windows:
        return trains
    crosstalk = Crosstalk(wires, tuning.zz, clock.tick)
    found = iter(_Solver([p for pieces in windows for p in pieces], crosstalk, clock).solve())
    for pieces in windows:
        if starts := tuple(start for _ in pieces for start in next(found)):
            phases = phases_for(len(starts), pieces[0].tuning.phases)
            trains[pieces[0].window.qubit].append(Train(starts, phases))
    return trains


class _Piece(NamedTuple):
    """One of the `parts` of a window."""

    window: Window
    tuning: QubitTuning
    spacing: float
    parts: int


def _pieces(window: Window, tuning: QubitTuning, clock: Clock) -> Iterator[_Piece]:
    length = window.end - window.start
    two_pulses = 2 * tuning.pulse.stride * tuning.pulse.repeats / _DUTY
    if length < two_pulses:
        return
    # A run may have found pulses back to back to be best, but they must leave room to stagger.
    spacing = max(tuning.spacing / clock.tick, two_pulses, length / _MOST_SPACINGS)
    if (count := math.ceil(length / (_PIECE * spacing))) == 1:
        yield _Piece(window, tuning, spacing, 1)
        return
    cuts = (window.start + k * length // count for k in range(1, count))
    for start, end in pairwise([window.start, *(t - t % clock.grid for t in cuts), window.end]):
        inside = slice(bisect_right(window.barriers, start), bisect_left(window.barriers, end))
        part = Window(window.qubit, start, end, window.sign, window.barriers[inside])
        yield _Piece(part, tuning, spacing, count)


class _Solver:
    """Each piece in turn takes the best pulses, given its neighbours'. Times are in ticks."""

    def __init__(self, pieces: list[_Piece], crosstalk: Crosstalk, clock: Clock) -> None:
        self._pieces, self._crosstalk, self._clock = pieces, crosstalk, clock
        self._qubit = np.array([piece.window.qubit for piece in pieces])
        self._start, self._end, self._sign, self._spacing, self._cost = np.array(
            [(w.start, w.end, w.sign, spacing, tuning.cost) for w, tuning, spacing, _ in pieces]
        ).T
        self._detuning, self._width, self._stride = np.array(
            [(t.detuning, t.pulse.width, t.pulse.stride * t.pulse.repeats) for _, t, *_ in pieces]
        ).T
        self._parts = np.array([piece.parts for piece in pieces])
        self._length = self._end - self._start
        self._starts: list[list[int]] = [[] for _ in pieces]
        # As `place` gives them. A piece is open until its first turn, and no neighbour minds it.
        self._centres = np.ones((len(pieces), COUNTS[-1]))
        self._count, self._open = np.zeros(len(pieces), int), np.ones(len(pieces), bool)

    def solve(self) -> list[list[int]]:
        # Short pieces have the least freedom, so they choose first, and the long ones adapt.
        # Those of one size and colour cannot disturb each other, so they choose together.
        sizes = np.ceil(np.log2(self._length / self._width)).astype(int)
        colours = self._crosstalk.colours[self._qubit]
        turns = sizes * (colours.max() + 1) + colours
        for _ in range(_SWEEPS):
            for turn in np.unique(turns):
                rows = np.flatnonzero(turns == turn)
                cells = int(np.clip(2 ** sizes[rows[0]], *_CELLS))
                self._publish()
                for some in np.array_split(rows, math.ceil(len(rows) * cells / _AT_ONCE)):
                    self._improve(some, cells)
                self._open[rows] = False
        return self._starts

    def _publish(self) -> None:
        start, sign = self._start + self._crosstalk.offsets[self._qubit], self._sign
        row, k = np.nonzero(np.arange(self._count.max()) < self._count[:, None])
        pulses = start[row] + self._centres[row, k] * self._length[row]
        self._crosstalk.turn(
            np.concatenate((pulses, start[self._open], (start + self._length)[self._open])),
            np.concatenate((sign[row] * (k % 2 * 4 - 2), -sign[self._open], sign[self._open])),
        )

    def _improve(self, rows: Integers, cells: int) -> None:
        angles, slow = self._angles(rows, cells)
        cost, count, bare = self._cost[rows], self._count[rows], bare_error(angles)
        angles[:, slow] *= _BALANCE
        now = bare
        if count.any():
            padded = error_of(angles, self._centres[rows, : count.max()]) + cost * count
            now = np.where(count, padded, bare)
        # No train costs less than two pulses. A good one costs half as much again in slow noise.
        wanting = now > cost * np.maximum(1.5 * count + 1, 2)
        if not wanting.any():
            return
        rows, angles, cost, now = rows[wanting], angles[wanting], cost[wanting], now[wanting]
        start, length, width = self._start[rows], self._length[rows], self._width[rows]
        stride = self._stride[rows] + self._clock.shortest
        most = np.maximum(length * _DUTY // stride, 2).astype(int)
        present = Pulses(self._centres[rows], self._count[rows])
        centres, count = place(angles, slow, cost, stride / length, most, present)
        wanted = ((start - width / 2)[:, None] + centres * length[:, None]).tolist()
        pieces = (self._pieces[row] for row in rows)
        starts = [
            on_grid(times[:number], piece.window, piece.tuning.pulse.width, self._clock)
            for times, number, piece in zip(wanted, count, pieces, strict=True)
        ]
        count, centres = np.array(list(map(len, starts))), np.ones((len(rows), count.max()))
        row, pulse = np.nonzero(np.arange(centres.shape[1]) < count[:, None])
        flat = np.array([time for times in starts for time in times])
        centres[row, pulse] = (flat + width[row] / 2 - start[row]) / length[row]
        better = np.flatnonzero(error_of(angles, centres) + cost * count < now)
        self._centres[rows[better]], self._count[rows[better]] = 1, count[better]
        self._centres[rows[better], : centres.shape[1]] = centres[better]
        for k in better:
            self._starts[rows[k]] = starts[k]

    def _angles(self, rows: Integers, cells: int) -> tuple[Floats, int]:
        """What `place` takes, and how many sources are slow noise. The detuning follows them."""
        qubits, length, cost = self._qubit[rows], self._length[rows], self._cost[rows]
        shares = np.linspace(0, 1, cells + 1)
        times = self._start[rows, None] + length[:, None] * shares
        least = np.sqrt(_NEGLIGIBLE * cost)
        spells = self._crosstalk.spells(qubits, self._start[rows], self._end[rows], least)
        order = np.arange(len(spells.window)) - spells.window.searchsorted(spells.window)
        spacings = length / self._spacing[rows]
        slow = int(2 * spacings.max()) + 2
        angles = np.zeros((len(rows), slow + 3 + order.max(initial=-1), cells + 1))
        # A detuning that walks at random, as sine waves. Its size makes the spacing the best one.
        waves = math.pi * np.arange(1, slow + 1)[:, None]
        size = np.sqrt(12 * cost * spacings**3)
        angles[:, :slow] = size[:, None, None] * (np.sin(waves * shares) / waves**2)
        angles[:, slow] = np.outer(
            math.pi * self._detuning[rows] * self._clock.tick * length, shares
        )
        angles[:, slow + 1] = self._crosstalk.of_z(qubits, times)
        angles[spells.window, slow + 2 + order] = self._crosstalk.of_zz(spells, times)
        # What like pieces leave of a steady angle adds up in step.
        angles[:, slow:] *= np.sqrt(self._parts[rows])[:, None, None]
        return angles, slow
