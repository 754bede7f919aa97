"""A player and a readout, beneath the gate-level seam."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import BackendError
from labdd._sequences.space import SequenceSpace
from labdd._study.values import format_time

from .._experiment.controller import Controller
from .._experiment.diagnosis import Line
from .._experiment.plan import PART, tomography_shots
from .._experiment.rounds import Part
from .._experiment.shots import Shot
from .._experiment.tomography import PROCESS, SURVIVAL
from .._faults import in_section
from .acquisition import MOST_SAMPLES, Acquisition, Job
from .adapters import Limits
from .render import Renderer, renderers
from .setup import Setup
from .surround import Steps

_LINES = (("I", "X", "amplitude"), ("Q", "Y", "amplitude_q"), ("Z", "Z", "amplitude_z"))
_PICTURED = 2**20


class SampleController(Controller):
    """Renders shots as samples. Its `Acquisition` recovers from the instruments' faults."""

    mixes_spaces = True

    def __init__(self, setup: Setup, acquisition: Acquisition | None = None) -> None:
        self._acquisition = acquisition
        self._adopt(setup)

    def take(self, shots: Sequence[Shot], rounds: int) -> Complexes:
        @lru_cache(PART * len(PROCESS))  # A batch that is listed again shares its waveforms.
        def steps(shot: Shot) -> Steps:
            return self._renderer(shot.cycle.space).steps(shot)

        spaces = dict.fromkeys(cycle.space for cycle in {shot.cycle for shot in shots})
        peaks = {self._renderer(space).peaks for space in spaces}
        first = self._renderer(shots[0].cycle.space)
        program = partial(first.program, peaks=peaks)
        job = Job(first.setup, first.limits, program, self.run_context.waiting)
        return self._connected.take(job, map(steps, shots), rounds)

    def require_playable(self, space: SequenceSpace) -> None:
        self._setup.require_playable(space)

    def park(self) -> None:
        if self._acquisition is not None:
            self._acquisition.park()

    def waveforms(self, batch: Batch) -> tuple[float, dict[str, Floats]]:
        """From the preparation to just after the readout starts, cut short if that is long."""
        with in_section(self._section):
            self._ready(batch.space)
            shot = tomography_shots(batch, self.timing, SURVIVAL[:1])[0]
            steps = self._renderer(batch.space).steps(shot)
        pieces, size = [], 0
        for waveform, repeats in steps:
            for _ in range(repeats):
                if size < _PICTURED:
                    pieces.append(np.vstack([waveform.volts, waveform.marker]))
                    size += len(waveform)
        samples = np.concatenate(pieces, axis=1)[:, :_PICTURED]
        start = int(samples.any(axis=0).argmax())
        rise = int(samples[-1].argmax()) or samples.shape[1]
        margin = max((rise - start) // 20, 1)
        lines = [*"IQZ"[: len(samples) - 1], "marker"]
        shown = samples[:, max(start - margin, 0) : rise + margin]
        return 1 / self._setup.sample_rate, dict(zip(lines, shown, strict=True))

    @property
    def _connected(self) -> Acquisition:
        if self._acquisition is None:
            raise BackendError("The rig is not connected. Call open(space) first.")
        return self._acquisition

    def _adopt(self, setup: Setup) -> None:
        self._setup, self.timing, self.discriminator = setup, setup.timing(), setup.discriminator
        self.overhead = setup.readout_delay + setup.readout_time + setup.reset_time
        self.retries = min(setup.retries, 3)
        self._renderers: Callable[[SequenceSpace], Renderer] | None = None
        self._sizes: dict[tuple[SequenceSpace, int], tuple[int, int]] = {}

    def _limits(self) -> Limits:
        return self._connected.attempt(self._connected.player.limits, self._setup)

    def _readout_limits(self) -> tuple[int, float]:
        """The most shots in a program, and the least time between them."""
        return self._connected.capacity, self._connected.readout._least_period

    def _renderer(self, space: SequenceSpace) -> Renderer:
        if self._renderers is None:
            limits = self._limits()
            self._renderers = renderers(self._paced(), limits)
        return self._renderers(space)

    def _uploads(self, part: Part) -> int:
        """An estimate, which takes all sequences of a space to be as large as one of them."""
        shots = self._shots_of(part) // part.repeats
        steps = samples = 0
        for batch in part.batches:
            each = self._size(batch)
            steps += each[0] * len(batch) * (batch.shots or 0) // part.repeats
            samples += each[1] * len(batch)
        limits = self._renderer(part.batches[0].space).limits
        shares = (
            steps * shots / (len(SURVIVAL) * part.listed) / limits.steps,
            samples / min(limits.memory, MOST_SAMPLES),
            shots / self._readout_limits()[0],
        )
        return math.ceil(max(shares))

    def _size(self, batch: Batch) -> tuple[int, int]:
        """The steps of one sequence's shots, and the samples that no other sequence shares."""
        if (key := (batch.space, batch.cycles)) not in self._sizes:
            renderer, first = self._renderer(batch.space), replace(batch, indices=batch.indices[:1])
            shots, surround = tomography_shots(first, self.timing, SURVIVAL), renderer.surround
            steps = [step for shot in shots for step in renderer.steps(shot)]
            ends = (
                surround.prepared(shot.before) + surround.analysed(shot.after) for shot in shots
            )
            own = {w for w, _ in steps} - {surround.idle, *(w for end in ends for w, _ in end)}
            self._sizes[key] = len(steps), sum(map(len, own))
        return self._sizes[key]

    def _paced(self) -> Setup:
        """`reset_time` is the least wait, and the readout may need a longer one."""
        setup, period = self._setup, self._readout_limits()[1]
        wait = period - setup.readout_time
        if wait <= setup.reset_time * (1 + 1e-9):
            return setup
        self.note(
            "warning",
            f"The readout takes a trigger only every {format_time(period)}, so each shot waits "
            f"{format_time(wait)}, where reset_time is {format_time(setup.reset_time)}.",
        )
        self.overhead = setup.readout_delay + period
        return setup.model_copy(update={"reset_time": wait})

    def _ready(self, space: SequenceSpace) -> None:
        self._renderer(space)

    def _findings(self, batch: Batch) -> list[str]:
        renderer = self._renderer(batch.space)
        busiest = replace(batch, indices=np.full((1, batch.space.free), renderer.busiest))
        for shot in tomography_shots(busiest, self.timing, SURVIVAL):
            renderer.steps(shot)  # It refuses too high a duty cycle.
        limits = renderer.limits
        return [
            f"The AWG holds {limits.steps} steps of {limits.min_samples} samples or more, and the "
            f"readout {self._connected.readout.capacity} shots.",
            f"The strongest pulse is {max(renderer.peaks):.3g} V, and a π/2 pulse lasts "
            f"{format_time(renderer.surround.half / self._setup.sample_rate)}.",
        ]

    def _lines(self) -> list[Line]:
        wired = zip(_LINES, self._setup.channels, self._setup.amplitudes(), strict=False)
        return [
            Line(*names, f"AWG channel {channel}", 1000 * volts, " mV")
            for names, channel, volts in wired
        ]
