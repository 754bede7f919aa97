"""The angles that its neighbours give a qubit in a window, for many windows at once.

All wires are laid end to end on one axis of time, so that one look-up serves them all.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats, Integers

from .wires import Wire


class Spells(NamedTuple):
    """The parts of neighbours' spells that lie in some windows, in the windows' order."""

    window: Integers
    start: Floats
    end: Floats
    offset: Floats
    rate: Floats


class Crosstalk:
    def __init__(
        self, wires: Sequence[Wire], zz: Mapping[tuple[int, int], float], tick: float
    ) -> None:
        self.offsets = np.arange(len(wires)) * (math.ceil(wires[0].cuts[-1]) + 1.0)
        near: list[list[tuple[int, float]]] = [[] for _ in wires]
        for (a, b), hertz in zz.items():
            if b < len(wires) and hertz:
                # ζ|11⟩⟨11| is ζ/4 of ZZ, and as much of each qubit's Z.
                rate = math.pi / 2 * hertz * tick
                near[a].append((b, rate))
                near[b].append((a, rate))
        self.colours = _colours(near)
        most = max(1, *map(len, near))
        table = np.array([row + [(0, 0.0)] * (most - len(row)) for row in near])
        self._near, self._rates = table[:, :, 0].astype(int), table[:, :, 1]
        self._cuts = np.concatenate([np.add(w.cuts, self.offsets[w.qubit]) for w in wires])
        changes = [np.add(w.changes, (self.offsets[w.qubit], 0, 0)) for w in wires]
        self._times, signs, excited = np.concatenate(changes).T
        self._steps = np.diff(signs, prepend=0)
        self._excited = _integral(self._times, excited)
        self._signed = self._times, _integral(self._times, signs)

    def turn(self, times: Floats, steps: Floats) -> None:
        """Beside the circuit's own gates, the signs now change by `steps` at `times`."""
        times = np.concatenate((self._times, times))
        order = times.argsort(kind="stable")
        signs = np.concatenate((self._steps, steps))[order].cumsum()
        self._signed = times[order], _integral(times[order], signs)

    def spells(self, qubits: Integers, start: Floats, end: Floats, least: Floats) -> Spells:
        """Those that can give an angle of more than `least`."""
        window, column = np.nonzero(self._rates[qubits])
        offset = self.offsets[self._near[qubits[window], column]]
        first = self._cuts.searchsorted(start[window] + offset, "right") - 1
        number = self._cuts.searchsorted(end[window] + offset) - first
        pair = np.repeat(np.arange(len(window)), number)
        cut = np.arange(len(pair)) + (first - number.cumsum() + number)[pair]
        window, offset = window[pair], offset[pair]
        rate = self._rates[qubits[window], column[pair]]
        begins = np.maximum(self._cuts[cut], start[window] + offset)
        ends = np.minimum(self._cuts[cut + 1], end[window] + offset)
        kept = np.abs(rate) * (ends - begins) > least[window]
        return Spells(window[kept], begins[kept], ends[kept], offset[kept], rate[kept])

    def of_zz(self, spells: Spells, times: Floats) -> Floats:
        """Each spell's angle at its window's `times`."""
        within = times[spells.window] + spells.offset[:, None]
        np.clip(within, spells.start[:, None], spells.end[:, None], out=within)
        signed = np.interp(within, *self._signed)
        return np.asarray((signed - signed[:, :1]) * spells.rate[:, None])

    def of_z(self, qubits: Integers, times: Floats) -> Floats:
        """The angle of each qubit's own Z, which all its excited neighbours shift together."""
        window, column = np.nonzero(self._rates[qubits])
        offset = self.offsets[self._near[qubits[window], column]]
        excited = np.zeros((len(qubits), self._rates.shape[1], times.shape[1]))
        excited[window, column] = np.interp(
            times[window] + offset[:, None], self._times, self._excited
        )
        angles = (self._rates[qubits][:, None] @ excited)[:, 0]
        return np.asarray(angles - angles[:, :1])


def _integral(times: Floats, values: Floats) -> Floats:
    return np.concatenate(([0.0], (np.diff(times) * values[:-1]).cumsum()))


def _colours(near: list[list[tuple[int, float]]]) -> Integers:
    """Qubits of one colour share no ZZ."""
    colours = np.full(len(near), -1)
    for qubit, row in enumerate(near):
        taken = {colours[other] for other, _ in row}
        colours[qubit] = next(colour for colour in range(len(near)) if colour not in taken)
    return colours
