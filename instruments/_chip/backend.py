"""The chip's contract on a Qiskit backend."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

from labdd._backend.chip import Chip, Experiment
from labdd._backend.merit import Batch
from labdd._base.arrays import Floats
from labdd._sequences.timing import Timing
from labdd._study.settings import SettingError, validated
from labdd._study.values import format_time

from .._padding.tuning import default_spacing
from .._qiskit.holder import Holder
from .._qiskit.identity import traits
from .._qiskit.jobs import Jobs
from .._qiskit.packing import Counts, Task, costs, count_jobs
from .._qiskit.provider import Provider
from .circuits import Circuits, Row
from .device import Device
from .keys import ChipKeys

_DENSEST = 2  # Widths between pulses, which leaves the padding room to stagger them.
_EACH_PULSE = 4  # IBM counts a pulse as two instructions, and its rz and its delay as one each.


class ChipBackend(Holder, Chip):
    """What `QiskitBackend` gives for `qubits`."""

    def __init__(self, backend: Any, sampler: Any = None, **keys: Any) -> None:
        self._keys = validated(ChipKeys, keys)
        self._provider = provider = Provider(backend, sampler, self._keys)
        listed = None if isinstance(self._keys.qubits, str) else self._keys.qubits
        self._device = device = Device(provider.backend, listed)
        self._circuits = Circuits(device, fenced=not provider.is_ibm)
        self.device, self.qubits = provider.backend.name, device.qubits
        self.coupling, self.near, self.unusable = device.coupling(), device.near(), device.unusable
        self.grid, self.width = device.grid * device.tick, device.slot * device.tick
        self.spacings = {qubit: default_spacing(device.target, qubit) for qubit in device.native}
        readout = max(native.readout for native in device.native.values()) * device.tick
        self.overhead = provider.reset_time + 2 * self.width + readout
        self.fewest_shots = min(provider.limits.choices, default=provider.limits.fewest)
        self.upload_overhead = provider.job_overhead
        self.closest = self._keys.slot or _DENSEST * self.width
        if self.closest < self.width * (1 - 1e-7):
            raise SettingError(
                "slot",
                f"is {format_time(self.closest)}, but the device's π pulse lasts "
                f"{format_time(self.width, 4)}. Leave slot out.",
            )
        self.timing = Timing(max(self.closest, self.width), self.width, z="frame")
        self.fingerprint = f"{self.device}, qubits {list(self.qubits)}"

    def sample(self, batches: Sequence[Batch]) -> Iterator[Floats]:
        if self._ledger is None or self._ledger.context is not self.run_context:
            self._ledger = Jobs(self._provider, self._circuits, self.run_context)
        return self._ledger.measure([self._task(batch) for batch in batches], None, _shares)

    def shots_within(self, shots: int) -> int:
        """A provider may allow only some counts, and more than its most come as equal copies."""
        limits = self._provider.limits

        def taken(wanted: int) -> int:
            return costs([Task("", 0, 1, wanted, 1, self.overhead, list)], None, limits)[0][0]

        return next((n for n in range(shots, 0, -1) if taken(n) == n), self.fewest_shots)

    def count_uploads(self, batches: Sequence[Batch]) -> int:
        return count_jobs([self._task(batch) for batch in batches], None, self._provider.limits)

    def check(self, batch: Batch) -> list[str]:
        """Nothing is submitted: the provider calibrates the pulses, and every round its readout."""
        return [
            f"Jobs go to {self.device} through {self._provider.route}.",
            *(f"Warning: qubit {q} will be left out: {why}." for q, why in self.unusable.items()),
            f"The longest π pulse lasts {format_time(self.width, 4)}. A shot takes "
            f"{format_time(self.overhead, 3)} beside the storage time.",
            *self._provider.findings(),
        ]

    def snapshot(self) -> dict[str, Any]:
        """Only what is named here is kept, so that no account can enter a record."""
        provider = self._provider
        return {
            "setup": self._keys.model_dump(mode="json") | {"reset_time": provider.reset_time},
            "target": traits(self._device.target, self.qubits),
            "qiskit_simulator": self.device if provider.simulated else None,
            "device": {
                "name": self.device,
                "class": type(provider.backend).__name__,
                "route": provider.route,
                "qiskit": version("qiskit"),
            },
        }

    def _task(self, batch: Batch) -> Task:
        experiment = Experiment.of(batch)
        name = hashlib.sha256(json.dumps(batch.details, sort_keys=True).encode()).hexdigest()[:20]
        pulses = 2 + int(experiment.time / self.width)  # No padding plays more.
        return Task(
            *(name, batch.seed, len(experiment), batch.shots or 1, _EACH_PULSE * pulses),
            experiment.time + self.overhead,
            partial(_rows, experiment),
        )


def _rows(experiment: Experiment) -> list[Row]:
    return [Row(experiment, number) for number in range(len(experiment))]


def _shares(counts: list[Counts], _: Counts) -> list[Floats]:
    return [found.ones / found.shots for found in counts]
