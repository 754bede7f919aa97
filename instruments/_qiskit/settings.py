"""`backend: {kind: qiskit}`. Reading it imports no Qiskit and contacts no service."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pkgutil import resolve_name
from typing import Any

from pydantic import ValidationInfo, model_validator

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import BackendError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing
from labdd._study.settings import ControllerSettings, SettingError, SimulationSettings, nearest

from .._faults import in_section
from . import required
from .backend import QiskitBackend, native_qubit
from .keys import QiskitKeys
from .qubit import NativeQubit
from .secrets import KEY_LIKE, SECRET, cleaned

_OF_THE_TWIN = ("default_rep_delay", "rep_delay_range", "max_shots")
_REMOVE = (
    "and a study is copied into every record. Delete it, and save the account once with the "
    "provider's own save_account()."
)


class QiskitSettings(ControllerSettings, QiskitKeys):
    """`device` is a name at IBM, under a saved `account`, or at another `provider`.

    A rehearsal takes its target from `twin`, one of the fake devices in IBM's package.
    """

    device: str
    account: str | None = None
    provider: str | None = None
    twin: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_token(cls, data: Any, info: ValidationInfo) -> Any:
        for key, value in data.items() if isinstance(data, Mapping) else ():
            if SECRET.search(str(key)) or (key != "provider" and KEY_LIKE.search(str(value))):
                raise SettingError(str(key), f"looks like a token, {_REMOVE}")
        for number, line in enumerate((info.context or {}).get("text", "").splitlines(), 1):
            if SECRET.search(line) and KEY_LIKE.search(line):  # Such as one that is commented out.
                raise SettingError("kind", f"is qiskit, but line {number} holds a token, {_REMOVE}")
        if isinstance(data, Mapping) and data.get("account") and data.get("provider"):
            raise SettingError("account", "names an account at IBM. Remove it, or provider.")
        return data

    def timing(self) -> Timing:
        with in_section("backend"):
            return self._native().timing(self.slot)

    def require_playable(self, space: SequenceSpace) -> None:
        self._native().require_playable(self.timing(), space)

    def build(self) -> FigureOfMerit:
        """This asks the provider for the device's target, which fixes the timing."""
        required("qiskit")
        maker = self._maker()
        try:
            service = maker(name=self.account) if self.account else maker()
            device = (getattr(service, "get_backend", None) or service.backend)(self.device)
            getattr(device, "target", None)  # A provider may fetch it only now.
        except Exception as error:
            raise BackendError(
                f"The device {self.device} cannot be reached. {cleaned(error)} Check its name, "
                "and that the account is saved on this computer."
            ) from None
        return self._backend(device, self.mode)

    @contextmanager
    def virtual(self, simulation: SimulationSettings) -> Iterator[FigureOfMerit]:
        required("qiskit_aer")
        twin = self._twin()
        device = simulation.stand_in("qiskit", name=twin.name, target=twin.target)
        device.stated = {key: getattr(twin.configuration(), key, None) for key in _OF_THE_TWIN}
        yield self._rehearsal(device)

    def _unconnected(self) -> FigureOfMerit:
        """Its sampler is never run. It gives the twin the limits of IBM's."""
        twin = self._twin()
        return self._rehearsal(twin, required("qiskit_ibm_runtime").SamplerV2(twin))

    def _rehearsal(self, device: Any, sampler: Any = None) -> FigureOfMerit:
        return self._backend(device, "job", sampler)

    def _maker(self) -> Any:
        if self.provider is None:
            return required("qiskit_ibm_runtime").QiskitRuntimeService
        try:
            maker = resolve_name(self.provider)
        except (ImportError, AttributeError, ValueError) as error:
            raise SettingError(
                "backend.provider", f"is {self.provider}, which cannot be imported: {error}."
            ) from error
        if not (hasattr(maker, "get_backend") or hasattr(maker, "backend")):
            raise SettingError(
                "backend.provider",
                f"is {self.provider}, which has no get_backend. Name the provider's class.",
            )
        return maker

    def _backend(self, device: Any, mode: str, sampler: Any = None) -> QiskitBackend:
        keys = self.model_dump(include=set(QiskitKeys.model_fields))
        keys["mode"] = mode
        with in_section("backend"):
            backend = QiskitBackend(device, sampler=sampler, **keys)
        backend._section = "backend"
        return backend

    def _native(self) -> NativeQubit:
        return _qubit_of(self._twin(), self.qubit, self.width, self.grid)

    def _twin(self) -> Any:
        required("qiskit_aer")  # A fake device makes its options from Aer's.
        name = (self.twin or self.device).lower().removeprefix("ibm_").removeprefix("fake_")
        if f"fake_{name}" not in _fakes():
            key, value = ("twin", self.twin) if self.twin else ("device", self.device)
            raise SettingError(
                f"backend.{key}",
                f"is {value}, and Qiskit has no fake device of that name to rehearse on. Name a "
                f"similar one as twin. {nearest(f'fake_{name}', _fakes())}",
            )
        return _fake(f"fake_{name}")


@cache
def _fakes() -> dict[str, Any]:
    kinds = vars(required("qiskit_ibm_runtime.fake_provider")).values()
    return {kind.backend_name: kind for kind in kinds if getattr(kind, "backend_name", None)}


@cache
def _fake(name: str) -> Any:
    return _fakes()[name]()


@cache
def _qubit_of(device: Any, index: int, width: float | None, grid: float | None) -> NativeQubit:
    """A dry run asks about thousands of spaces."""
    keys = {"qubit": index, "slot": 1.0, "width": width, "grid": grid}  # Any slot will do.
    return native_qubit(device, QiskitKeys.model_validate(keys))
