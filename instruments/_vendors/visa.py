"""What the adapters of VISA instruments share: one owner, reconnection and the error queue."""

from __future__ import annotations

import hashlib
import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from filelock import BaseFileLock, FileLock, Timeout
from pyvisa import rname
from qcodes.instrument import VisaInstrument
from qcodes.parameters import ParameterBase

from labdd._errors import InputError

from .._faults import Fault
from .._samples.adapters import Adapter

Driver = TypeVar("Driver", bound=VisaInstrument)
SPARE = 16  # Room for triggers that should not come, so that they are counted.
_TIMEOUT = 60.0  # For a driver that was told to wait for ever.
_STALE_REPLIES = 8


def claim(address: str) -> BaseFileLock:
    """Become the one user of an address on this computer, until the lock is released."""
    with suppress(rname.InvalidResourceName):  # It may be an alias.
        address = rname.to_canonical_name(address)
    digest = hashlib.sha256(address.lower().encode()).hexdigest()[:16]
    path = Path(tempfile.gettempdir(), f"labdd-{digest}.lock")
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{address} is in use by another labdd run or Rig. Stop or close that one first."
        ) from None
    return lock


class VisaAdapter(Adapter, Generic[Driver]):
    """Wraps an upstream driver, which it never closes."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        handle = driver.visa_handle
        self._address = handle.resource_name
        self._library = "@py" if driver.visabackend == "py" else str(handle.visalib.library_path)
        self._terminators = handle.read_termination, handle.write_termination
        self._timeout: float = driver.timeout() or math.inf
        if math.isinf(self._timeout):
            driver.timeout(_TIMEOUT)
            self._timeout = _TIMEOUT
        self._kept: dict[ParameterBase, Any] = {}
        self._lock = claim(self._address)

    def close(self) -> None:
        self._lock.release()

    def recover(self) -> None:
        """A new link ends any half-sent message. A restart's lost settings are put back."""
        with suppress(Exception):  # The old link is probably broken.
            self.driver.visa_handle.close()
        self.driver.set_address(self._address, self._library)
        handle = self.driver.visa_handle
        handle.read_termination, handle.write_termination = self._terminators
        self.driver.timeout(self._timeout)
        self.driver.device_clear()
        self._resynchronise()
        for parameter, value in self._kept.items():
            self.ensure(parameter, value)

    def _resynchronise(self) -> None:
        """Read past late replies, up to the answers to two questions that are asked now."""
        handle = self.driver.visa_handle
        for question, is_answer in (("*IDN?", _is_identity), ("*OPC?", _is_one)):
            handle.write(question)
            if not any(is_answer(handle.read()) for _ in range(_STALE_REPLIES)):
                raise Fault(f"{self.driver.name} keeps answering earlier questions.")
        self.driver.write("*CLS")

    def keep(self, parameters: Iterable[ParameterBase]) -> None:
        """Note the lab's own settings, as last set or read, for `recover` to restore."""
        self._kept = {parameter: parameter.get_latest() for parameter in parameters}

    def ensure(self, parameter: ParameterBase, value: Any) -> None:
        """Set a parameter unless it has the value, and read it back."""
        if _same(parameter.get(), value):
            return
        for validator in parameter.validators:
            try:
                validator.validate(value)
            except ValueError as error:
                raise InputError(f"{parameter.full_name} refuses {value}: {error}") from error
        parameter.set(value)
        if not _same(found := parameter.get(), value):
            raise Fault(f"{parameter.full_name} was set to {value}, but reads {found}.")

    def raise_queued_error(self) -> None:
        reply = self.driver.ask("SYSTem:ERRor:NEXT?").strip()
        if int(reply.partition(",")[0]):
            raise Fault(f"{self.driver.name} reports the error {reply}.")

    @contextmanager
    def patient(self, seconds: float) -> Iterator[None]:
        """Allow this much more time for each exchange."""
        with self._handle(timeout=1000 * (self._timeout + seconds)):
            yield

    @contextmanager
    def long_replies(self, size: int, timeout: float) -> Iterator[None]:
        """Read `size` bytes as one chunk: pyvisa-py 0.8 hangs on a reply that fills its chunks."""
        with self.patient(timeout), self._handle(chunk_size=size + 1024):
            yield

    @contextmanager
    def _handle(self, **attributes: Any) -> Iterator[None]:
        handle = self.driver.visa_handle
        before = {name: getattr(handle, name) for name in attributes}
        try:
            for name, value in attributes.items():
                setattr(handle, name, value)
            yield
        finally:
            for name, value in before.items():
                setattr(handle, name, value)


def _is_identity(reply: str) -> bool:
    return reply.count(",") == 3 and reply.lstrip()[0].isalpha()


def _is_one(reply: str) -> bool:
    return reply.strip() in ("1", "+1")


def _same(found: Any, wanted: Any) -> bool:
    if isinstance(wanted, float):
        return math.isclose(found, wanted, rel_tol=1e-9)
    return bool(found == wanted)
