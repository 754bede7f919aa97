"""The pulses of all windows, each placed against what its qubit's neighbours do meanwhile."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats

from .phases import phases_for
from .placing import error_of, place
from .tuning import QubitTuning, Tuning
from .wires import Window, Wire

_PIECE = 10  # A long window is solved in pieces of at most this many spacings.
_MOST_SPACINGS = 2000  # In one window. Beyond that the circuit outgrows a controller's memory.
_DUTY = 0.5  # Pulses count as instants, which holds only if they fill no more of a window.
_NEGLIGIBLE = 0.03  # A source that can do less harm than this share of a pulse is left out.
_BALANCE = 4  # Once there are pulses, refocusing a larger detuning than expected is nearly free.
_SWEEPS = 2


class Train(NamedTuple):
    """A window's pulses: the ticks at which they start, and their phases in degrees."""

    starts: tuple[int, ...]
    phases: tuple[float, ...]


class Clock(NamedTuple):
    """`tick` is in seconds. Pulses start on the `grid`, and no delay is under `shortest` ticks."""

    tick: float
    grid: int
    shortest: int


@dataclass
class _Piece:
    window: Window
    tuning: QubitTuning
    starts: list[int] = field(default_factory=list)


def stagger(wires: Sequence[Wire], tuning: Tuning, clock: Clock) -> list[list[Train]]:
    """Each wire's trains, in order of time."""
    near: list[list[tuple[Wire, float]]] = [[] for _ in wires]
    for (a, b), zz in tuning.zz.items():
        if b < len(wires) and zz:
            near[a].append((wires[b], zz))
            near[b].append((wires[a], zz))
    windows = [
        list(_pieces(window, tuning.qubits[wire.qubit], clock))
        for wire in wires
        if wire.qubit in tuning.qubits
        for window in wire.windows
    ]
    # Short windows have the least freedom, so they choose first, and the long ones adapt.
    pieces = sorted(
        (piece for pieces in windows for piece in pieces),
        key=lambda piece: piece.window.end - piece.window.start,
    )
    for piece in pieces:
        wires[piece.window.qubit].set_pulses(piece.window, None)
    for sweep in range(_SWEEPS):
        for piece in pieces:
            qubit = piece.window.qubit
            if _fill(piece, near[qubit], clock, again=sweep > 0) or not sweep:
                centres = np.array(piece.starts) + piece.tuning.pulse.width / 2
                wires[qubit].set_pulses(piece.window, centres)
    trains: list[list[Train]] = [[] for _ in wires]
    for parts in windows:
        if starts := tuple(start for part in parts for start in part.starts):
            phases = phases_for(len(starts), parts[0].tuning.phases)
            trains[parts[0].window.qubit].append(Train(starts, phases))
    return trains


