"""Submitting a job, and reading its result: through a sampler, or the backend's own `run`."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from typing import Any

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2

from labdd._base.errors import InputError
from labdd._study.settings import SettingError
from labdd._study.values import format_time

from . import required
from .circuits import Circuits
from .keys import QiskitKeys
from .packing import Load, Packer
from .qubit import NativeQubit
from .rows import Row
from .secrets import cleaned

# IBM's published limits, and two of its three hours. Without a sampler every circuit is written
# out in memory, which bounds a job sooner.
_SHOTS, _INSTRUCTIONS, _WRITTEN_OUT, _SECONDS = 10_000_000, 26_800_000, 8_000_000, 7200.0
_USUAL_RESET = 250e-6
_UNTOUCHED = {
    "dynamical_decoupling.enable": False,
    "twirling.enable_gates": False,
    "twirling.enable_measure": False,
    "execution.meas_type": "classified",
    "execution.init_qubits": True,
}
_SIMULATORS = (
    "labdd.sims.",
    "qiskit.providers.basic_provider.",
    "qiskit.providers.fake_provider.",
    "qiskit_aer.",
    "qiskit_ibm_runtime.fake_provider.",
)


class Provider:
    """`source` is a backend, or a Session or Batch on one."""

    def __init__(self, source: Any, sampler: Any, keys: QiskitKeys) -> None:
        if _is_ibm(source, "Session"):
            if sampler is not None:
                raise InputError("Give a Session or a sampler, not both: a sampler has its own.")
            sampler = required("qiskit_ibm_runtime").SamplerV2(mode=source)
            source = sampler.backend()
        if not isinstance(source, BackendV2):
            raise InputError(
                f"The backend is a {type(source).__name__}. Give a Qiskit BackendV2, such as "
                "service.backend(name), or a Session or Batch."
            )
        self.backend, self._given, self._keys = source, sampler, keys
        self.is_ibm = _is_ibm(source, "IBMBackend")
        self.simulated = any(k.__module__.startswith(_SIMULATORS) for k in type(source).__mro__)
        self._require_same_device()
        self._session: Any = None
        self.submitted = 0
        self.qubit = NativeQubit.of(source.target, keys.qubit, keys.width)
        self.circuits = Circuits(self.qubit, fenced=not self.is_ibm)
        self.reset_time = self._reset_time()
        self.packer = self._packer()

    @property
    def route(self) -> str:
        if self._given is not None:
            mode = getattr(self._given, "mode", None)
            return f"your {type(self._given if mode is None else mode).__name__}"
        return f"IBM's sampler in {self._keys.mode} mode" if self.is_ibm else "its own run()"

    @property
    def holds_device(self) -> bool:
        mode = getattr(self._given, "mode", None)
        theirs = _is_ibm(mode, "Session") and not _is_ibm(mode, "Batch")
        return self.is_ibm and (theirs or self._keys.mode == "session")

    def submit(self, rows: Sequence[Row], rounds: int, seed: int) -> tuple[Any, list[int]]:
        """The job, and the row that each of its results belongs to."""
        if self._given is None and not self.is_ibm:
            # IBM's sampler would simulate this backend, and Qiskit's would hide the job's id.
            wanted = {"seed_simulator": seed, "rep_delay": self._keys.reset_time}
            own = {k: v for k, v in wanted.items() if v and hasattr(self.backend.options, k)}
            circuits = [self.circuits.bound(row) for row in rows]
            return self.backend.run(circuits, shots=rounds, **own), list(range(len(rows)))
        alike = defaultdict(list)
        for place, row in enumerate(rows):
            alike[row.layout].append(place)
        pubs = [self.circuits.pub([rows[place] for place in group]) for group in alike.values()]
        sampler = self._given or self._own_sampler()
        options = _UNTOUCHED | {"execution.rep_delay": self._keys.reset_time}
        for name in ("seed_simulator", "simulator.seed_simulator"):
            if isinstance(_option(sampler, name), int):  # It would repeat every job's shots.
                options[name] = seed
        with _set_for_now(sampler, options):
            job = sampler.run(pubs, shots=rounds)
        return job, [place for group in alike.values() for place in group]

    def retrieve(self, name: str) -> Any:
        """The job of this id, or None if the provider cannot give it back."""
        owners = (self.backend, getattr(self.backend, "provider", None))
        ways = [getattr(owner, "retrieve_job", None) for owner in owners]
        ways.append(getattr(getattr(self.backend, "service", None), "job", None))
        fetch = next(filter(callable, ways), None)
        try:
            return fetch and fetch(name)
        except Exception as error:
            if isinstance(error, LookupError) or "NotFound" in type(error).__name__:
                return None
            raise

    def words(self, error: BaseException) -> str:
        known = []
        with suppress(Exception):
            known.append(self.backend.service.active_account()["token"])
        return cleaned(error, known)

    def release(self) -> None:
        """Close the Session or Batch that was opened here. Its queued jobs still run."""
        session, self._session = self._session, None
        if session is not None:
            with suppress(Exception):  # It expires by itself.
                session.close()

    def _own_sampler(self) -> Any:
        runtime = required("qiskit_ibm_runtime")
        if self._keys.mode != "job" and self._session is None:
            kind = runtime.Session if self._keys.mode == "session" else runtime.Batch
            self._session = kind(self.backend)
        return runtime.SamplerV2(mode=self._session or self.backend)

    def _require_same_device(self) -> None:
        sampler, name = self._given, self.backend.name
        if self._keys.mode != "job" and (sampler is not None or not self.is_ibm):
            raise SettingError(
                "mode", f"is {self._keys.mode}, which needs an IBM backend and no sampler."
            )
        if sampler is None:
            return
        if not callable(getattr(sampler, "run", None)) or isinstance(sampler, BackendV2):
            raise InputError(f"The sampler is a {type(sampler).__name__}. Give a SamplerV2.")
        homes = {kind.__module__.split(".")[0] for kind in type(sampler).__mro__}
        its = getattr(sampler, "backend", None)
        its = its() if callable(its) else its
        local = "qiskit_ibm_runtime" in homes and not _is_ibm(its, "IBMBackend")
        local |= "qiskit_aer" in homes or isinstance(sampler, StatevectorSampler)
        if local and not self.simulated:
            raise InputError(
                f"This sampler or Session would simulate {name}, and never run it. "
                "Give the backend alone."
            )
        if its is not None and its.name != name:
            raise InputError(f"The sampler runs on {its.name}, but the backend is {name}.")

    def _reset_time(self) -> float:
        asked = self._keys.reset_time
        if asked is None:
            own = _option(self._given, "execution.rep_delay")
            usual = self._stated("default_rep_delay") or _USUAL_RESET
            return own if isinstance(own, float) else usual
        if self._given is None:
            settable = hasattr(self.backend.options, "rep_delay")
        else:
            settable = _option(self._given, "execution") is not None
        if not settable:
            raise SettingError("reset_time", "is set, but this backend has no rep_delay.")
        low, high = self._stated("rep_delay_range") or (0, math.inf)
        if not low <= asked <= high:
            raise SettingError(
                "reset_time",
                f"is {format_time(asked)}, but the device takes {format_time(low)} to "
                f"{format_time(high)}.",
            )
        return asked

    def _packer(self) -> Packer:
        qubit = self.qubit
        allowed = _option(self._given, "max_execution_time")
        limit = Load(
            self.backend.max_circuits or math.inf,
            _SHOTS,
            _INSTRUCTIONS if self.is_ibm or self._given is not None else _WRITTEN_OUT,
            allowed * 2 / 3 if isinstance(allowed, int | float) else _SECONDS,
        )
        each = 6 if qubit.drive == "sx" else 4  # IBM counts a pulse twice, an rz and a delay once.

        def weigh(row: Row, rounds: int) -> Load:
            slot, length, pulses, cycles = row.layout
            seconds = slot * length * cycles * qubit.tick + self.overhead
            return Load(1, rounds, each * (len(pulses) * cycles + 6), rounds * seconds)

        shots = self._stated("max_shots") or getattr(self.backend, "max_shots", None) or _SHOTS
        return Packer(limit, min(shots, _SHOTS), weigh)

    @property
    def overhead(self) -> float:
        """The seconds that a shot takes beside its cycles."""
        return self.reset_time + (4 * self.qubit.quarter + self.qubit.readout) * self.qubit.tick

    def _stated(self, name: str) -> Any:
        configuration = getattr(self.backend, "configuration", None)
        return getattr(configuration(), name, None) if callable(configuration) else None


def tally(result: Any) -> list[tuple[int, int]]:
    """Each circuit's shots that read 0 and 1, from a sampler's result or a backend's."""
    if hasattr(result, "get_counts"):
        if not result.success:
            raise ValueError(f"Its result reports {result.status or 'no success'}")
        counts = [result.get_counts(place) for place in range(len(result.results))]
        return [(found.get("0", 0), found.get("1", 0)) for found in counts]
    tallies = []
    for pub in result:
        bits = pub.data.c.array
        ones = np.count_nonzero(bits.reshape(-1, bits.shape[-2]), axis=1)
        tallies += [(bits.shape[-2] - count, count) for count in ones.tolist()]
    return tallies


def _is_ibm(thing: Any, kind: str) -> bool:
    runtime = sys.modules.get("qiskit_ibm_runtime")  # Nothing is of its classes before it loads.
    return runtime is not None and isinstance(thing, getattr(runtime, kind))


def _option(sampler: Any, path: str) -> Any:
    return reduce(
        lambda part, name: getattr(part, name, None), f"options.{path}".split("."), sampler
    )


@contextmanager
def _set_for_now(sampler: Any, options: Mapping[str, Any]) -> Iterator[None]:
    """Set those options that the sampler has, and give the lab its own back afterwards."""
    with ExitStack() as restore:
        for path, value in options.items():
            section, _, name = path.rpartition(".")
            owner = _option(sampler, section) if section else sampler.options
            if value is not None and hasattr(owner, name):
                restore.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
        yield
