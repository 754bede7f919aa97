"""Turns gates into samples, and shots into sequencer steps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from labdd._base.arrays import Floats
from labdd._base.errors import InputError
from labdd._sequences.gates import Gate
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Pulse
from labdd._study.settings import SettingError
from labdd._study.values import format_time

from .._experiment.shots import Cycle, Shot, Turn, X, preparing
from .adapters import Limits, Program, Step, Waveform
from .setup import Setup

Steps = tuple[Step, ...]
_BLOCK = 2400  # Constant stretches repeat a waveform of about this length,
_FOLD = 16  # unless they are so few blocks long that a step of their own is not worth it.
_SLACK = 1 + 1e-6


class Renderer:
    """Renders the shots of one space. A drive is (samples, 3): the rotation vector in rad/s.

    Nothing is ever padded between a preparation and its analysis. Every shot lasts a whole number
    of carrier periods and its first cycle starts at phase 0, so that waveforms can be shared.
    """

    def __init__(self, setup: Setup, limits: Limits, space: SequenceSpace) -> None:
        setup.require_playable(space)
        self.setup, self.limits, self.space = setup, limits, space
        self._timing = timing = setup.timing()
        self._slot = slot = setup.samples(timing.slot_of(space))
        self._cycle = slot * space.length
        self._turns = round(setup.intermediate_frequency * timing.cycle(space))
        self._period = self._cycle // math.gcd(self._cycle, self._turns)
        self._unit = math.lcm(self._period, limits.granularity)
        self._require_fit()

        # An odd number of steps has one at the very peak.
        peak_rate = timing.rates(Pulse(0, timing.width, X), 10_001)[:, 0].max()
        self._gains = np.array(setup.amplitudes())[:, None] / peak_rate
        self.half = setup.samples(setup.tomography_width or 0) or math.ceil(
            setup.samples(timing.width) / 2
        )
        self._pulses = [self._placed(gate) for gate in space.signed_gates]
        self.peaks = self._peaks()
        filled = [
            sum(int(drive.any(axis=1).sum()) for drive in pulses.values()) / slot
            for pulses in self._pulses[: len(space.gates)]
        ]
        self.busiest, self.duty = int(np.argmax(filled)), max(filled)

        self._block = self._round_up(max(_BLOCK, limits.min_samples), self._unit)
        self._low, self._high = (self._constant(high, self._block) for high in (0, self._block))
        self._prepared = lru_cache(64)(lambda turns: self._lead_in(self._drive(turns)))
        self._analysed = lru_cache(64)(lambda turns: self._lead_out(self._drive(turns)))
        self._tails, self._trains = lru_cache(16)(self._tail), lru_cache(1)(self._train)

    def steps(self, shot: Shot) -> Steps:
        if 0 < shot.cycles * self._cycle < self.limits.min_samples:
            drive = [self._drive(shot.before), self._cycles(shot.cycle, shot.cycles)]
            start = self._lead_in(np.concatenate(drive))
        else:
            train = self._trains(shot.cycle, shot.cycles) if shot.cycles else ()
            start = self._prepared(shot.before) + train
        return self._limited(start + self._analysed(shot.after))

    def program(self, shots: Sequence[Steps]) -> Program:
        steps = ((self._low, 1), *(step for shot in shots for step in shot))
        marker = (self.setup.marker_channel or self.setup.channel_i, self.setup.marker)
        most = self.setup.max_amplitude or math.inf
        return Program(steps, self.setup.sample_rate, self.setup.channels, self.peaks, marker, most)

    def require_room(self) -> None:
        """Refuse a cycle that leaves the AWG no memory for the rest of a shot."""
        turn, least = preparing((1.0, 0.0, 0.0)), self.limits.min_samples
        around = {self._low, *(w for w, _ in self._prepared(turn) + self._analysed(turn))}
        block = math.ceil(least / self._cycle)  # In cycles. A train may end with a longer one.
        train = self._cycle * (3 * block - 1 if block > 1 else 1)
        if (needed := train + sum(map(len, around))) > self.limits.memory:
            raise InputError(f"A shot takes {needed} samples, more than the AWG holds.")

    def _pulse(self, gate: Gate, samples: int) -> Floats:
        return self._timing.rates(Pulse(0, samples / self.setup.sample_rate, gate), samples)

    def _placed(self, gate: Gate) -> dict[int, Floats]:
        """A gate's pulses, by the sample of its slot at which each starts."""
        samples = self.setup.samples
        pulses = self._timing.pulses(gate, self._slot / self.setup.sample_rate)
        return {samples(p.start): self._pulse(p.gate, samples(p.width)) for p in pulses}

    @cached_property
    def _slots(self) -> Floats:
        """Made on first use, so that asking whether long slots can be played costs nothing."""
        slots = np.zeros((len(self._pulses), self._slot, 3))
        for slot, pulses in zip(slots, self._pulses, strict=True):
            for start, drive in pulses.items():
                slot[start : start + len(drive)] = drive
        return slots

    def _drive(self, turns: Iterable[Turn]) -> Floats:
        """The turns, back to back."""
        drives: list[Floats] = [np.zeros((0, 3))]
        full = self.setup.samples(self._timing.width)
        for gate, angle, brief in turns:
            samples = self.half * math.ceil(angle / 90) if brief else full
            drives.append(self._pulse(gate, samples) * (angle / 180))
        return np.concatenate(drives)

    def _cycles(self, cycle: Cycle, count: int) -> Floats:
        return np.tile(self._slots[list(cycle.indices)].reshape(-1, 3), (count, 1))

    def _train(self, cycle: Cycle, cycles: int) -> Steps:
        if folded := self._folded(cycle, cycles):
            return folded
        least = math.ceil(self.limits.min_samples / self._cycle)
        repeats, extra = divmod(cycles, least)
        blocks = [(least, repeats - 1), (least + extra, 1)] if extra else [(least, repeats)]
        train: Steps = ()
        for size, count in blocks:
            if count:
                train += self._repeated(self._waveform(self._cycles(cycle, size)), count)
        return train

    def _folded(self, cycle: Cycle, cycles: int) -> Steps:
        """A train whose long waits repeat the idle block, where that is worth its steps."""
        if self._slot * len(cycle.indices) <= _FOLD * self._block:
            return ()
        pulses = {
            position * self._slot + start: drive
            for position, index in enumerate(cycle.indices)
            for start, drive in self._pulses[index].items()
        }
        least, start, quiet, parts = self.limits.min_samples, 0, 0, []
        for edge in (*pulses, self._cycle):
            end = self._round_up(max(quiet, start + least), self._unit)
            if (blocks := (edge - least - end) // self._block) > _FOLD:
                parts.append((start, end, blocks))
                start = end + blocks * self._block
            quiet = edge + len(pulses.get(edge, ()))
        most = min(self.limits.steps // 2, self._cycle // self._block)
        if not parts or (2 * len(parts) + 1) * cycles > most:
            return ()
        steps: Steps = ()
        for first, end, blocks in (*parts, (start, self._cycle, 0)):
            drive = np.zeros((end - first, 3))
            for edge, pulse in pulses.items():
                if first <= edge < end:
                    drive[edge - first : edge - first + len(pulse)] = pulse
            steps += ((self._waveform(drive), 1), *self._repeated(self._low, blocks))
        return steps * cycles

    def _lead_in(self, drive: Floats) -> Steps:
        """The drive, after as much idling as makes a waveform of it."""
        if not len(drive):
            return ()
        length = self._round_up(max(len(drive), self.limits.min_samples), self._unit)
        return ((self._waveform(np.pad(drive, ((length - len(drive), 0), (0, 0)))), 1),)

    def _lead_out(self, drive: Floats) -> Steps:
        """The analysis pulse, the readout and the reset."""
        setup = self.setup
        rise = len(drive) + setup.samples(setup.readout_delay)
        fall = rise + setup.samples(setup.readout_time)
        # One length for every analysis pulse, so that they share the steps that follow.
        longest = rise - len(drive) + 2 * self.half + 1
        length = self._round_up(max(longest, self.limits.min_samples), self._unit)
        head = self._waveform(np.pad(drive, ((0, length - len(drive)), (0, 0))))
        head.marker[rise:fall] = True
        end = fall + math.ceil(setup.reset_time * setup.sample_rate / _SLACK)
        return ((head, 1), *self._tails(max(fall - length, 0), end - length))

    def _tail(self, high: int, total: int) -> Steps:
        """At least `total` undriven samples, with the marker up for the first `high`."""
        if total <= 0:
            return ()
        before, after = (
            blocks if blocks > _FOLD else 0
            for blocks in (high // self._block, (total - high) // self._block)
        )
        rest = max(total - (before + after) * self._block, self.limits.min_samples)
        edge = self._constant(high - before * self._block, self._round_up(rest, self._unit))
        return (*self._repeated(self._high, before), (edge, 1), *self._repeated(self._low, after))

    def _constant(self, high: int, samples: int) -> Waveform:
        volts = np.zeros((len(self._gains), samples), np.float32)
        return Waveform(volts, np.arange(samples) < high)

    def _waveform(self, drive: Floats) -> Waveform:
        """I + iQ is the envelope times exp(+2πi f t)."""
        lines = drive.T[: len(self._gains)].copy()
        if self._turns:
            turns = np.arange(len(drive)) % self._period * (self._turns / self._cycle)
            mixed = (lines[0] + 1j * lines[1]) * np.exp(2j * np.pi * turns)
            lines[0], lines[1] = mixed.real, mixed.imag
        volts = (lines * self._gains).astype(np.float32)
        if (np.abs(volts).max(axis=1) > np.array(self.peaks) * _SLACK).any():
            raise AssertionError("A waveform is stronger than the pulses that were checked.")
        return Waveform(volts, np.zeros(len(drive), bool))

    def _repeated(self, waveform: Waveform, count: int) -> Steps:
        most = self.limits.repeats
        return tuple((waveform, min(most, count - done)) for done in range(0, count, most))

    @staticmethod
    def _round_up(samples: int, unit: int) -> int:
        return -(-samples // unit) * unit

    def _peaks(self) -> tuple[float, ...]:
        """Each line's largest voltage. Refuses one above the study's limit or the player's."""
        pi = self._drive([Turn(X, 180.0)])
        gates = [pi, *(drive for pulses in self._pulses for drive in pulses.values())]
        turns = [self._drive(preparing(state)) for state in ((1.0, 0.0, 0.0), (0.0, 0.0, -1.0))]
        limit = min(self.setup.max_amplitude or math.inf, self.limits.volts)
        whose = "max_amplitude" if limit < self.limits.volts else "the AWG's limit"
        peaks = np.zeros(len(self._gains))
        for what, drives in (("the gates", gates), ("the π/2 pulses", turns)):
            drive = np.concatenate(drives)
            across = np.hypot(drive[:, 0], drive[:, 1]).max()
            rates = np.array([across, across, max(np.abs(drive[:, 2]).max(), pi.max())])
            peaks = np.maximum(peaks, rates[: len(peaks)] * np.abs(self._gains[:, 0]))
            if peaks.max() > limit * _SLACK:
                line = int(peaks.argmax())
                key = ("amplitude", "amplitude_q", "amplitude_z")[line]
                if drives is turns and self.setup.tomography_width:
                    key = "tomography_width"
                raise SettingError(
                    key if getattr(self.setup, key) else "amplitude",
                    f"takes {what} to {peaks[line]:.4g} V on {'IQZ'[line]}, but {whose} is "
                    f"{limit:g} V. Use longer, weaker pulses.",
                )
        return tuple(np.minimum(peaks, limit).tolist())

    def _limited(self, shot: Steps) -> Steps:
        duty = sum(w.driven * n for w, n in shot) / sum(len(w) * n for w, n in shot)
        if duty > self.setup.max_duty_cycle * _SLACK:
            raise SettingError(
                "max_duty_cycle",
                f"is {self.setup.max_duty_cycle:g}, but pulses would fill {duty:.3g} of a shot. "
                "Use a longer reset_time, shorter pulses or fewer cycles.",
            )
        return shot

    def _require_fit(self) -> None:
        setup, limits = self.setup, self.limits
        slowest, fastest = limits.sample_rates
        if not slowest <= setup.sample_rate <= fastest:
            problem = f"is {setup.rate}. Use {slowest / 1e6:g} MS/s to {fastest / 1e6:g} MS/s."
            raise SettingError("sample_rate", problem)
        for line, channel in zip("iqz", setup.channels, strict=False):
            if channel > limits.channels:
                problem = f"is {channel}, but the AWG has {limits.channels} channels."
                raise SettingError(f"channel_{line}", problem)
        if setup.marker > limits.markers:
            problem = f"is {setup.marker}, but a channel has {limits.markers} markers."
            raise SettingError("marker", problem)
        cycle = f"makes a cycle of {self._cycle} samples ({format_time(setup.slot)} a slot)"
        if self._cycle % limits.granularity:
            problem = f"{cycle}, but the AWG takes multiples of {limits.granularity}."
            raise SettingError("slot", problem)
        if self._cycle > limits.memory // 2:
            problem = f"{cycle}, but {limits.memory // 2} fit the AWG. Lower the sample_rate."
            raise SettingError("slot", problem)
