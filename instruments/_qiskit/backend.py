"""The figure of merit on a Qiskit backend."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Floats
from labdd._sequences.space import SequenceSpace
from labdd._study.settings import validated
from labdd._study.values import format_time

from .._experiment.calibration import FEWEST, Calibration
from .._experiment.controller import Controller
from .._experiment.plan import PART, Tomography
from .._experiment.shots import Shot
from .._experiment.tomography import PROCESS, SURVIVAL, Settings
from . import required
from .keys import QiskitKeys
from .packing import Piece
from .rows import rows_of

if TYPE_CHECKING:
    from .jobs import Jobs


class QiskitBackend(Controller):
    """Scores sequences by their process infidelity on one qubit of a Qiskit backend.

    `backend` is any `BackendV2`, or IBM's `Session` or `Batch` on one. The π pulse and the grid
    come from its target. Jobs go through `sampler` if there is one. The other keywords are a
    study's: `width`, `reset_time`, `mode` and `retries`. Times are in seconds.
    """

    _in_order = False
    _least = _least_counted = FEWEST  # Enough for a readout that is wrong one time in five.

    def __init__(
        self,
        backend: Any,
        qubit: int = 0,
        slot: float | str | None = None,
        sampler: Any = None,
        **keys: Any,
    ) -> None:
        required("qiskit")
        from .provider import Provider

        keys |= {"qubit": qubit} if slot is None else {"qubit": qubit, "slot": slot}
        self._keys = validated(QiskitKeys, keys)
        self._provider = provider = Provider(backend, sampler, self._keys)
        self.timing = provider.qubit.timing(self._keys.slot)
        self.overhead, self.retries = provider.overhead, self._keys.retries
        self._job_overhead = 2.0 if provider.is_ibm else 0.0  # IBM's own figure.
        self.fingerprint = f"{provider.backend.name}, qubit {self._keys.qubit}"
        self._ledger: Jobs | None = None
        self._seed = 0

    def require_playable(self, space: SequenceSpace) -> None:
        self._provider.qubit.require_playable(self.timing, space)

    def take(self, shots: Sequence[Shot], rounds: int) -> Floats:
        pieces = self._pieces(shots, rounds, self._seed)
        ones = np.zeros(len(shots), int)
        for piece, counts in zip(pieces, self._jobs.take(pieces), strict=True):
            ones[piece.start : piece.start + len(counts)] += counts
        # A provider promises no order of shots, so only the counts mean anything.
        bits = np.arange(rounds)[:, None] < ones
        return np.random.default_rng(self._seed).permuted(bits, axis=0).astype(float)

    def park(self) -> None:
        """A Session is charged for while it is open, so a pause closes the one opened here."""
        self._provider.release()

    def close(self) -> None:
        ledger, self._ledger = self._ledger, None
        try:
            if ledger is not None:
                ledger.close()
        finally:
            self.park()

    def check(self, batch: Batch) -> list[str]:
        """Nothing is submitted: the provider calibrates the pulse, and every batch its readout."""
        provider, qubit = self._provider, self._provider.qubit
        busiest = np.argmax([gate.phase is not None for gate in batch.space.gates])
        self._count_jobs([replace(batch, indices=np.full((1, batch.space.free), busiest))])
        findings = [
            f"Jobs go to qubit {qubit.index} of {provider.backend.name} through {provider.route}.",
            f"The π pulse is {'two sx' if qubit.drive == 'sx' else qubit.drive}, "
            f"{format_time(self.timing.width, 4)} long, on a grid of "
            f"{format_time(qubit.grid * qubit.tick, 4)}. A shot takes "
            f"{format_time(self.overhead, 3)} beside the storage time.",
        ]
        slot = qubit.ticks(self.timing.slot_of(batch.space))
        if early := (slot - qubit.width) / 2 - qubit.lead(slot):
            findings.append(
                f"The grid puts every pulse {format_time(early * qubit.tick, 3)} before the "
                "middle of its slot. Their spacing is exact."
            )
        if provider.holds_device:
            findings.append(
                "A Session is charged by the clock, labdd's time between jobs included."
            )
        if provider.simulated:
            findings.append(f"{provider.backend.name} is a simulator: no qubit is measured.")
        return findings

    def snapshot(self) -> dict[str, Any]:
        """Only what is named here is kept, so that no account can enter a record."""
        provider, qubit = self._provider, self._provider.qubit
        properties = provider.backend.target.qubit_properties
        stated = properties[qubit.index] if properties else None
        return {
            "setup": self._keys.model_dump() | {"reset_time": provider.reset_time},
            "pulse_grid": qubit.dt and qubit.grid * qubit.dt,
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

    def _expect(self, batches: Sequence[Batch], process: bool = False) -> None:
        self._jobs.expect(self._planned(batches, PROCESS if process else SURVIVAL))

    def _count_jobs(self, batches: Sequence[Batch]) -> int:
        return sum(1 for _ in self._provider.packer.jobs(self._planned(batches, SURVIVAL)))

    def _measure(self, batch: Batch, settings: Settings) -> Iterator[tuple[Floats, Calibration]]:
        self._seed = batch.seed  # It tells a resumed batch from a repeat of the same sequences.
        return super()._measure(batch, settings)

    @property
    def _jobs(self) -> Jobs:
        from .jobs import Jobs

        if self._ledger is None:
            self._ledger = Jobs(self._provider, self.note, self._notebook, self._waiting)
        return self._ledger

    def _planned(self, batches: Sequence[Batch], settings: Settings) -> list[Piece]:
        pieces = []
        for batch in batches:
            self.require_playable(batch.space)
            for start in range(0, len(batch), PART):
                part = replace(batch, indices=batch.indices[start : start + PART])
                plan = Tomography(part, self.timing, settings, self._least)
                pieces += self._pieces(plan.shots, plan.rounds, batch.seed)
        return pieces

    def _pieces(self, shots: Sequence[Shot], rounds: int, seed: int) -> list[Piece]:
        return self._provider.packer.pieces(rows_of(shots, self._provider.qubit), rounds, seed)