def _pieces(window: Window, tuning: QubitTuning, clock: Clock) -> Iterator[_Piece]:
    length = window.end - window.start
    if length * _DUTY < 2 * tuning.pulse.stride * tuning.pulse.repeats:
        return
    # A run may have found pulses back to back to be best, but they must leave room to stagger.
    closest = 2 * tuning.pulse.stride * tuning.pulse.repeats / _DUTY
    spacing = max(tuning.spacing / clock.tick, closest, length / _MOST_SPACINGS)
    tuning = replace(tuning, spacing=spacing * clock.tick)
    count = math.ceil(length / (_PIECE * spacing))
    cuts = (window.start + k * length // count for k in range(1, count))
    edges = [window.start, *(cut - cut % clock.grid for cut in cuts), window.end]
    for start, end in pairwise(edges):
        first, last = bisect_left(window.barriers, start), bisect_right(window.barriers, end)
        inside = window.barriers[first:last] if count > 1 else window.barriers
        yield _Piece(Window(window.qubit, start, end, window.sign, inside), tuning)


def _fill(piece: _Piece, near: list[tuple[Wire, float]], clock: Clock, again: bool) -> bool:
    """Give the piece better pulses than it has, if there are any."""
    window, tuning = piece.window, piece.tuning
    length, width = window.end - window.start, tuning.pulse.width
    phases = _sources(window, tuning, near, clock.tick)

    def error(starts: list[int]) -> float:
        centres = (np.array(starts) + (width / 2 - window.start)) / length
        return error_of(phases, centres) + tuning.cost * len(starts)

    bare = float(np.square(phases[:, -1] - phases[:, 0]).sum())
    if bare < 2 * tuning.cost:
        changed, piece.starts = bool(piece.starts), []
        return changed
    phases[0] *= _BALANCE
    now = error(piece.starts) if piece.starts else bare
    if again and now < tuning.cost * (1.5 * len(piece.starts) + 1):
        return False  # Slow noise alone costs half as much as the pulses do.
    stride = tuning.pulse.stride * tuning.pulse.repeats + clock.shortest
    most = max(int(length * _DUTY / stride), 2)
    centres = place(phases, tuning.cost, stride / length, most)
    starts = _on_grid(window.start + centres * length - width / 2, window, width, clock)
    if not starts or error(starts) >= now:
        return False
    piece.starts = starts
    return True


def _sources(
    window: Window, tuning: QubitTuning, near: list[tuple[Wire, float]], tick: float
) -> Floats:
    """The rows that `place` takes. The first is the qubit's own detuning."""
    length = window.end - window.start
    cells = 2 ** min(max(math.ceil(math.log2(length / tuning.pulse.width / 2)), 4), 8)
    shares = _shares(cells)
    times = window.start + length * shares
    own, rows = np.zeros((2, cells + 1)), []
    own[0] = math.pi * tuning.detuning * tick * length * shares
    for wire, zz in near:
        # ζ|11⟩⟨11| is ζ/4 of ZZ, and as much of each qubit's Z.
        rate = math.pi / 2 * zz * tick
        spells = wire.spells(times, math.sqrt(_NEGLIGIBLE * tuning.cost) / abs(rate))
        own[1] += rate * wire.excited(times)
        if spells is not None:
            rows.append(rate * spells)
    # A detuning that walks at random, as sine waves. Its size makes `spacing` the best one.
    spacings = length * tick / tuning.spacing
    wander = math.sqrt(12 * tuning.cost * spacings**3) * _waves(int(2 * spacings) + 2, cells)
    phases = np.concatenate((own, wander, *rows))
    return np.asarray(phases - phases[:, :1])


@lru_cache(maxsize=8)
def _shares(cells: int) -> Floats:
    return np.linspace(0, 1, cells + 1)


@lru_cache(maxsize=256)
def _waves(count: int, cells: int) -> Floats:
    turns = math.pi * np.arange(1, count + 1)[:, None]
    return np.asarray(np.sin(turns * _shares(cells)) / turns**2)


def _on_grid(wanted: Floats, window: Window, width: int, clock: Clock) -> list[int]:
    """The nearest starts that the device can play, or none if a pulse finds no place."""
    starts: list[int] = []
    free, grid = window.start, clock.grid
    walls = [window.start, *window.barriers, window.end]
    for time in wanted.tolist():
        nearest = round(time / grid) * grid
        for start in _outwards(nearest, time, walls, width, clock):
            k = bisect_right(walls, start)
            if start < free or k == len(walls):
                continue
            gaps = (start - max(free, walls[k - 1]), walls[k] - start - width)
            if all(gap == 0 or gap >= clock.shortest for gap in gaps):
                break
        else:
            return []
        starts.append(start)
        free = start + width
    return starts


def _outwards(
    nearest: int, time: float, walls: list[float], width: int, clock: Clock
) -> Iterator[int]:
    """The nearest start, and then those that touch or clear a wall, by their distance."""
    yield nearest
    k, grid = bisect_left(walls, time), clock.grid
    others = {nearest + grid, nearest + 2 * grid}
    for wall in walls[max(k - 3, 0) : k + 3]:
        for gap in (0, clock.shortest):
            others.add(math.ceil((wall + gap) / grid) * grid)
            others.add(math.floor((wall - gap - width) / grid) * grid)
    yield from sorted(others, key=lambda start: (abs(start - time), start))
