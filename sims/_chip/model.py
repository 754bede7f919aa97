"""A chip's figures. Times are in seconds, and frequencies in Hz."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from labdd._base.arrays import Floats

MOST_EXACT = 10
"""Qubits in one density matrix. It then has a million entries, and a circuit takes seconds."""


@dataclass(frozen=True)
class Transmon:
    """`t2` is what no pulse lengthens, and `detuning` is with every neighbour in |0⟩.

    The detuning also varies by `spread` from shot to shot, and by `wander` over `wander_time`.
    Each π pulse turns too far by the share `flip_error`, and depolarises with the process
    infidelity `pulse_error`. `readout_error` is the chance of misreading |0⟩, and |1⟩.
    """

    t1: float = math.inf
    t2: float = math.inf
    detuning: float = 0.0
    spread: float = 0.0
    wander: float = 0.0
    wander_time: float = 10e-6
    flip_error: float = 0.0
    pulse_error: float = 0.0
    readout_error: tuple[float, float] = (0.0, 0.0)

    @property
    def varies(self) -> bool:
        return bool(self.spread or self.wander)

    def angles(self, times: Floats, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """How far |1⟩ has fallen behind |0⟩ at each time, for (circuits, draws) of the noise."""
        draws = shape[1]
        # Each circuit's draws share out the normal curve, so that few of them are enough.
        strata = rng.permuted(np.tile(np.arange(draws), (shape[0], 1)), axis=1)
        held = self.detuning + self.spread * ndtri((strata + rng.uniform(1e-9, 1, shape)) / draws)
        turns = np.multiply.outer(times, held)
        if self.wander:
            # An Ornstein-Uhlenbeck process. Its value and its integral are drawn together.
            tau, value, total = self.wander_time, rng.standard_normal(shape), np.zeros(shape)
            for k, step in enumerate(np.diff(times, prepend=0.0) / tau):
                half, kept = math.tanh(step / 2), math.exp(-step)
                after = kept * value + math.sqrt(1 - kept**2) * rng.standard_normal(shape)
                free = math.sqrt(max(2 * step - 4 * half, 0)) * rng.standard_normal(shape)
                total += half * (value + after) + free
                turns[k] += self.wander * tau * total
                value = after
        return np.asarray(math.tau * turns)


@dataclass(frozen=True)
class ChipModel:
    """`zz` is E11 − E10 − E01 + E00 for each pair, whether or not the coupling map has it."""

    qubits: Mapping[int, Transmon]
    zz: Mapping[tuple[int, int], float] = field(default_factory=dict)

    def partners(self, qubit: int) -> dict[int, float]:
        return {a + b - qubit: zz for (a, b), zz in self.zz.items() if qubit in (a, b) and zz}
