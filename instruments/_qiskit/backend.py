"""The figure of merit on a Qiskit backend."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Floats
from labdd._base.errors import InputError
from labdd._sequences.space import SequenceSpace
from labdd._study.settings import SettingError, validated
from labdd._study.values import format_time

from .._experiment.calibration import FEWEST
from .._experiment.controller import Controller
from .._experiment.plan import PART, require_shots
from .._experiment.shots import Shot
from .._experiment.tomography import SURVIVAL, Populations, Settings
from .._faults import in_section
from . import required
from .health import why_dead
from .holder import Holder
from .identity import traits
from .keys import QiskitKeys
from .packing import Task, costs, count_jobs, sittings
from .qubit import NativeQubit
from .scoring import Tasks, populations, readings

if TYPE_CHECKING:
    from .jobs import Jobs

_BATCHES_A_JOB = 4  # With at least so many, little of a job stays empty.


class QiskitBackend(Holder, Controller):
    """Scores sequences by their process infidelity on one qubit of a Qiskit backend.

    `backend` is any `BackendV2`, or IBM's `Session` or `Batch` on one. The π pulse and the grid
    come from its target. Jobs go through `sampler` if there is one. The other keywords are a
    study's: `width`, `grid`, `reset_time`, `mode` and `retries`. Times are in seconds.
    """

    mixes_spaces = True
    _in_order = False
    _least = _least_counted = FEWEST

    def __init__(
        self,
        backend: Any,
        qubit: int = 0,
        slot: float | str | None = None,
        sampler: Any = None,
        **keys: Any,
    ) -> None:
        required("qiskit")
        from .circuits import Circuits
        from .provider import Provider

        keys |= {"qubit": qubit} if slot is None else {"qubit": qubit, "slot": slot}
        self._keys = validated(QiskitKeys, keys)
        self._provider = provider = Provider(backend, sampler, self._keys)
        self._qubit = native = native_qubit(provider.backend, self._keys, provider.simulated)
        self._circuits = Circuits(native, fenced=not provider.is_ibm)
        self.timing = native.timing(self._keys.slot)
        self.overhead = provider.reset_time + (4 * native.quarter + native.readout) * native.tick
        self.retries, self.upload_overhead = provider.retries, provider.job_overhead
        fitting = provider.limits.job.circuits / len(SURVIVAL) / _BATCHES_A_JOB
        self.batch_size = int(np.clip(fitting, 1, PART))
        self.fingerprint = f"{provider.backend.name}, qubit {native.index}"
        self._tasks = Tasks(native, self.timing, self.overhead)

    def require_playable(self, space: SequenceSpace) -> None:
        self._qubit.require_playable(self.timing, space)

    def take(self, shots: Sequence[Shot], rounds: int) -> Floats:
        task = self._tasks.of_shots(shots, rounds)
        (counts,) = self._jobs.measure([task], None, lambda counts, _: counts)
        return readings(counts)[:rounds].real

    def shot_cost(self, sequences: int, shots: int) -> int:
        if self._has_own_take or not sequences:
            return super().shot_cost(sequences, shots)
        calibration = self._tasks.calibration
        task = calibration._replace(circuits=sequences * len(SURVIVAL), scores=sequences)
        return costs([task._replace(shots=shots)], calibration, self._provider.limits)[0][0]

    def round_cost(self, batches: Sequence[Batch]) -> list[tuple[int, float | None]]:
        if self._has_own_take or self._scores_for_itself:
            return super().round_cost(batches)
        found = iter(costs(self._planned(batches), self._tasks.calibration, self._provider.limits))
        return [next(found) if len(batch) else (0, 0.0) for batch in batches]

    def count_uploads(self, batches: Sequence[Batch]) -> int:
        if self._has_own_take or self._scores_for_itself:
            return super().count_uploads(batches)
        return count_jobs(self._planned(batches), self._tasks.calibration, self._provider.limits)

    def check(self, batch: Batch) -> list[str]:
        """Nothing is submitted: the provider calibrates the pulse, and every job its readout."""
        provider, qubit = self._provider, self._qubit
        busiest = np.argmax([gate.phase is not None for gate in batch.space.gates])
        with in_section(self._section):
            self.require_playable(batch.space)
            self.count_uploads([replace(batch, indices=np.full((1, batch.space.free), busiest))])
        return [
            f"Jobs go to qubit {qubit.index} of {provider.backend.name} through {provider.route}.",
            *self._doubts(),
            *qubit.findings(self.timing.slot_of(batch.space), assumed=not self._keys.grid),
            f"A shot takes {format_time(self.overhead, 3)} beside the storage time.",
            *provider.findings(),
        ]

    def snapshot(self) -> dict[str, Any]:
        """Only what is named here is kept, so that no account can enter a record."""
        provider, qubit = self._provider, self._qubit
        properties = provider.backend.target.qubit_properties
        stated = properties[qubit.index] if properties else None
        return {
            "setup": self._keys.model_dump() | {"reset_time": provider.reset_time},
            "pulse_grid": qubit.pulse_grid,
            "target": traits(provider.backend.target, [qubit.index]),
            "qiskit_simulator": provider.backend.name if provider.simulated else None,
            "device": {
                "name": provider.backend.name,
                "class": type(provider.backend).__name__,
                "route": provider.route,
                "qiskit": version("qiskit"),
                "pulse": qubit.drive,
                "dt": qubit.dt,
                **{key: getattr(stated, key, None) for key in ("t1", "t2", "frequency")},
            },
        }

    def _measure_round(
        self, batches: Sequence[Batch], settings: Settings, averaged: bool = True
    ) -> Iterator[Populations]:
        if self._has_own_take:
            yield from super()._measure_round(batches, settings, averaged)
            return
        with in_section(self._section):
            for batch in batches:
                require_shots(batch)
                self.require_playable(batch.space)
        tasks, calibration = self._planned(batches, settings, averaged), self._tasks.calibration
        # A process matrix takes exactly twice the shots of a score, calibration included.
        times = len(settings) // len(SURVIVAL)
        scored = [task._replace(circuits=task.circuits // times) for task in tasks]
        planned = [
            sitting._replace(calibrations=sitting.calibrations * times)
            for sitting in sittings(scored, calibration, self._provider.limits)
        ]
        found = self._jobs.measure(tasks, calibration, partial(populations, len(settings)), planned)
        empty = Populations(np.empty((0, len(settings))), np.empty(0))
        for batch in batches:
            with self._parking():
                result = next(found) if len(batch) else empty
            yield result
        next(found, None)  # The ledger then forgets the round.

    def _planned(
        self, batches: Sequence[Batch], settings: Settings = SURVIVAL, averaged: bool = True
    ) -> list[Task]:
        return [self._tasks.of_batch(batch, settings, averaged) for batch in batches if len(batch)]

    def _doubts(self) -> list[str]:
        cause = why_dead(self._provider.backend, self._qubit.index)
        return [f"Warning: {_dead(self._qubit.index, cause)}"] if cause else []

    @property
    def _has_own_take(self) -> bool:
        """A lab's own `take` must see every shot."""
        return getattr(self.take, "__func__", None) is not QiskitBackend.take

    @property
    def _jobs(self) -> Jobs:
        from .jobs import Jobs

        if self._ledger is None or self._ledger.context is not self.run_context:
            for doubt in self._doubts():  # Before anything is paid for.
                self.run_context.note("warning", doubt.removeprefix("Warning: "))
            self._ledger = Jobs(self._provider, self._circuits, self.run_context)
        return self._ledger


def native_qubit(device: Any, keys: QiskitKeys, simulated: bool = False) -> NativeQubit:
    try:
        return NativeQubit.of(device.target, keys.qubit, keys.width, keys.grid, simulated)
    except InputError as error:
        # A provider leaves a faulty qubit's gates out of its target.
        if not isinstance(error, SettingError) and (cause := why_dead(device, keys.qubit)):
            raise InputError(_dead(keys.qubit, cause)) from None
        raise


def _dead(index: int, cause: str) -> str:
    return f"Qubit {index} looks dead in the device's calibration: {cause}. Choose another qubit."
