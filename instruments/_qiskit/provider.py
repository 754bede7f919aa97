"""Submitting a job, and reading its result: through a sampler, or the backend's own `run`."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2

from labdd._base.errors import InputError
from labdd._study.settings import SettingError
from labdd._study.values import format_time

from . import required
from .keys import ProviderKeys
from .limits import Limits, stated, stated_range
from .patience import GRACE, started
from .secrets import cleaned

_USUAL_RESET = 250e-6
_SHORT_RESET = 20e-6  # An IBM device has refused less, though its stated range began at 0.
_JOB_OVERHEAD = 2.0  # Seconds, by IBM's own estimate. No other provider states one.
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


class Builder(Protocol):
    """It makes circuits of a task's rows. Each is read into one register, named c."""

    def bound(self, rows: Sequence[Any]) -> list[Any]:
        """A circuit for each row, for a backend's `run`."""

    def pubs(self, rows: Sequence[Any]) -> tuple[list[Any], list[int]]:
        """What a sampler runs, and the row that each of its results belongs to."""


class Request(NamedTuple):
    """A job, ready to be sent. `seed` is for a simulator."""

    circuits: list[Any]
    order: list[int]
    seed: int


class Provider:
    """`source` is a backend, or a Session or Batch on one."""

    def __init__(self, source: Any, sampler: Any, keys: ProviderKeys) -> None:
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
        self._sampled = self.is_ibm or sampler is not None
        self.retries, self.reset_time = keys.retries, self._reset_time()
        self.limits = Limits.of(source, self._sampled, _option(sampler, "max_execution_time"))
        self.job_overhead = _JOB_OVERHEAD

    @property
    def route(self) -> str:
        if self._given is not None:
            mode = getattr(self._given, "mode", None)
            return f"your {type(self._given if mode is None else mode).__name__}"
        return f"IBM's sampler in {self._keys.mode} mode" if self.is_ibm else "its own run()"

    def findings(self) -> list[str]:
        """What `check` says of the way to the device."""
        mode, found = getattr(self._given, "mode", None), []
        theirs = _is_ibm(mode, "Session") and not _is_ibm(mode, "Batch")
        if self.is_ibm and self.reset_time < _SHORT_RESET:
            found.append(
                f"Warning: reset_time is {format_time(self.reset_time)}. A device may refuse less "
                f"than {format_time(_SHORT_RESET)} whatever it states, and only after the queue."
            )
        if self.is_ibm and (theirs or self._keys.mode == "session"):
            found.append(
                "A Session is charged by the clock, labdd's time between jobs included. IBM's "
                "Open Plan refuses one: there, use mode: job or batch."
            )
        if self.simulated:
            found.append(f"{self.backend.name} is a simulator: no qubit is measured.")
        return found

    def request(self, builder: Builder, rows: Sequence[Any], seed: int) -> Request:
        if self._sampled:
            return Request(*builder.pubs(rows), seed)
        return Request(builder.bound(rows), list(range(len(rows))), seed)

    def send(self, request: Request, shots: int, tag: str) -> Any:
        """Submit the job. At IBM, `find` then knows it by `tag`."""
        if not self._sampled:
            # IBM's sampler would simulate this backend, and Qiskit's would hide the job's id.
            wanted = {"seed_simulator": request.seed, "rep_delay": self._keys.reset_time}
            own = {k: v for k, v in wanted.items() if v and hasattr(self.backend.options, k)}
            return self.backend.run(request.circuits, shots=shots, **own)
        sampler = self._given or self._own_sampler()
        options = _UNTOUCHED | {
            "execution.rep_delay": self._keys.reset_time,
            "environment.job_tags": [*(_option(sampler, "environment.job_tags") or ()), tag],
        }
        for name in ("seed_simulator", "simulator.seed_simulator"):
            if isinstance(_option(sampler, name), int):  # It would repeat every job's shots.
                options[name] = request.seed
        with _set_for_now(sampler, options):
            return sampler.run(request.circuits, shots=shots)

    def find(self, tag: str) -> Any:
        """The job that was sent with this tag, or None. Only IBM can be asked."""
        search = getattr(self.backend.service, "jobs", None) if self.is_ibm else None
        return next(iter(search(job_tags=[tag], limit=1)), None) if callable(search) else None

    def retrieve(self, name: str) -> Any:
        """The job of this id, or None if the provider cannot give it back."""
        owners = (self.backend, getattr(self.backend, "provider", None))
        ways = [getattr(owner, "retrieve_job", None) for owner in owners]
        ways.append(getattr(getattr(self.backend, "service", None), "job", None))
        fetch = next(filter(callable, ways), None)
        try:
            return fetch and fetch(name)
        except Exception as error:
            kind = type(error).__name__
            if isinstance(error, LookupError) or ("NotFound" in kind and "Backend" not in kind):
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
            wait([started(session.close)], GRACE)  # If that fails, it expires by itself.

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
            usual = [*stated(self.backend, "default_rep_delay"), _USUAL_RESET]
            return own if isinstance(own, float) else float(usual[0])
        if self._given is None:
            settable = hasattr(self.backend.options, "rep_delay")
        else:
            settable = _option(self._given, "execution") is not None
        if not settable:
            raise SettingError("reset_time", "is set, but this backend has no rep_delay.")
        low, high = stated_range(self.backend, "rep_delay")
        if not low <= asked <= high:
            raise SettingError(
                "reset_time",
                f"is {format_time(asked)}, but the device takes {format_time(low)} to "
                f"{format_time(high)}.",
            )
        return asked


def tally(result: Any) -> list[tuple[int, list[int]]]:
    """Each circuit's shots, and how many read 1 on each bit, from a sampler or a backend."""
    tallies = []
    if hasattr(result, "get_counts"):
        if not result.success:
            raise ValueError(f"Its result reports {result.status or 'no success'}")
        for place in range(len(result.results)):
            counts = result.get_counts(place)
            bits = np.array([[int(bit) for bit in key[::-1]] for key in counts])
            tallies.append((sum(counts.values()), (list(counts.values()) @ bits).tolist()))
        return tallies
    for pub in result:
        read = pub.data.c
        bits = np.unpackbits(read.array, axis=-1)[..., ::-1][..., : read.num_bits]
        ones = bits.sum(axis=-2, dtype=int).reshape(-1, read.num_bits)
        tallies += [(read.num_shots, counts) for counts in ones.tolist()]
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
