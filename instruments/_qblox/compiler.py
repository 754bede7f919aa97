"""Turns shots into a pair of programs with equal timelines: the drive's and the readout's.

A shot is the reset, its pulses and the readout. Each cycle is written once, as a loop that all its
shots call, and a pulse's axis is the phase of the oscillator.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from labdd._base.arrays import Floats
from labdd._sequences.space import SequenceSpace
from labdd._study.settings import SettingError

from .._experiment.shots import Cycle, Shot, Turn
from .assembly import BINS, SAMPLES, SHORTEST, WAVEFORMS, repeated, sequence, set_phase, size, timed
from .keys import QbloxKeys, ns

_SILENCE = [0.0] * SHORTEST


class Port(NamedTuple):
    """A sequencer's room for instructions, and the marker bits that open its RF switch."""

    instructions: int
    switches: int


class Program(NamedTuple):
    """It takes the `shots` of a list in each of its `repeats`, and lasts `seconds`."""

    drive: Mapping[str, Any]
    readout: Mapping[str, Any]
    repeats: slice
    shots: slice
    seconds: float


class _Play(NamedTuple):
    start: int
    width: int
    phase: str
    play: str


@dataclass
class _Part:
    """Consecutive shots that fit both sequencers."""

    start: int
    count: int = 0
    time: int = 0
    drive: list[str] = field(default_factory=list)
    readout: list[str] = field(default_factory=list)
    loops: dict[Cycle, list[str]] = field(default_factory=dict)
    waveforms: list[list[float]] = field(default_factory=list)


