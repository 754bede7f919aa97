"""Takes an exact number of shots, within both instruments' limits and in spite of faults.

These sequencers cannot count a loop over several steps. So a program holds a few repeats of a list
and plays once for each software trigger, and the readout's count is checked after every pass.
If labdd is killed, the AWG runs out of program and rests at 0 V.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from labdd._backend.outputs import guard, refuse_if_ending, release
from labdd._base.arrays import Complexes
from labdd._base.errors import BackendError, InputError
from labdd._base.typed import counting

from .._faults import Fault, Note, retrying, wait
from .adapters import Limits, Player, Program, Readout, Waveform
from .setup import Setup
from .surround import Steps

T = TypeVar("T")


class Job(NamedTuple):
    """How shots become programs. `waiting` raises if the run must stop."""

    setup: Setup
    limits: Limits
    program: Callable[[Sequence[Steps]], Program]
    waiting: Callable[[], None]


_PASS_COST, _LOAD_COST = 6, 2000  # Their rough times, in units of uploading one more step.
MOST_SHOTS = 2**16  # What one fault can spoil.
MOST_SAMPLES = 2**24  # What is held in memory at once, unless one shot needs more.
_PARK_RETRIES = 5
_GRACE = 0.25  # How long a reading may trail its trigger, in seconds.


class Acquisition:
    """The one owner of a player and a readout."""

    def __init__(self, player: Player, readout: Readout, note: Note) -> None:
        self.player, self.readout, self.note = player, readout, note
        self.lock = threading.RLock()
        self._loaded: Program | None = None
        self._live = False
        self._in_step = True

    def attempt(self, action: Callable[[], T], setup: Setup) -> T:
        """Talk to the instruments, with the setup's number of retries."""

        def guarded() -> T:
            if not self._in_step:  # An interrupt cut the last exchange short.
                self._recover()
            self._in_step = False
            result = action()
            self._in_step = True
            return result

        with self.lock:
            return retrying(guarded, setup.retries, self.note, self._recover)

    def take(self, job: Job, shots: Iterable[Steps], repeats: int) -> Complexes:
        """Play all the shots `repeats` times over. Returns the readings, (repeats, shots)."""
        with self.lock:
            parts = [self._repeat(job, part, repeats) for part in self._split(job, shots)]
        return np.concatenate(parts, axis=1)

    def park(self) -> None:
        """Turn the outputs off, whatever has become of the readout."""

        def park() -> None:
            if not in_step:
                self.player.recover()
            self.player.park()

        with self.lock:
            if not self._live:
                return
            in_step, self._in_step, self._loaded = self._in_step, False, None
            faults: list[str] = []  # Noted afterwards, since a full disk must not stop this.
            try:
                retrying(
                    park, _PARK_RETRIES, lambda _, text: faults.append(text), self.player.recover
                )
            except (BackendError, InputError) as error:
                try:
                    self.player.park()  # It may be only the recovery that fails.
                except Exception:
                    raise BackendError(
                        f"The AWG could not be parked, so turn its outputs off by hand. {error}"
                    ) from error
            self._live, self._in_step = False, in_step
            release(self.park)
        for text in faults:
            self.note("fault", text)

    def _recover(self) -> None:
        refuse_if_ending()
        self._loaded = None
        self.player.recover()
        if self.readout is not self.player:  # type: ignore[comparison-overlap]
            self.readout.recover()
        self._in_step = True

    @property
    def capacity(self) -> int:
        name = f"{type(self.readout).__name__}.capacity"
        return counting(min(self.readout.capacity, MOST_SHOTS), name)

    def _split(self, job: Job, shots: Iterable[Steps]) -> Iterator[list[Steps]]:
        """Runs of shots, each of which fits both instruments."""
        limits, capacity = job.limits, self.capacity
        idle = job.program([]).waveforms
        part: list[Steps] = []
        held: set[Waveform] = set(idle)
        steps, samples = 1, len(idle[0])
        for shot in shots:
            while True:
                new = {waveform for waveform, _ in shot} - held
                needed = samples + sum(map(len, new))
                if (
                    len(part) < capacity
                    and steps + len(shot) <= limits.steps
                    and (len(held) + len(new)) * len(job.setup.channels) <= limits.waveforms
                    and needed <= min(limits.memory, MOST_SAMPLES if part else limits.memory)
                ):
                    break
                if not part:
                    raise InputError(
                        f"One shot takes {len(shot)} steps and {needed} samples, more than the "
                        "instruments hold. Use fewer cycles or a lower sample_rate."
                    )
                yield part
                part, held, steps, samples = [], set(idle), 1, len(idle[0])
            part.append(shot)
            held |= new
            steps, samples = steps + len(shot), needed
        yield part

    def _repeat(self, job: Job, shots: list[Steps], repeats: int) -> Complexes:
        steps = sum(map(len, shots))
        most = min((job.limits.steps - 1) // steps, self.capacity // len(shots))
        readings = []
        while repeats:
            unrolled = _cheapest(repeats, steps, most)
            program, size = job.program(shots * unrolled), len(shots) * unrolled
            passes, repeats = divmod(repeats, unrolled)
            while passes:
                now = min(passes, self.capacity // size)
                readings.append(self._passes(job, program, size, now))
                passes -= now
        return np.concatenate(readings).reshape(-1, len(shots))

    def _passes(self, job: Job, program: Program, size: int, passes: int) -> Complexes:
        setup = job.setup

        def acquire() -> Complexes:
            if self._loaded is not program:
                if not setup.erase_waveforms:
                    self.player._require_nothing_to_lose()
                self.readout.configure(setup.readout_time, setup.readout_time + setup.reset_time)
                for text in self.readout._warnings():
                    self.note("warning", text)
                guard(self.park)
                self._loaded, self._live = None, True
                self.player.load(program)
                self._loaded = program
            self.readout.arm(size * passes)
            for done in range(1, passes + 1):
                self._pass(job, program, done * size)
            readings = np.asarray(self.readout.fetch(setup.timeout), dtype=complex)
            if readings.ndim != 1:
                raise BackendError(
                    f"The readout returned an array of shape {readings.shape}. "
                    "Return one real or complex number for each shot."
                )
            _require_count(len(readings), size * passes, program)
            if not np.isfinite(readings).all():
                raise Fault("The readout overloaded: a reading is not finite. Raise its range.")
            return readings

        return self.attempt(acquire, setup)

    def _pass(self, job: Job, program: Program, expected: int) -> None:
        timeout = job.setup.timeout

        def ended() -> bool:
            refuse_if_ending()
            job.waiting()
            return not self.player.playing()

        due = time.monotonic() + program.duration
        self.player.play()
        if not wait(ended, program.duration + timeout):
            raise Fault(
                f"The AWG is still playing {timeout:g} s after its program should have ended. "
                "Is a cable on its trigger input?"
            )
        count: int | None = None

        def arrived() -> bool:
            nonlocal count
            count = self.readout.count()
            return count is None or count >= expected

        wait(arrived, max(due - time.monotonic(), 0) + _GRACE)
        if count is not None:
            _require_count(count, expected, program)


def _cheapest(repeats: int, steps: int, most: int) -> int:
    """How many repeats to write out in a program. Any remainder takes a second one."""

    def cost(unrolled: int) -> int:
        passes, rest = divmod(repeats, unrolled)
        return (unrolled + rest) * steps + passes * _PASS_COST + bool(rest) * _LOAD_COST

    return min(range(1, min(most, repeats) + 1), key=cost)


def _require_count(count: int, expected: int, program: Program) -> None:
    channel, marker = program.marker
    if count == 0:
        raise Fault(
            f"No trigger reached the readout. Wire marker {marker} of AWG channel {channel} to "
            "its trigger input, and check the marker's high level: a TTL input needs 2 V."
        )
    if count != expected:
        cause = (
            "Triggers were lost: if that keeps happening, use a longer reset_time."
            if count < expected
            else "Triggers were added: if that keeps happening, look for noise on their cable."
        )
        raise Fault(f"The readout holds {count} shots where {expected} were played. {cause}")
