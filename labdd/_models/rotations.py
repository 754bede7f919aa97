"""The coherent error: how far a train of imperfect pulses turns each member of an ensemble.

Times are in pulse widths, and detunings in units of the Rabi frequency of a square π pulse.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._models.terms import (
    ECHO_DELAY,
    SHAPE_VALUES,
    TAIL_TIMES,
    drive_values,
    value_of,
)
from labdd._models.trains import Trains
from labdd._sequences.gates import phase_gate
from labdd._sequences.timing import Pulse, Timing

_GAIN_STEP = 0.05  # A pulse is tabulated this much weaker and stronger, for a parabola in its gain.
LANES = 32  # The kernels take this many cases at once, and any remainder slowly.
_NUDGE = 1e-4
_SHAPE_STEPS = 8


class Cases(NamedTuple):
    """Members of the ensemble: each one's detuning, its drive in sigmas, and its weight."""

    detunings: Floats
    drives: Floats
    weights: Floats

    def only(self, which: Integers | slice) -> Cases:
        return Cases(*(part[which] for part in self))


class Pulses:
    """One set of the terms' `values`, tabulated for some cases."""

    def __init__(self, timing: Timing, values: Floats, cases: Cases) -> None:
        spare = np.zeros(-len(cases.weights) % LANES)
        self.values, self.cases = values, Cases(*(np.concatenate([part, spare]) for part in cases))
        steps = 1 if timing.shape == "square" else _SHAPE_STEPS
        rates = timing.rates(Pulse(0.0, timing.width, phase_gate(0)), steps) * timing.width
        self._envelope = (rates[:, 0] + 1j * rates[:, 1]) / np.pi
        gains = 1 + _GAIN_STEP * np.array([[-1], [0], [1]])
        low, middle, high = self._x_pulse(values[None], gains).swapaxes(0, 1)
        parabola = [middle, (high - low) / 2 / _GAIN_STEP, (high + low - 2 * middle) / 2]
        parabola[2] = parabola[2] / _GAIN_STEP**2
        self.table = np.array(parabola, np.float32)

    def table_slopes(self) -> tuple[Floats, Floats]:
        """Of an X pulse by each shape term, (4 × cases, terms), and by the detuning, (4, cases)."""
        nudges = _NUDGE * np.eye(SHAPE_VALUES + 1, len(self.values), -1)
        here, *moved = self._x_pulse(self.values + nudges, np.ones(1)).swapaxes(0, 1)
        detuned = self._x_pulse(self.values[None], np.ones(1), _NUDGE)[:, 0]
        by_term = (np.array(moved) - here).reshape(SHAPE_VALUES, -1).T / _NUDGE
        return by_term.astype(np.float32), ((detuned - here) / _NUDGE).astype(np.float32)

    def gaps(self, steps: Floats) -> Floats:
        """(steps, 3, cases): a gap's w, what a field adds to its x and y, and its z."""
        detunings = self.cases.detunings.astype(np.float32)
        leak = float(abs(value_of(self.values, "carrier_leak")))
        rate = np.sqrt(detunings**2 + np.float32(leak**2 + 1e-20))
        half = np.outer((np.pi / 2 * (steps - 1)).astype(np.float32), rate)
        reach = np.sin(half) / rate
        return np.stack([np.cos(half), reach, reach * detunings], axis=1)

    def _x_pulse(self, values: Floats, gains: Floats, shift: float = 0.0) -> Floats:
        """(4, sets of values or gains, cases). The edges and the echo are brief kicks."""
        amplitude, spread, stark, rising, falling, echo = (
            value_of(values, name)[:, None]
            for name in [
                "amplitude",
                "drive_spread",
                "stark_shift",
                "rising_edge",
                "falling_edge",
                "echo",
            ]
        )
        detunings = self.cases.detunings + shift
        strength = gains * (1 + amplitude.real + spread.real * self.cases.drives)
        # The kicks take their area from the pulse, so that `amplitude` is the whole angle's error.
        body = strength * (1 - (rising + falling + echo).real) / len(self._envelope)
        turn = _turn(strength * rising, 0.0)
        for height in self._envelope:
            turn = _times(
                _turn(body * height, (detunings + stark.real) / len(self._envelope)), turn
            )
        late = falling + echo * np.exp(-1j * np.pi * ECHO_DELAY * detunings)
        return _times(_turn(strength * late, 0.0), turn)


