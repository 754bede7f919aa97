"""The realistic qubit's equations of motion.

Relaxation and white noise are Lindblad terms. Slow noise and the drive's spread are an average over
an ensemble. Wander is an Ornstein–Uhlenbeck process and 1/f noise a sum of them, taken to second
order in their cumulants. Each nucleus evolves exactly with the qubit, apart from the others.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import InputError
from labdd._sequences.gates import PAULIS
from labdd._study.values import format_time

from .channel import Channel, Rotations, exp
from .keys import DeviceQubit

_TAIL = 5.5  # Standard deviations of slow noise that the grid spans, each way.
_MAX_DETUNINGS = 50_000
_WIDENING = 1.6  # A good sequence fails in the tails, so a spiral puts more of its members there.
_GOLDEN = (math.sqrt(5) - 1) / 2
_MODES_A_DECADE = 2
_DRIFT_TONES = 16
_ABOUT = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)  # _ABOUT[k] @ r = e_k × r
_QUBIT_SPIN = np.kron(PAULIS[1:] / 2, np.eye(2)).reshape(3, 16)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """What stands still within a shot: the offset from a hyperfine line, and the drive's gain."""

    offsets: Floats
    gains: Floats
    weights: Floats


class Noise:
    """Frequencies here are in radians a second."""

    def __init__(self, qubit: DeviceQubit) -> None:
        self._qubit = qubit
        self.spread = math.sqrt(2) / qubit.t2_star if qubit.t2_star else 0.0
        self.margin = 7 / self.spread if self.spread else 0.0
        """The time in which slow noise dephases the qubit to rounding error."""
        self.on_grid = not qubit.drive_spread
        """Its ensemble is a `grid`, and not a `spiral`."""
        self.unitary = bool(qubit.stated_faults()) and not (qubit.t1 or qubit.t2)
        """Its channels are `Rotations`. A qubit with none of a bench's faults keeps every digit."""
        relaxation = 1 / qubit.t1 if qubit.t1 else 0.0
        dephasing = 1 / qubit.t2 if qubit.t2 else relaxation / 2
        self._decay = -np.diag([0, dephasing, dephasing, relaxation])
        self._decay[3, 0] = relaxation
        self._lines = 2 * math.pi * np.unique([-qubit.hyperfine, 0, qubit.hyperfine])
        self._memory, self._nuclei = _memory_generator(qubit), _nuclear_hamiltonians(qubit)
        self._tones = np.random.default_rng(qubit.seed).normal(size=_DRIFT_TONES)
        self.grid = lru_cache(maxsize=16)(self._grid)
        self.spiral = lru_cache(maxsize=4)(self._spiral)

    def detuning(self, shots_before: int) -> float:
        """The mean detuning. Its drift is a smooth function of the shots, and zero at first."""
        waves = np.sin(self._tones * (shots_before / self._qubit.drift_shots))
        drift = self._qubit.drift * math.sqrt(2 / _DRIFT_TONES) * float(waves.sum())
        return 2 * math.pi * (self._qubit.detuning + drift)

    def _grid(self, duration: float) -> Ensemble:
        """Evenly spaced detunings, for shots of up to `duration`.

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
        return Ensemble(offsets, np.ones(1), weights)

    def _spiral(self, members: int, shift: tuple[float, float] = (0.5, 0.0)) -> Ensemble:
        """A sunflower's seeds in the plane of detuning and gain, where a grid would need millions.

        With a uniformly random `shift`, the average over it has no bias.
        """
        beyond = (np.arange(members) + 1 - shift[0]) / members
        radii = _WIDENING * np.sqrt(-2 * np.log(beyond))
        angles = 2 * math.pi * (np.arange(members) * _GOLDEN + shift[1])
        gains = 1 + self._qubit.drive_spread * radii * np.sin(angles)
        return Ensemble(self.spread * radii * np.cos(angles), gains, beyond ** (_WIDENING**2 - 1))

    def steps(self, drive: Floats, detuning: float, ensemble: Ensemble) -> Channel:
        """The evolution under each row of `drive`: a constant rotation vector, and a duration."""
        rates, durations = drive[:, :3] * (1 + self._qubit.flip_error), drive[:, 3, None, None]
        mean = rates + np.array([0, 0, detuning])
        memory = np.tile(self._memory, (len(drive), 1, 1))
        if memory.size:
            memory[:, :3, :3] = memory[:, -3:, -3:] = np.tensordot(mean, _ABOUT, 1)
            memory = exp(memory * durations)
        spins = (mean @ _QUBIT_SPIN).reshape(-1, 1, 4, 4) + self._nuclei
        if spins.size:
            spins = exp(-1j * spins * durations[..., None])
        offsets = np.add.outer(self._lines, ensemble.offsets).ravel() + detuning
        gains = np.resize(ensemble.gains, len(offsets))
        turns = (rates[..., None] * durations) * gains
        turns[:, 2] += offsets * durations[:, 0]
        if self.unitary:
            return Rotations(_spinors(turns), memory, spins)
        static = np.tile(self._decay * durations[..., None], (1, len(offsets), 1, 1))
        static[..., 1:, 1:] += np.tensordot(turns, _ABOUT, (1, 0))
        return Channel(np.moveaxis(exp(static), 1, -1).copy(), memory, spins)

    def step_bytes(self, ensemble: Ensemble) -> int:
        """About how much one row of `steps` holds."""
        static = len(self._lines) * len(ensemble.offsets) * (16 if self.unitary else 128)
        return static + self._memory.nbytes + self._nuclei.nbytes


def _spinors(turns: Floats) -> NDArray[Any]:
    """`Rotations.static` from rotation vectors, (n, 3, members)."""
    angles = np.maximum(np.sqrt(np.einsum("nik,nik->nk", turns, turns)), 1e-30)
    # Whole turns are taken out first, or a long wait would use up single precision's digits.
    # They go in pairs: one would flip the spinor's sign, which interpolation needs to be smooth.
    halves = (angles / 2 - 2 * math.pi * np.rint(angles / (4 * math.pi))).astype(np.float32)
    scale = np.sin(halves) / angles
    static = np.empty((len(turns), 2, turns.shape[-1]), np.complex64)
    static.real[:, 0], static.imag[:, 0] = np.cos(halves), -scale * turns[:, 2]
    static.real[:, 1], static.imag[:, 1] = scale * turns[:, 1], -scale * turns[:, 0]
    return static


def _memory_generator(qubit: DeviceQubit) -> Floats:
    """Lorentzians of equal power, evenly spaced in log f, add up to a spectrum of flicker² / f."""
    modes: list[tuple[float, float]] = []  # The inverse correlation time, and the rms in Hz.
    if qubit.flicker:
        low, high = qubit.flicker_band
        span = math.log(high / low)
        count = math.ceil(_MODES_A_DECADE * math.log10(high / low))
        corners = 2 * math.pi * low * np.exp((np.arange(count) + 0.5) * span / count)
        modes += [(corner, qubit.flicker * math.sqrt(span / count)) for corner in corners]
    if qubit.wander and qubit.wander_time:
        modes.append((1 / qubit.wander_time, qubit.wander))
    if not modes:
        return np.zeros((0, 0))
    rates, sizes = np.array(modes).T
    generator = np.diag(np.pad(-rates, 3))
    generator[2, 3:-3] = generator[3:-3, -1] = 2 * math.pi * sizes
    return generator


def _nuclear_hamiltonians(qubit: DeviceQubit) -> Complexes:
    """As in an NV centre, a nucleus feels its coupling only while the qubit is in |1⟩."""
    if not (qubit.carbons and qubit.larmor is not None):
        return np.zeros((0, 4, 4), complex)
    couplings = np.tensordot([(0, 0), *qubit.carbons], PAULIS[[3, 1]], 1)
    precession = np.kron(np.eye(2), qubit.larmor * PAULIS[3])
    return np.asarray(math.pi * (precession + np.kron(np.diag([0, 1]), couplings)))
