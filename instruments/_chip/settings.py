"""`backend: {kind: qiskit}`, with one `qubit` or with a chip's `qubits`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import Field, model_validator

from labdd._backend.merit import FigureOfMerit
from labdd._study.settings import SettingError, SimulationSettings
from labdd._study.values import Time

from .._faults import in_section
from .._qiskit import required
from .._qiskit import settings as one_qubit
from .entry import QiskitBackend
from .keys import ChipKeys, Qubits, require_one_kind


class QiskitSettings(one_qubit.QiskitSettings):
    """A rehearsal takes each qubit's figures from the twin's snapshot, unless they are given."""

    qubits: Qubits | None = None
    slot: Time | None = Field(None, gt=0)  # type: ignore[assignment]

    @model_validator(mode="before")
    @classmethod
    def _one_kind(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            require_one_kind(data)
            if data.get("qubits") is None and data.get("slot") is None:
                raise SettingError("slot", "is missing. Give the time of one gate, such as 96 ns.")
        return data

    def _dry_run(self, simulation: SimulationSettings) -> FigureOfMerit:
        if self.qubits is not None:
            return self._on_chip(simulation, exact=False)
        merit = super()._dry_run(self._with_snapshot(simulation))
        # Runs stored before the snapshot was used must still resume.
        merit.fingerprint = super()._dry_run(simulation).fingerprint
        return merit

    @contextmanager
    def virtual(self, simulation: SimulationSettings) -> Iterator[FigureOfMerit]:
        if self.qubits is None:
            with super().virtual(self._with_snapshot(simulation)) as merit:
                yield merit
        else:
            required("qiskit_aer")
            yield self._on_chip(simulation, exact=True)

    def _with_snapshot(self, simulation: SimulationSettings) -> SimulationSettings:
        self.timing()  # It refuses a qubit that the twin lacks.
        return simulation._like(self._twin(), self.qubit)

    def _on_chip(self, simulation: SimulationSettings, exact: bool) -> FigureOfMerit:
        twin = self._twin()
        count = twin.num_qubits if isinstance(self.qubits, str) else len(self.qubits or ())
        return self._rehearsal(simulation.stand_in("chip", twin=twin, qubits=count, exact=exact))

    def _backend(self, device: Any, mode: str, sampler: Any = None) -> Any:
        if self.qubits is None:
            return super()._backend(device, mode, sampler)
        keys = self.model_dump(include=set(ChipKeys.model_fields)) | {"mode": mode}
        with in_section("backend"):
            return QiskitBackend(device, sampler=sampler, **keys)