class Turns:
    """What `pulses` do to each of `trains`. Arrays are (rows, cases).

    Beyond a half angle of about `blur`, a train's turn counts as random, which smooths a fit.
    """

    def __init__(self, pulses: Pulses, trains: Trains, blur: float = np.inf) -> None:
        from labdd._models import kernels

        self._pulses, self._trains, self._blur = pulses, trains, np.float32(blur)
        terms = drive_values(pulses.values).astype(np.complex64)
        in_pulses, in_gaps = trains.patterns
        drives = trains.phases.astype(np.complex64) + terms @ in_pulses
        fields = terms[0] + terms[-len(TAIL_TIMES) :] @ in_gaps
        steps, step_of = trains.distinct_steps
        self._played = (trains.starts, step_of, drives, fields, pulses.table, pulses.gaps(steps))
        self._cycles = kernels.cycles(*self._played)
        self._sine, once = kernels.half_angles(self._cycles)
        self._repeats = trains.repeats[:, None].astype(np.float32)
        self.angles: Floats = self._repeats * once
        """Half the angle by which the whole train turns the qubit."""

    @cached_property
    def _touchiness(self) -> Floats:
        square = np.square(self.angles * ((1 - 1 / self._repeats) / self._blur))
        return np.asarray(np.minimum(square * square * square, 30))

    @cached_property
    def clear(self) -> Floats:
        """1 where the turn can be followed, falling to 0 where it counts as random."""
        return np.asarray(np.exp(-self._touchiness))

    @cached_property
    def sharp(self) -> Floats:
        """The infidelity, with no blur."""
        return np.asarray(np.square(np.sin(self.angles)))

    @cached_property
    def lost(self) -> Floats:
        """The infidelity."""
        if np.isinf(self._blur):
            return self.sharp
        return np.asarray(self.clear * self.sharp + (1 - self.clear) / 2)

    def mean(self, of_cases: Floats) -> Floats:
        return np.asarray(of_cases @ self._pulses.cases.weights.astype(np.float32), float)

    def slopes(self) -> tuple[Floats, Floats]:
        """Of the mean of `lost` by each of the terms' values, and by each case's detuning."""
        from labdd._models import kernels

        angles, starts = self.angles, self._trains.starts
        weights = self._pulses.cases.weights
        fading = 3 * self._touchiness / (angles + 1e-20) * np.cos(2 * angles)
        rising = self.clear * (np.sin(2 * angles) + fading) * self._repeats
        lengths = rising * weights.astype(np.float32) / (self._sine + 1e-20)
        axes = self._cycles[1:] * (lengths * np.sign(self._cycles[0]))
        waits = (np.pi / 4 * (self._trains.distinct_steps[0] - 1)).astype(np.float32)
        by_drive, by_field, by_table, by_detuning = kernels.slopes(*self._played, waits, axes)
        in_pulses, in_gaps = self._trains.patterns
        by_term = kernels.summed(starts, by_drive, in_pulses)
        by_term[:, 0] += np.add.reduceat(by_field, starts[:-1])
        by_term[:, -len(TAIL_TIMES) :] += kernels.summed(starts, by_field, in_gaps)
        shaped, detuned = self._pulses.table_slopes()
        by_shape = by_table.reshape(len(angles), -1) @ shaped
        by_detuning += np.einsum("rkc,kc->rc", by_table, detuned)
        return np.hstack([by_shape, by_term.view(np.float32)], dtype=float), by_detuning


def _turn(field: np.ndarray, z: Floats | float) -> Floats:
    """The rotation by π (Re field, Im field, z)."""
    rate = np.sqrt(field.real**2 + field.imag**2 + np.square(z)) + 1e-30
    reach = np.sin(np.pi / 2 * rate) / rate
    return np.array([np.cos(np.pi / 2 * rate), reach * field.real, reach * field.imag, reach * z])


def _times(a: Floats, b: Floats) -> Floats:
    from labdd._models import kernels

    return np.array(getattr(kernels._times, "py_func", kernels._times)(a, b))
