"""Turns gates into samples, and shots into sequencer steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache, partial

import numpy as np

from labdd._base.arrays import Floats
from labdd._base.errors import BackendError, InputError
from labdd._sequences.gates import Gate
from labdd._sequences.space import SequenceSpace
from labdd._study.settings import SettingError
from labdd._study.values import format_time

from .._experiment.shots import Cycle, Shot, Turn, X, preparing
from .adapters import Limits, Program
from .setup import Setup
from .surround import FOLD, SLACK, Steps, Surround, round_up


def renderers(setup: Setup, limits: Limits) -> Callable[[SequenceSpace], Renderer]:
    """Each space's renderer. They share every waveform that holds no cycle."""
    surround = lru_cache(4)(partial(Surround, setup, limits))
    return lru_cache(16)(partial(Renderer, setup, limits, surround))


class Renderer:
    """Renders the shots of one space. Nothing is padded between a preparation and its analysis."""

    def __init__(
        self,
        setup: Setup,
        limits: Limits,
        surround: Callable[[Fraction], Surround],
        space: SequenceSpace,
    ) -> None:
        setup.require_playable(space)
        self.setup, self.limits, self.space = setup, limits, space
        self._timing = timing = setup.timing()
        self._slot = slot = setup.samples(timing.slot_of(space))
        self._cycle = slot * space.length
        self._require_fit()
        turns = round(setup.intermediate_frequency * timing.cycle(space))
        self.surround = surround(Fraction(turns, self._cycle))

        self._pulses = [self._placed(gate) for gate in space.signed_gates]
        self.peaks = self._peaks()
        filled = [
            sum(int(drive.any(axis=1).sum()) for drive in pulses.values()) / slot
            for pulses in self._pulses[: len(space.gates)]
        ]
        self.busiest, self.duty = int(np.argmax(filled)), max(filled)
        self._trains = lru_cache(1)(self._train)

    def steps(self, shot: Shot) -> Steps:
        surround = self.surround
        if 0 < shot.cycles * self._cycle < self.limits.min_samples:
            drive = [surround.drive(shot.before), self._cycles(shot.cycle, shot.cycles)]
            start = surround.lead_in(np.concatenate(drive))
        else:
            train = self._trains(shot.cycle, shot.cycles) if shot.cycles else ()
            start = surround.prepared(shot.before) + train
        return self._limited(start + surround.analysed(shot.after))

    def program(self, shots: Sequence[Steps], peaks: Iterable[tuple[float, ...]] = ()) -> Program:
        """`peaks` are those of any other spaces that the shots come from."""
        setup, highest = self.setup, np.max([self.peaks, *peaks], axis=0)
        program = Program(
            ((self.surround.idle, 1), *(step for shot in shots for step in shot)),
            setup.sample_rate,
            setup.channels,
            tuple(highest.tolist()),
            (setup.marker_channel or setup.channel_i, setup.marker),
            setup.max_amplitude or math.inf,
        )
        if any((np.abs(w.volts).max(axis=1) > highest * SLACK).any() for w in program.waveforms):
            raise BackendError("A waveform is stronger than the pulses that were checked.")
        return program

    def require_room(self) -> None:
        """Refuse a cycle that leaves the AWG no memory for the rest of a shot."""
        surround, turn, least = self.surround, preparing((1.0, 0.0, 0.0)), self.limits.min_samples
        around = {surround.idle, *(w for w, _ in surround.prepared(turn) + surround.analysed(turn))}
        block = math.ceil(least / self._cycle)  # In cycles. A train may end with a longer one.
        train = self._cycle * (3 * block - 1 if block > 1 else 1)
        if (needed := train + sum(map(len, around))) > self.limits.memory:
            raise InputError(f"A shot takes {needed} samples, more than the AWG holds.")

    def _placed(self, gate: Gate) -> dict[int, Floats]:
        """A gate's pulses, by the sample of its slot at which each starts."""
        samples = self.setup.samples
        pulses = self._timing.pulses(gate, self._slot / self.setup.sample_rate)
        return {samples(p.start): self.surround.pulse(p.gate, samples(p.width)) for p in pulses}

    @cached_property
    def _slots(self) -> Floats:
        """Made on first use, so that asking whether long slots can be played costs nothing."""
        slots = np.zeros((len(self._pulses), self._slot, 3))
        for slot, pulses in zip(slots, self._pulses, strict=True):
            for start, drive in pulses.items():
                slot[start : start + len(drive)] = drive
        return slots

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
                train += self.surround.repeated(
                    self.surround.waveform(self._cycles(cycle, size)), count
                )
        return train

    def _folded(self, cycle: Cycle, cycles: int) -> Steps:
        """A train whose long waits repeat the idle block, where that is worth its steps."""
        block = self.surround.block
        if self._slot * len(cycle.indices) <= FOLD * block:
            return ()
        pulses = {
            position * self._slot + start: drive
            for position, index in enumerate(cycle.indices)
            for start, drive in self._pulses[index].items()
        }
        least, start, quiet, parts = self.limits.min_samples, 0, 0, []
        for edge in (*pulses, self._cycle):
            end = round_up(max(quiet, start + least), self.surround.unit)
            if (blocks := (edge - least - end) // block) > FOLD:
                parts.append((start, end, blocks))
                start = end + blocks * block
            quiet = edge + len(pulses.get(edge, ()))
        most = min(self.limits.steps // 2, self._cycle // block)
        if not parts or (2 * len(parts) + 1) * cycles > most:
            return ()
        steps: Steps = ()
        for first, end, blocks in (*parts, (start, self._cycle, 0)):
            drive = np.zeros((end - first, 3))
            for edge, pulse in pulses.items():
                if first <= edge < end:
                    drive[edge - first : edge - first + len(pulse)] = pulse
            steps += (
                (self.surround.waveform(drive), 1),
                *self.surround.repeated(self.surround.idle, blocks),
            )
        return steps * cycles

    def _peaks(self) -> tuple[float, ...]:
        """Each line's largest voltage. Refuses one above the study's limit or the player's."""
        pi = self.surround.drive([Turn(X, 180.0)])
        gates = [pi, *(drive for pulses in self._pulses for drive in pulses.values())]
        turns = [
            self.surround.drive(preparing(state)) for state in ((1.0, 0.0, 0.0), (0.0, 0.0, -1.0))
        ]
        limit = min(self.setup.max_amplitude or math.inf, self.limits.volts)
        whose = "max_amplitude" if limit < self.limits.volts else "the AWG's limit"
        peaks = np.zeros(len(self.surround.gains))
        for what, drives in (("the gates", gates), ("the π/2 pulses", turns)):
            drive = np.concatenate(drives)
            across = np.hypot(drive[:, 0], drive[:, 1]).max()
            rates = np.array([across, across, max(np.abs(drive[:, 2]).max(), pi.max())])
            peaks = np.maximum(peaks, rates[: len(peaks)] * np.abs(self.surround.gains[:, 0]))
            if peaks.max() > limit * SLACK:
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
        if duty > self.setup.max_duty_cycle * SLACK:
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
