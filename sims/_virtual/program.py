"""What a sequence puts on the cables: drive samples, cut into shots by the marker."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labdd._base.arrays import Booleans, Floats, Integers

from .evolver import Frame, Play, Stretch
from .wiring import Wiring


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples from −1 to 1 of half the amplitude, and marker bytes with marker 1 in bit 0."""

    samples: Floats
    markers: NDArray[np.uint8]


class Step(NamedTuple):
    """A row of the sequence table. Steps count from 0, and 0 repeats are endless."""

    waveforms: Mapping[int, Waveform]
    repeats: int
    go_to: int
    wait: str | None = None
    """The trigger that it waits for."""
    event: str | None = None
    """The trigger that makes it jump to `event_to`."""
    event_to: int = 0


class Output(NamedTuple):
    """A channel that is on."""

    amplitude: float
    offset: float
    bits: int
    markers: tuple[tuple[float, float], ...]
    """The low and high volts of each marker that it has bits for."""


class Setup(NamedTuple):
    sample_rate: float
    outputs: Mapping[int, Output]
    wiring: Wiring


class State(NamedTuple):
    """What the qubit has met since its reset, and for how many samples the marker has been high."""

    shot: tuple[Play, ...] = ()
    high_for: int = 0
    phase: int = 0


class Passage(NamedTuple):
    """A run of steps. Each row of `edges` is a marker's rise and fall, and its shot's number."""

    edges: Integers
    length: int
    state: State
    next_step: int


class _Piece(NamedTuple):
    """Samples over which the marker is constant. `driven` lacks the leading zeros."""

    high: bool
    length: int
    whole: Stretch
    driven: Stretch | None


class Program:
    def __init__(self, steps: Sequence[Step], setup: Setup) -> None:
        self.steps, self.setup = steps, setup
        turns = Fraction(setup.wiring.intermediate_frequency / setup.sample_rate)
        self.frame = Frame(1 / setup.sample_rate, turns.limit_denominator(10**9))
        self.shots: dict[tuple[Play, ...], int] = {}
        """Each distinct shot, and its number."""
        self._pieces: dict[tuple[Waveform, ...], list[_Piece]] = {}
        self._passages: dict[tuple[int, State], Passage] = {}
        # With no marker the qubit is never reset, and its history would grow for nothing.
        self._measures = any(piece.high for step in steps for piece in self._cut(step))

    def passage(self, start: int, state: State) -> Passage:
        """Play from a step up to a wait, a jump back, an endless step or the end."""
        if (start, state) not in self._passages:
            if len(self._passages) > 20_000:
                self._passages.clear()
            self._passages[start, state] = self._walk(start, state)
        return self._passages[start, state]

    def silence(self, state: State) -> Passage:
        """The outputs drop to zero, as at a wait or at the end."""
        if not state.high_for:
            return Passage(np.empty((0, 3), int), 0, State(state.shot), 0)
        return Passage(np.array([[-state.high_for, 0, self._number(state.shot)]]), 0, State(), 0)

    def _number(self, shot: tuple[Play, ...]) -> int:
        return self.shots.setdefault(shot, len(self.shots))

    def _walk(self, index: int, state: State) -> Passage:
        edges: list[tuple[int, int, int]] = []
        now = 0
        while True:
            step = self.steps[index]
            pieces, left = self._cut(step), step.repeats or 1
            if len(pieces) == 1:
                state = self._advance(state, pieces[0], left, now, edges)
                now += pieces[0].length * left
            else:
                state, now = self._repeat(state, pieces, left, now, edges)
            before, index = index, step.go_to if step.repeats else index
            ahead = self.steps[index] if before < index < len(self.steps) else None
            if ahead is None or ahead.wait or not ahead.repeats:
                return Passage(np.array(edges, dtype=np.int64).reshape(-1, 3), now, state, index)

    def _repeat(
        self,
        state: State,
        pieces: list[_Piece],
        repeats: int,
        now: int,
        edges: list[tuple[int, int, int]],
    ) -> tuple[State, int]:
        """Repeat a waveform with marker edges in it. From a state met before, it plays the same."""
        length = sum(piece.length for piece in pieces)
        known: dict[State, tuple[list[tuple[int, int, int]], State]] = {}
        for start in range(now, now + repeats * length, length):
            if (found := known.get(state)) is None:
                inner: list[tuple[int, int, int]] = []
                after, offset = state, 0
                for piece in pieces:
                    after = self._advance(after, piece, 1, offset, inner)
                    offset += piece.length
                found = known[state] = (inner, after)
            edges += [(start + rise, start + fall, shot) for rise, fall, shot in found[0]]
            state = found[1]
        return state, now + repeats * length

    def _advance(
        self, state: State, piece: _Piece, repeats: int, now: int, edges: list[tuple[int, int, int]]
    ) -> State:
        shot, high_for, phase = state
        whole = self.frame.turns.denominator
        after = (phase + piece.length * repeats) % whole
        if piece.high:
            return State(shot, high_for + piece.length * repeats, after)
        if high_for:
            edges.append((now - high_for, now, self._number(shot)))
            shot = ()
        if not shot:
            if piece.driven is None or not self._measures:
                return State((), 0, after)
            phase = (phase + piece.length) % whole
            shot = (Play(piece.driven, (phase - len(piece.driven.rates)) % whole, 1),)
            repeats -= 1
        return State((*shot, Play(piece.whole, phase, repeats)) if repeats else shot, 0, after)

    def _cut(self, step: Step) -> list[_Piece]:
        key = tuple(step.waveforms.values())
        if key not in self._pieces:
            rates, marker = self._render(step.waveforms)
            bounds = [0, *(np.flatnonzero(marker[1:] != marker[:-1]) + 1).tolist(), len(marker)]
            self._pieces[key] = [_piece(rates[a:b], bool(marker[a])) for a, b in pairwise(bounds)]
        return self._pieces[key]

    def _render(self, waveforms: Mapping[int, Waveform]) -> tuple[Floats, Booleans]:
        _, outputs, wiring = self.setup
        length = len(next(iter(waveforms.values())).samples)
        rates, marker = np.zeros((length, 3)), np.zeros(length, bool)
        for axis, channel in enumerate((wiring.i, wiring.q, wiring.z)):
            if output := outputs.get(channel):
                volts: Floats | float = output.offset
                if channel in waveforms:
                    top = 2 ** (output.bits - 1) - 1
                    codes = np.rint(np.clip(waveforms[channel].samples, -1, 1) * top).astype(float)
                    volts = volts + codes * (output.amplitude / 2 / top)
                rates[:, axis] = 2 * np.pi * wiring.drive * volts
        channel = wiring.trigger_channel
        levels = outputs[channel].markers if channel in outputs and channel in waveforms else ()
        if 1 <= wiring.trigger_marker <= len(levels):
            low, high = levels[wiring.trigger_marker - 1]
            if 2 * low < wiring.trigger_threshold <= 2 * high:
                marker[:] = waveforms[channel].markers >> (wiring.trigger_marker - 1) & 1
        return rates, marker


def _piece(rates: Floats, high: bool) -> _Piece:
    whole, first = Stretch(rates), int((rates != 0).argmax()) // 3
    driven = (Stretch(rates[first:]) if first else whole) if rates[first].any() else None
    return _Piece(high, len(rates), whole, driven)
