"""The mixer and the cable: what reaches the qubit of the drive that was asked for."""

from __future__ import annotations

import math

import numpy as np

from labdd._base.arrays import Floats

from .keys import BenchFaults


class Line:
    """Drives are rotation vectors, (..., 3), in radians a second. A Z line has no faults."""

    def __init__(self, qubit: BenchFaults) -> None:
        self.delay = qubit.echo_delay if qubit.echo and qubit.echo_delay else 0.0
        self._mixer = np.eye(3)
        self._mixer[1] = (1 + qubit.iq_gain) * _turned(qubit.iq_skew)[1]
        self._echo = self._mixer @ (qubit.echo * _turned(qubit.echo_phase))
        self._paths = np.array([(1 + gain) * _turned(by) for gain, by in qubit.path_errors or ()])
        self.switched = bool(qubit.path_errors)
        """It has four paths, for X, Y, −X and −Y, and no phase between them."""
        self._leak = 2 * math.pi * qubit.leakage * _turned(qubit.leakage_phase)[0]
        self._kept = 1 - qubit.pulse_error * 4 / 3
        faults = (qubit.iq_gain, qubit.iq_skew, qubit.leakage, qubit.echo, self.switched)
        self.distorts = any(faults)

    def delivered(self, now: Floats, before: Floats) -> Floats:
        """What arrives when `now` is asked for, and `before` was asked for `delay` ago."""
        if self.switched:
            now, before = self._routed(now), self._routed(before)
        return np.asarray(now @ self._mixer + before @ self._echo + self._leak)

    def _routed(self, asked: Floats) -> Floats:
        """Through the path whose phase is nearest."""
        path = np.rint(np.arctan2(asked[..., 1], asked[..., 0]) / (math.pi / 2)).astype(int) % 4
        flat = np.einsum("...i,...ij->...j", asked, self._paths[path])
        return np.asarray(flat + asked * (0, 0, 1))

    def shrinking(self, angle: Floats | float) -> Floats:
        """What the pulses' incoherent error leaves of the Bloch vector, after this much turning."""
        return np.asarray(self._kept ** (angle / math.pi))


def _turned(degrees: float) -> Floats:
    """Its rows are I and Q after a change of phase, and nothing of Z."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([(cos, sin, 0), (-sin, cos, 0), (0, 0, 0)])
