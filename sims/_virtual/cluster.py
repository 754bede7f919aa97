"""A stand-in for a Qblox Cluster: q1simulator runs the programs, and its samples drive a qubit.

The simulator is slow, and every repeat of a program plays the same. So it runs the first, the qubit
answers that, and the bins of as many repeats as the program's counter still asks for are drawn.
"""

from __future__ import annotations

import io
import math
import secrets
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from fractions import Fraction
from functools import lru_cache, partial
from importlib import import_module
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from labdd._base.arrays import Floats
from labdd._base.errors import InputError
from labdd._study.settings import SettingError

from .evolver import Evolver, Frame, Play, Stretch
from .rack import RackSettings

_FOREVER = 2**62
_IDLE = 4096  # A longer silence is this many samples, repeated.
_DELAY = np.exp(0.7j)  # The cables turn the readout's signal by some angle.
_WIRING = {"intermediate_frequency", "ground", "excited", "noise"}


class _Burst(NamedTuple):
    """Samples of I and then of Q, as 16-bit integers, from `start` in nanoseconds."""

    start: int
    samples: bytes


class VirtualCluster:
    """Two sequencers, set up as a lab's would be. An amplitude of 1 turns at `full_scale` rad/s."""

    instruction_set = 2
    """The newer one, whose loops are slower."""
    every_repeat = False
    """Render them all, as a test of the timelines does."""

    def __init__(self, settings: RackSettings, full_scale: float, rf: bool = True) -> None:
        unused = {f"wiring.{key}" for key in settings.wiring.model_fields_set - _WIRING}
        if unused := unused | settings.model_fields_set & {"fault_kinds", "awg_options"}:
            raise SettingError(
                f"simulation.{min(unused)}", "has no effect on a Cluster. Remove it."
            )
        try:
            vendor = import_module("q1simulator")
        except ImportError as error:
            raise InputError(
                f'q1simulator cannot be imported: {error}. Install it: pip install "labdd[qblox]"'
            ) from error
        modules = {2: "QCM-RF", 4: "QRM-RF"} if rf else {2: "QCM", 4: "QRM"}
        name = f"virtual_{secrets.token_hex(2)}"
        self.cluster = _quietly(vendor.Cluster, name, modules, (self.instruction_set, 0))
        self.cluster.config("max_core_cycles", _FOREVER)
        self.drive, self.readout = self.cluster.module2.sequencer0, self.cluster.module4.sequencer0
        self._settings, self._evolver = settings, Evolver(settings.qubit())
        self._rng, self._shots = np.random.default_rng(settings.seed).spawn(2)[1], 0
        # Modulation divides by √2.
        self._stretch = lru_cache(4096)(partial(_stretch, full_scale * math.sqrt(2) / 2**15))
        self._idle = lru_cache(256)(lambda time: Stretch(np.zeros((time, 3))))
        self._starts: dict[Any, Callable[[], None]] = {}
        self._bursts: dict[Any, list[_Burst]] = {}
        self._waiting: set[Any] = set()
        self._rendering = False

        frequency = settings.wiring.intermediate_frequency
        self._frame = Frame(1e-9, Fraction(frequency / 1e9).limit_denominator(10**9))
        for sequencer, way, switch in ((self.drive, "out", 1), (self.readout, "io", 2)):
            sequencer.connect_sequencer(f"{way}0" if rf else f"{way}0_1")
            sequencer.mod_en_awg(True)
            self._tap(sequencer, switch if rf else 0)
        self.drive.nco_freq(frequency)
        self.readout.nco_freq(50e6)
        self.readout.demod_en_acq(True)
        self.readout.integration_length_acq(200)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cluster.close()

    def _tap(self, sequencer: Any, switch: int) -> None:
        """Collect what leaves an output. The simulator would also keep every silent sample."""
        renderer, bursts = sequencer.rt_renderer, self._bursts.setdefault(sequencer, [])
        render = renderer._render

        def tapped(duration: int) -> None:
            start, now = renderer.time, renderer.settings
            end = _FOREVER if now.awg_offs.any() else max(renderer.waves_end)
            audible = self._rendering and end > start and now.marker & switch == switch
            renderer.max_render_time = end if audible else -1
            render(duration)
            renderer.max_render_time = _FOREVER
            if renderer.out0:
                samples = renderer.out0.pop().tobytes() + renderer.out1.pop().tobytes()
                bursts.append(_Burst(start - renderer.t_sync, samples))

        renderer._render = tapped
        sequencer.q1core.load = partial(_quietly, sequencer.q1core.load)
        self._starts[sequencer] = sequencer.start_sequencer
        sequencer.start_sequencer = partial(self._start, sequencer)

    def _start(self, sequencer: Any) -> None:
        if not sequencer.sync_en():
            self._waiting.clear()
            self._run(sequencer)
            return
        self._waiting.add(sequencer)
        if len(self._waiting) < 2:
            return
        self._waiting.clear()
        self._rendering = True
        self.cluster.config("skip_loops", () if self.every_repeat else ("round",))
        try:
            self._run(self.drive, self.readout)
        finally:
            self._rendering = False
        if not any(each.get_sequencer_status().err_flags for each in self._starts):
            self._read_out(np.array(list(self._chances())))

    def _run(self, *sequencers: Any) -> None:
        """Each has a thread, which must have ended before its next program starts."""
        try:
            for sequencer in sequencers:
                self._bursts[sequencer].clear()
                self._starts[sequencer]()
            while any(sequencer.run_state != "STOPPED" for sequencer in sequencers):
                time.sleep(0.005)
        except BaseException:
            for sequencer in sequencers:
                sequencer.stop_sequencer()
            raise
        finally:
            for sequencer in sequencers:
                sequencer.get_sequencer_status(timeout=1, timeout_poll_res=0.001)

    def _chances(self) -> Iterator[float]:
        """Of reading 1, in each acquisition. A tone ends a shot, and without one there is NaN."""
        pulses, tones = self._bursts[self.drive], self._bursts[self.readout]
        first = heard = 0
        for window in self.readout.rt_renderer.acq_integrations:
            tone, heard = heard, bisect_left(tones, (window.stop,))
            if tone == heard:
                yield math.nan
                continue
            last = bisect_left(pulses, (tones[tone].start,))
            shot = tuple(self._plays(pulses[first:last], tones[tone].start))
            yield self._evolver.reads_one(shot, self._frame, self._shots)
            first = last

    def _plays(self, pulses: list[_Burst], end: int) -> Iterator[Play]:
        whole = self._frame.turns.denominator
        for (start, samples), following in pairwise([*pulses, _Burst(end, b"")]):
            stretch = self._stretch(samples, following.start - start)
            since, length = start - pulses[0].start, len(stretch.rates)
            yield Play(stretch, since % whole, 1)
            steps, rest = divmod(following.start - start - length, _IDLE)
            if rest:
                yield Play(self._idle(rest), (since + length) % whole, 1)
            if steps:
                yield Play(self._idle(_IDLE), (since + length + rest) % whole, steps)

    def _read_out(self, chances: Floats) -> None:
        readout, wiring = self.readout, self._settings.wiring
        ((index, taken),) = readout.rt_renderer.get_acquisition_list().items()
        repeats = 1 + int(readout.q1core.R[0])
        bins = np.add.outer(len(taken) * np.arange(repeats), [at for _, at in taken]).ravel()
        chances, count = np.tile(chances, repeats), len(bins)
        volts = np.where(self._rng.random(count) < chances, wiring.excited, wiring.ground)
        noise = wiring.noise * self._rng.normal(size=(count, 2)) @ (1, 1j)
        signal = (volts * np.isfinite(chances) * _DELAY + noise) * readout.integration_length_acq()
        self._shots += count

        counts, integrals, _ = (
            store[index] for store in readout.rt_renderer.get_acquisition_data()
        )
        np.add.at(counts, bins[len(taken) :], 1)
        integrals[bins] = np.column_stack([signal.real, signal.imag])
        if self._rng.random() < self._settings.faults:
            lost = self._rng.integers(count)
            counts[lost], integrals[lost] = 0, math.nan


def _quietly(action: Callable[..., Any], *arguments: Any) -> Any:
    """The simulator prints that `loop` is deprecated, or a driver new, amid labdd's own output."""
    with redirect_stdout(io.StringIO()):
        return action(*arguments)


def _stretch(scale: float, samples: bytes, most: int) -> Stretch:
    i, q = scale * np.frombuffer(samples, np.int16).reshape(2, -1)[:, :most]
    return Stretch(np.column_stack([i, q, np.zeros(len(i))]))
