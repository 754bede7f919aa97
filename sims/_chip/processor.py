"""A simulated chip behind Qiskit's `BackendV2`. It knows only the circuits that reach it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobError, JobStatus, JobV1, Options
from qiskit.result import Result

from labdd._base.arrays import Booleans

from .model import ChipModel
from .neighbourhood import chances
from .timeline import Clock, Timeline

_DRAWS = 2  # Of a detuning that varies, for each circuit. Each is a whole run of Aer.


class Simulated(BackendV2):  # type: ignore[misc]
    """A backend with a device's target, which takes any number of circuits."""

    _target: Any

    @property
    def target(self) -> Any:
        return self._target

    @property
    def max_circuits(self) -> int | None:
        return None


class ChipProcessor(Simulated):
    """With `exact` Aer plays the whole chip. Each job fails with the chance `faults`."""

    def __init__(
        self,
        name: str,
        target: Any,
        model: ChipModel,
        exact: bool = False,
        faults: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(name=name)
        self.model, self._target, self._exact, self._faults = model, target, exact, faults
        self._seed, self._rng = seed, np.random.default_rng(seed)

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, seed_simulator=None, rep_delay=None, memory=False)

    def run(self, run_input: QuantumCircuit | Sequence[QuantumCircuit], **options: Any) -> JobV1:
        name = f"virtual-{self._rng.integers(2**48):012x}"
        if self._rng.random() < self._faults:
            return EndedJob(self, name, None)
        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else run_input
        shots, seed = options.get("shots", self.options.shots), options.get("seed_simulator")
        rng = self._rng if seed is None else np.random.default_rng([self._seed, seed])
        clock = Clock(self._target)
        lines = [clock.timeline(circuit) for circuit in circuits]
        results = []
        every = zip(circuits, lines, self._states(lines, shots, rng), strict=True)
        for circuit, line, states in every:
            memory = self._read(line, states, circuit.num_clbits, rng)
            data = {"counts": Counter(memory)} | (
                {"memory": memory} if options.get("memory") else {}
            )
            header = {"memory_slots": circuit.num_clbits, "name": circuit.name}
            results.append({"shots": shots, "success": True, "data": data, "header": header})
        facts = {"backend_name": self.name, "backend_version": "1", "job_id": name}
        return EndedJob(self, name, Result.from_dict(facts | {"success": True, "results": results}))

    def _states(
        self, lines: Sequence[Timeline], shots: int, rng: np.random.Generator
    ) -> list[dict[int, Booleans]]:
        """For each circuit and qubit, the shots in which it ended in |1⟩."""
        if not self._exact:
            return [
                {qubit: rng.random(shots) < chance for qubit, chance in found.items()}
                for found in chances(lines, self.model, rng)
            ]
        from .exact import outcomes

        states = []
        for line, found in zip(lines, outcomes(lines, self.model, _DRAWS, rng), strict=True):
            values = rng.choice(len(found), shots, p=found.clip(0) / found.clip(0).sum())
            read = sorted(line.read, key=line.read.__getitem__)
            states.append({qubit: (values >> k) & 1 == 1 for k, qubit in enumerate(read)})
        return states

    def _read(
        self, line: Timeline, states: dict[int, Booleans], width: int, rng: np.random.Generator
    ) -> list[str]:
        """Each shot's bits, as a Qiskit result holds them."""
        bits = np.zeros((len(next(iter(states.values()))), width), bool)
        for qubit, ones in states.items():
            up, down = self.model.qubits[qubit].readout_error
            bits[:, line.read[qubit][0]] = ones ^ (rng.random(len(ones)) < np.where(ones, down, up))
        packed = np.packbits(bits, axis=1, bitorder="little")[:, ::-1].tobytes().hex()
        digits = len(packed) // len(bits)
        return [f"0x{packed[k : k + digits]}" for k in range(0, len(packed), digits)]


class EndedJob(JobV1):  # type: ignore[misc]
    """A job that has ended, with no result if it failed."""

    def __init__(self, backend: BackendV2, name: str, result: Any) -> None:
        super().__init__(backend, name)
        self._result = result

    def submit(self) -> None:
        raise JobError("The job has run already.")

    def status(self) -> JobStatus:
        return JobStatus.ERROR if self._result is None else JobStatus.DONE

    def result(self) -> Any:
        if self._result is None:
            raise JobError("The control electronics reported an error.")
        return self._result
