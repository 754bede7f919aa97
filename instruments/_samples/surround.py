"""The samples that every space shares: preparation, analysis, readout and rest."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from labdd._base.arrays import Floats
from labdd._sequences.gates import Gate
from labdd._sequences.timing import Pulse

from .._experiment.shots import Turn, X
from .adapters import Limits, Step, Waveform
from .setup import Setup

Steps = tuple[Step, ...]
_BLOCK = 2400  # Constant stretches repeat a waveform of about this length,
FOLD = 16  # unless they are so few blocks long that a step of their own is not worth it.
SLACK = 1 + 1e-6


def round_up(samples: int, unit: int) -> int:
    return -(-samples // unit) * unit


class Surround:
    """A drive is (samples, 3): the rotation vector in rad/s.

    The `carrier` is in turns a sample. Every waveform lasts a whole number of its periods and
    starts at phase 0, so that shots can share waveforms.
    """

    def __init__(self, setup: Setup, limits: Limits, carrier: Fraction) -> None:
        self._setup, self._limits, self._carrier = setup, limits, carrier
        self.timing = timing = setup.timing()
        self.unit = math.lcm(carrier.denominator, limits.granularity)
        # An odd number of steps has one at the very peak.
        peak_rate = timing.rates(Pulse(0, timing.width, X), 10_001)[:, 0].max()
        self.gains = np.array(setup.amplitudes())[:, None] / peak_rate
        self.half = setup.samples(setup.tomography_width or 0) or math.ceil(
            setup.samples(timing.width) / 2
        )
        self.block = round_up(max(_BLOCK, limits.min_samples), self.unit)
        self.idle, self._high = (self._constant(high, self.block) for high in (0, self.block))
        self.prepared = lru_cache(64)(lambda turns: self.lead_in(self.drive(turns)))
        self.analysed = lru_cache(64)(lambda turns: self._lead_out(self.drive(turns)))
        self._tails = lru_cache(16)(self._tail)

    def pulse(self, gate: Gate, samples: int) -> Floats:
        return self.timing.rates(Pulse(0, samples / self._setup.sample_rate, gate), samples)

    def drive(self, turns: Iterable[Turn]) -> Floats:
        """The turns, back to back."""
        drives: list[Floats] = [np.zeros((0, 3))]
        full = self._setup.samples(self.timing.width)
        for gate, angle, brief in turns:
            samples = self.half * math.ceil(angle / 90) if brief else full
            drives.append(self.pulse(gate, samples) * (angle / 180))
        return np.concatenate(drives)

    def waveform(self, drive: Floats) -> Waveform:
        """I + iQ is the envelope times exp(+2πi f t)."""
        lines = drive.T[: len(self.gains)].copy()
        if self._carrier:
            turns = np.arange(len(drive)) % self._carrier.denominator * float(self._carrier)
            mixed = (lines[0] + 1j * lines[1]) * np.exp(2j * np.pi * turns)
            lines[0], lines[1] = mixed.real, mixed.imag
        return Waveform((lines * self.gains).astype(np.float32), np.zeros(len(drive), bool))

    def repeated(self, waveform: Waveform, count: int) -> Steps:
        most = self._limits.repeats
        return tuple((waveform, min(most, count - done)) for done in range(0, count, most))

    def lead_in(self, drive: Floats) -> Steps:
        """The drive, after as much idling as makes a waveform of it."""
        if not len(drive):
            return ()
        length = self._whole(len(drive))
        return ((self.waveform(np.pad(drive, ((length - len(drive), 0), (0, 0)))), 1),)

    def _lead_out(self, drive: Floats) -> Steps:
        """The analysis pulse, the readout and the reset."""
        setup = self._setup
        rise = len(drive) + setup.samples(setup.readout_delay)
        fall = rise + setup.samples(setup.readout_time)
        # One length for every analysis pulse, so that they share the steps that follow.
        length = self._whole(rise - len(drive) + 2 * self.half + 1)
        head = self.waveform(np.pad(drive, ((0, length - len(drive)), (0, 0))))
        head.marker[rise:fall] = True
        end = fall + math.ceil(setup.reset_time * setup.sample_rate / SLACK)
        return ((head, 1), *self._tails(max(fall - length, 0), end - length))

    def _tail(self, high: int, total: int) -> Steps:
        """At least `total` undriven samples, with the marker up for the first `high`."""
        if total <= 0:
            return ()
        before, after = (
            blocks if blocks > FOLD else 0
            for blocks in (high // self.block, (total - high) // self.block)
        )
        rest = self._whole(total - (before + after) * self.block)
        edge = self._constant(high - before * self.block, rest)
        return (*self.repeated(self._high, before), (edge, 1), *self.repeated(self.idle, after))

    def _whole(self, samples: int) -> int:
        """The shortest waveform that holds so many samples."""
        return round_up(max(samples, self._limits.min_samples), self.unit)

    def _constant(self, high: int, samples: int) -> Waveform:
        volts = np.zeros((len(self.gains), samples), np.float32)
        return Waveform(volts, np.arange(samples) < high)
