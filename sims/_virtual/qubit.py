"""The qubits that can stand behind the virtual rig."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import InputError

from .._bath.propagators import evolve
from .._device.channel import Channel
from .._device.keys import BenchFaults, DeviceQubit
from .._device.line import Line
from .._device.noise import Ensemble, Noise
from .._tomography import ReadoutError

_MEMBERS = 2**11  # Of the ensemble, where the drive has a spread.
_LONG_SHOT_MEMBERS = 2**15

Propagator = Any
"""Anything with `@` and `nbytes`."""


class Dynamics(Protocol):
    def __hash__(self) -> int:
        """Equal dynamics share their propagators."""

    def step(self, rate: Floats, duration: float) -> Propagator:
        """The evolution under a constant rotation vector, in radians a second."""

    def excited(self, propagator: Propagator) -> float:
        """The population of |1⟩ after starting in |0⟩."""


class Qubit(Protocol):
    readout_error: ReadoutError
    line: Line

    def dynamics(self, duration: float, shots_before: int) -> Dynamics:
        """Those for a shot that lasts `duration` seconds."""


class BathModel:
    """The qubit with a maximally mixed bath. `h0` is in radians a second."""

    def __init__(self, h0: Complexes, flip_error: float, readout_error: float) -> None:
        self._h0, self._gain = h0, 1 + flip_error
        self.readout_error = (readout_error, readout_error)
        self.line = Line(BenchFaults.model_validate({}))

    def dynamics(self, duration: float, shots_before: int) -> Dynamics:
        return self

    def step(self, rate: Floats, duration: float) -> Complexes:
        return evolve(self._h0, rate * self._gain, duration)

    def excited(self, propagator: Complexes) -> float:
        half = len(propagator) // 2
        return float(np.linalg.norm(propagator[half:, :half]) ** 2 / half)


class DeviceModel:
    def __init__(self, qubit: DeviceQubit) -> None:
        self._noise = Noise(qubit)
        self.readout_error, self.line = qubit.readout_error, Line(qubit)

    def dynamics(self, duration: float, shots_before: int) -> Dynamics:
        noise = self._noise
        # Shots of like length share a grid of detunings, and so their propagators.
        horizon = 2.0 ** math.ceil(math.log2(duration)) if noise.spread else 0.0
        try:
            ensemble = noise.grid(horizon) if noise.on_grid else noise.spiral(_MEMBERS)
        except InputError:  # A qubit behind instruments has no way to refuse a shot.
            ensemble = noise.spiral(_LONG_SHOT_MEMBERS)
        return _DeviceDynamics(noise, ensemble, noise.detuning(shots_before))


@dataclass(frozen=True)
class _DeviceDynamics:
    noise: Noise
    ensemble: Ensemble
    detuning: float

    def step(self, rate: Floats, duration: float) -> Channel:
        return self.noise.steps(np.append(rate, duration)[None], self.detuning, self.ensemble)[0]

    def excited(self, propagator: Channel) -> float:
        transfer = propagator.average(self.ensemble.weights)
        return float(1 - transfer[3, 0] - transfer[3, 3]) / 2
