"""The AWG's sequencer, in virtual time: it runs as fast as its shots can be computed."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence

import numpy as np

from labdd._base.arrays import Floats, Integers

from .evolver import Evolver
from .program import Passage, Program, Setup, State, Step
from .qubit import Qubit
from .readout import Readout, Signal

STOPPED, WAITING, RUNNING = 0, 1, 2
_LATENCY = 1e-3  # The virtual seconds that a command takes to arrive.
_CHUNK = 2**16


class Sequencer:
    def __init__(self, qubit: Qubit, readout: Readout | None, rng: np.random.Generator) -> None:
        self._evolver, self._readout, self._rng = Evolver(qubit), readout, rng
        self._clock = 0.0
        self.shots = 0
        self.stop()

    def stop(self) -> None:
        self.status, self.position = STOPPED, 0
        self._steps: Sequence[Step] = ()
        self._program: Program | None = None
        self._work: Iterator[bool] | None = None
        self._state = State()

    def start(self, steps: Sequence[Step]) -> None:
        self.stop()
        self._steps = steps
        self.jump(0)

    def jump(self, position: int) -> None:
        self.position, self._work = position, None
        self._clock += _LATENCY
        self.status = WAITING if self._steps[position].wait else RUNNING

    def trigger(self, source: str) -> None:
        if self.status == STOPPED:
            return
        step = self._steps[self.position]
        if self.status == WAITING and step.wait == source:
            self.status, self._work = RUNNING, None
            self._clock += _LATENCY
        elif step.event == source:
            self.jump(step.event_to % len(self._steps))

    def advance(self, setup: Setup, deadline: float) -> bool:
        """Play until nothing more can happen, or until `deadline`. Say whether work is left."""
        if self._program is None or self._program.setup != setup:
            self._program, self._work = Program(self._steps, setup), None
            self._chances: list[float] = []
            self._shots_before = self.shots
        self._work = self._work or self._play(self._program)
        for working in self._work:
            if not working or time.monotonic() > deadline:
                return working
        return False

    def _play(self, program: Program) -> Iterator[bool]:
        """Yields True between computations, and False while it has nothing to do."""
        met: dict[tuple[int, State], int] = {}
        played: list[Passage] = []
        silent: list[int] = []
        while (self.position, self._state) not in met:
            met[self.position, self._state] = len(played)
            passage = program.passage(self.position, self._state)
            yield from self._emit(program, passage.edges, passage.length)
            played.append(passage)
            repeating = not self._steps[self.position].repeats
            self.position, self._state = passage.next_step, passage.state
            ended = self.position >= len(self._steps)
            if ended or (self._steps[self.position].wait and not repeating):
                drop = program.silence(self._state)
                yield from self._emit(program, drop.edges, 0)
                self._state, self.status = drop.state, WAITING
                if ended:
                    self.stop()
                return
            # With no marker, a driven qubit's history grows and never comes round.
            silent = [] if len(passage.edges) else [*silent, self.position]
            if silent.count(self.position) > 2:
                return
        yield from self._loop(program, played[met[self.position, self._state] :])

    def _loop(self, program: Program, passages: list[Passage]) -> Iterator[bool]:
        """An endless loop takes time only while the readout has room for its shots."""
        starts = np.cumsum([0] + [passage.length for passage in passages])
        lap = np.concatenate(
            [p.edges + np.array([at, at, 0]) for p, at in zip(passages, starts[:-1], strict=True)]
        )
        unwatched = False
        while len(lap):
            room = self._readout.room() if self._readout else 0
            if not room:
                unwatched = True
                yield False
                continue
            laps = -(-min(room, _CHUNK) // len(lap))
            shifts = np.outer(np.arange(laps) * starts[-1], (1, 1, 0))
            edges = (lap + shifts[:, None]).reshape(-1, 3)
            # A readout that is armed late joins the loop wherever it happens to be.
            missed = int(self._rng.integers(len(lap))) if unwatched else 0
            unwatched = False
            yield from self._emit(program, edges[missed:], laps * int(starts[-1]))

    def _emit(self, program: Program, edges: Integers, length: int) -> Iterator[bool]:
        if len(edges) and self._readout and self._readout.armed:
            if len(self._chances) < len(program.shots):
                for shot in list(program.shots)[len(self._chances) :]:
                    chance = self._evolver.reads_one(shot, program.frame, self._shots_before)
                    self._chances.append(chance)
                    yield True
            wiring = program.setup.wiring
            ones = self._rng.random(len(edges)) < np.array(self._chances)[edges[:, 2]]
            times: Floats = self._clock + edges[:, :2] * program.frame.period
            volts = np.where(ones, wiring.excited, wiring.ground)
            self._readout.receive(Signal(times[:, 0], times[:, 1], volts, wiring.noise))
        self.shots += len(edges)
        self._clock += length * program.frame.period
        yield True