class Compiler:
    """For one list of shots."""

    def __init__(self, keys: QbloxKeys, drive: Port, readout: Port) -> None:
        self._keys, self._ports = keys, (drive, readout)
        self._reset = ns(keys.reset_time)
        self._forget_waveforms()

    def programs(self, shots: Sequence[Shot], repeats: int) -> Iterator[Program]:
        tone = [_SILENCE, [self._keys.readout_amplitude] * ns(self._keys.readout_time)]
        for part in list(self._parts(shots)):
            loops = [line for loop in part.loops.values() for line in loop]
            for done in range(0, repeats, most := BINS // part.count):
                now = min(most, repeats - done)
                drive, readout = (
                    repeated(body, now, port.switches, self._reset)
                    for body, port in zip((part.drive, part.readout), self._ports, strict=True)
                )
                yield Program(
                    sequence(drive + loops, part.waveforms),
                    sequence(readout, tone, now * part.count),
                    slice(done, done + now),
                    slice(part.start, part.start + part.count),
                    (now * part.time + self._reset) / 1e9,
                )

    def shares(self, shots: Sequence[Shot]) -> Floats:
        """Those of the drive's and the readout's instructions that these shots fill."""
        sizes = [
            (size(part.drive) + sum(map(size, part.loops.values())), size(part.readout))
            for part in self._parts(shots)
        ]
        return np.asarray(np.sum(sizes, axis=0) / [port.instructions for port in self._ports])

    def _forget_waveforms(self) -> None:
        self._waveforms, self._samples = [_SILENCE], len(_SILENCE)
        self._play, self._slots = cache(self._new_play), cache(self._new_slots)
        self._turns = cache(self._new_turns)

    def _parts(self, shots: Sequence[Shot]) -> Iterator[_Part]:
        frame = size(repeated((), 1, 0, self._reset))
        part, room = _Part(0), [port.instructions - frame for port in self._ports]
        left = list(room)
        while (k := part.start + part.count) < len(shots):
            shot = shots[k]
            new = bool(shot.cycles) and shot.cycle not in part.loops
            loop = self._loop(shot.cycle, f"cycle{k}") if new else part.loops.get(shot.cycle, [])
            drive, readout, time = self._shot(shot, loop, f"back{k}")
            left = [left[0] - size(drive) - new * size(loop), left[1] - size(readout)]
            full = min(*left, SAMPLES - self._samples, WAVEFORMS - len(self._waveforms)) < 0
            if full and part.count:
                yield part
                part, left = _Part(k), list(room)
                self._forget_waveforms()
                continue
            if new:
                part.loops[shot.cycle] = loop
            part.drive += drive
            part.readout += readout
            part.waveforms += self._waveforms[len(part.waveforms) :]
            part.count, part.time = part.count + 1, part.time + time
        yield part

    def _shot(self, shot: Shot, loop: list[str], back: str) -> tuple[list[str], list[str], int]:
        """The drive's lines, the readout's, and the time that both take."""
        keys, flight = self._keys, ns(self._keys.time_of_flight)
        (before, first), (after, last) = self._turns(shot.before), self._turns(shot.after)
        # With the oscillator's phase reset, a mixer's faults meet every shot alike.
        drive = ["reset_ph", *timed("upd_param ", self._reset), *before]
        end = [*after, *timed("wait ", ns(keys.readout_delay) + keys.window)]
        if shot.cycles:
            label = loop[0].partition(":")[0]
            drive += [f"move {shot.cycles},R1", f"move @{back},R2", f"jmp @{label}"]
            end[0] = f"{back}: {end[0]}"
        stored = shot.cycles * len(shot.cycle.indices) * ns(shot.cycle.slot)
        quiet = self._reset + first + stored + last + ns(keys.readout_delay)
        if keys.max_duty_cycle < 1:
            self._require_duty(shot, first + last, quiet + keys.window)
        readout = [
            *timed("wait ", quiet),
            "reset_ph",
            *timed("play 1,0,", flight),
            *timed("acquire 0,R1,", keys.window - flight),
            "add R1,1,R1",
        ]
        return drive + end, readout, quiet + keys.window

    def _require_duty(self, shot: Shot, turning: int, time: int) -> None:
        slots = self._slots(shot.cycle.space, ns(shot.cycle.slot))
        filled = sum(play.width for index in shot.cycle.indices for play in slots[index])
        if (duty := (turning + shot.cycles * filled) / time) > (most := self._keys.max_duty_cycle):
            raise SettingError(
                "max_duty_cycle",
                f"is {most:g}, but pulses would fill {duty:.3g} of a shot. "
                "Use a longer reset_time or slot.",
            )

    def _loop(self, cycle: Cycle, label: str) -> list[str]:
        slot = ns(cycle.slot)
        slots, lines, pending, since = self._slots(cycle.space, slot), [], "wait ", 0
        for position, index in enumerate(cycle.indices):
            for start, _, phase, play in slots[index]:
                if now := position * slot + start:
                    lines += timed(pending, now - since)
                lines.append(phase)
                pending, since = play, now
        lines += timed(pending, len(cycle.indices) * slot - since)
        return [f"{label}: {lines[0]}", *lines[1:], f"loop R1,@{label}", "jmp R2"]

    def _new_slots(self, space: SequenceSpace, slot: int) -> list[list[_Play]]:
        """The pulses of each gate."""
        timing = self._keys.timing()
        slots: list[list[_Play]] = [[] for _ in space.signed_gates]
        for plays, gate in zip(slots, space.signed_gates, strict=True):
            for pulse in timing.pulses(gate, slot / 1e9):
                start, width = ns(pulse.start), ns(pulse.width)
                pad = start if start < SHORTEST else 0  # No wait is that short.
                play = self._play(width, 180.0, pad)
                plays.append(_Play(start - pad, width, set_phase(pulse.gate.phase or 0), play))
        return slots

    def _new_turns(self, turns: tuple[Turn, ...]) -> tuple[list[str], int]:
        """The turns back to back, and their time."""
        lines, time = [], 0
        for turn in turns:
            angle = round(turn.angle, 5)  # Only float error, so that equal pulses share a waveform.
            samples = self._keys.half * math.ceil(angle / 90) if turn.brief else self._keys.pulse
            lines += [set_phase(turn.phase), f"{self._play(samples, angle, 0)}{samples}"]
            time += samples
        return lines, time

    def _new_play(self, samples: int, angle: float, pad: int) -> str:
        """Store a pulse, and begin the instruction that plays it."""
        # The keys refuse a pulse beyond full scale, so the clip only removes rounding error.
        i, q = np.pad(self._keys.envelope(samples, angle), ((0, 0), (pad, 0))).clip(-1, 1)
        index = len(self._waveforms)
        self._waveforms += [i.tolist(), q.tolist()] if q.any() else [i.tolist()]
        self._samples += sum(map(len, self._waveforms[index:]))
        return f"play {index},{index + 1 if q.any() else 0},"
