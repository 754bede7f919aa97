"""The realistic qubit's equations of motion, as matrices that multiply along a sequence.

Relaxation and white noise are Lindblad terms. Slow noise is an average over a grid of detunings.
1/f noise is a sum of Ornstein–Uhlenbeck processes, taken to second order in its cumulants.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from labdd._arrays import Floats, Integers
from labdd._errors import InputError
from labdd._study.values import format_time

from .keys import DeviceQubit

_TAIL = 5.5  # Standard deviations of slow noise that the grid spans, each way.
_MAX_DETUNINGS = 50_000
_MODES_A_DECADE = 2
_DRIFT_TONES = 16
_ABOUT = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)  # _ABOUT[k] @ r = e_k × r


@dataclass(frozen=True, eq=False)
class Channel:
    """An evolution, or a stack of them.

    `static` is the Pauli transfer matrix at each detuning, (..., 4, 4, detunings). `memory` is
    Van Loan's block matrix: the noiseless rotation R at both ends of its diagonal, and in its
    corner the double integral of the 1/f noise's correlation function over the toggling frame.
    """

    static: Floats
    memory: Floats

    def __matmul__(self, earlier: Channel) -> Channel:
        # With the detunings last, this is over twice as fast as a stack of 4 × 4 products.
        static = np.einsum("...ijk,...jlk->...ilk", self.static, earlier.static)
        return Channel(static, self.memory @ earlier.memory)

    def __getitem__(self, indices: Integers | int) -> Channel:
        return Channel(self.static[indices], self.memory[indices])

    @property
    def nbytes(self) -> int:
        return self.static.nbytes + self.memory.nbytes

    def average(self, weights: Floats) -> Floats:
        """The transfer matrix, (..., 4, 4), averaged over all the noise."""
        lines = self.static.reshape(*self.static.shape[:-1], -1, len(weights))
        transfer: Floats = (lines @ weights).mean(axis=-1) / weights.sum()
        if self.memory.size:
            transposed = self.memory[..., :3, :3] @ self.memory[..., :3, -3:].swapaxes(-1, -2)
            cumulant = transposed - np.einsum("...ii,jk->...jk", transposed, np.eye(3))
            transfer[..., 1:, :] = _exp(cumulant) @ transfer[..., 1:, :]
        return transfer


class Noise:
    """Frequencies here are in radians a second."""

    def __init__(self, qubit: DeviceQubit) -> None:
        self._qubit = qubit
        self.spread = math.sqrt(2) / qubit.t2_star if qubit.t2_star else 0.0
        self.margin = 7 / self.spread if self.spread else 0.0
        """The time in which slow noise dephases the qubit to rounding error."""
        relaxation = 1 / qubit.t1 if qubit.t1 else 0.0
        dephasing = 1 / qubit.t2 if qubit.t2 else relaxation / 2
        self._decay = -np.diag([0, dephasing, dephasing, relaxation])
        self._decay[3, 0] = relaxation
        self._lines = 2 * math.pi * np.unique([-qubit.hyperfine, 0, qubit.hyperfine])
        self._memory = _flicker_generator(qubit)
        self._tones = np.random.default_rng(qubit.seed).normal(size=_DRIFT_TONES)
        self.grid = lru_cache(maxsize=16)(self._grid)

    def detuning(self, shots_before: int) -> float:
        """The mean detuning. Its drift is a smooth function of the shots, and zero at first."""
        waves = np.sin(self._tones * (shots_before / self._qubit.drift_shots))
        drift = self._qubit.drift * math.sqrt(2 / _DRIFT_TONES) * float(waves.sum())
        return 2 * math.pi * (self._qubit.detuning + drift)

    def _grid(self, duration: float) -> tuple[Floats, Floats]:
        """Offsets from each hyperfine line, and their weights, for shots of up to `duration`.

        An even grid revives a dephased qubit after 2π / spacing. This one does so too late to see.
        """
        offsets, weights = np.zeros(1), np.ones(1)
        if self.spread:
            spacing = 2 * math.pi / ((duration + self.margin) * self.spread)
            each_way = math.ceil(_TAIL / spacing)
            if 2 * each_way > _MAX_DETUNINGS:
                raise InputError(
                    f"A shot of {format_time(duration, 3)} lasts too many times t2_star "
                    f"({format_time(math.sqrt(2) / self.spread)}) for the device model to average "
                    "its slow noise. Use fewer cycles, or a shorter slot."
                )
            sigmas = spacing * np.arange(-each_way, each_way + 1)
            offsets, weights = self.spread * sigmas, np.exp(-(sigmas**2) / 2)
        return offsets, weights

    def step(self, rate: Floats, duration: float, detuning: float, offsets: Floats) -> Channel:
        """The evolution under a constant drive, whose rotation vector should be `rate`."""
        turning = np.tensordot(rate * (1 + self._qubit.flip_error), _ABOUT, 1)
        turning = turning + detuning * _ABOUT[2]
        offsets = np.add.outer(self._lines, offsets).ravel()
        static = np.tile(self._decay, (len(offsets), 1, 1))
        static[:, 1:, 1:] += turning + offsets[:, None, None] * _ABOUT[2]
        memory = self._memory.copy()
        if memory.size:
            memory[:3, :3] = memory[-3:, -3:] = turning
        return Channel(np.moveaxis(_exp(static * duration), 0, -1).copy(), _exp(memory * duration))


def _flicker_generator(qubit: DeviceQubit) -> Floats:
    """Lorentzians of equal power, evenly spaced in log f, add up to a spectrum of flicker² / f."""
    if not qubit.flicker:
        return np.zeros((0, 0))
    low, high = qubit.flicker_band
    span = math.log(high / low)
    modes = math.ceil(_MODES_A_DECADE * math.log10(high / low))
    rates = 2 * math.pi * low * np.exp((np.arange(modes) + 0.5) * span / modes)
    generator = np.diag(np.pad(-rates, 3))
    generator[2, 3:-3] = generator[3:-3, -1] = 2 * math.pi * qubit.flicker * math.sqrt(span / modes)
    return generator


def _exp(matrices: Floats) -> Floats:
    """exp of a stack of small matrices. SciPy's would loop over the stack."""
    norm = float(np.abs(matrices).sum(axis=-1).max(initial=0))
    halvings = max(math.frexp(norm)[1] + 2, 0)
    small = matrices / 2**halvings
    # The identity is left out until the end, or it would swamp the small terms.
    change = small / 12
    for order in range(11, 0, -1):
        change = (small + small @ change) / order
    for _ in range(halvings):
        change = 2 * change + change @ change
    return np.asarray(change + np.eye(matrices.shape[-1]))


def product(in_order: Iterable[Any]) -> Any:
    """Matrices or channels, applied one after another."""
    return reduce(lambda earlier, later: later @ earlier, in_order)


def power(base: Any, exponent: int) -> Any:
    """`base @ base @ …`, for a matrix or a channel."""
    if exponent == 1:
        return base
    rest = power(base @ base, exponent // 2)
    return rest @ base if exponent % 2 else rest
