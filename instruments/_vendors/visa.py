"""What the adapters of VISA instruments share: reconnection, and care for the lab's settings."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar, cast

from pyvisa import ResourceManager
from pyvisa.resources import MessageBasedResource
from qcodes.instrument import Instrument, VisaInstrument
from qcodes.parameters import ParameterBase

from labdd._base.errors import BackendError, InputError

from .._faults import Fault, describe
from .._samples.adapters import Adapter
from .owner import claim
from .values import ensure, read, same

Driver = TypeVar("Driver", bound=VisaInstrument)
SPARE = 16  # Room for triggers that should not come, so that they are counted.
_TIMEOUT = 60.0  # For a driver that was told to wait for ever.
_STALE_REPLIES = 8
_POWER_ON = 128  # In *ESR?.


class VisaAdapter(Adapter, Generic[Driver]):
    """Wraps an upstream driver, which it never closes."""

    at_once = 16
    """The most commands in one message."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        handle = self.driver.visa_handle
        self._address = handle.resource_name
        self._lock = claim(self._address)
        self._library = "@py" if driver.visabackend == "py" else str(handle.visalib.library_path)
        self._terminators = handle.read_termination, handle.write_termination
        self._labs_timeout = handle.timeout
        self._timeout = _TIMEOUT if math.isinf(handle.timeout) else handle.timeout / 1000
        handle.timeout = 1000 * self._timeout
        self._kept: dict[str, str] = {}
        self._lost = False
        self._borrowed: dict[ParameterBase, tuple[Any, Any]] = {}

    @property
    def driver(self) -> Driver:
        if not self.is_open:
            raise BackendError(
                f"{self._driver.short_name} has been closed. Open it again, and make a new Rig."
            )
        return self._driver

    @property
    def is_open(self) -> bool:
        return Instrument.is_valid(self._driver)

    def close(self) -> None:
        """Leave the driver in working order, with the settings that the lab had."""
        try:
            if self.is_open and self._kept:
                try:
                    self._resynchronise()
                except Exception:
                    self.recover()
                self.restore()
                self._give_back()
            if self.is_open and math.isinf(self._labs_timeout):
                self.driver.visa_handle.timeout = self._labs_timeout
        except Exception as error:
            message = "The settings of %s could not be put back. %s"
            logging.getLogger("labdd").warning(message, self._driver.short_name, describe(error))
        finally:
            self._lock.release()

    def recover(self) -> None:
        """A new link ends any half-sent message."""
        if not self.is_open:
            return
        old = self.driver.visa_handle
        with suppress(Exception):  # The old link is probably broken.
            old.close()
        old.session = None  # After a failed close, QCoDeS would try again and fail for ever.
        self.driver.set_address(self._address, self._library)
        self._prepare(self.driver.visa_handle)
        self.driver.visa_handle.chunk_size = old.chunk_size
        self._resynchronise()

    @contextmanager
    def link(self) -> Iterator[MessageBasedResource]:
        """The driver's link or, if the lab has closed the driver, a new one."""
        if self.is_open:
            yield self.driver.visa_handle
            return
        with ResourceManager(self._library).open_resource(self._address) as resource:
            handle = cast(MessageBasedResource, resource)
            self._prepare(handle)
            handle.clear()
            yield handle

    def _prepare(self, handle: MessageBasedResource) -> None:
        handle.read_termination, handle.write_termination = self._terminators
        handle.timeout = 1000 * self._timeout

    def _resynchronise(self) -> None:
        """Read past late replies, up to the answers to two questions that are asked now."""
        self.driver.device_clear()
        handle = self.driver.visa_handle
        for question, is_answer in (("*IDN?", _is_identity), ("*OPC?", _is_one)):
            handle.write(question)
            if not any(is_answer(handle.read()) for _ in range(_STALE_REPLIES)):
                raise Fault(f"{self.driver.name} keeps answering earlier questions.")
        self.event_status()
        self.driver.write("*CLS")

    def event_status(self) -> int:
        """Reading it clears it, so a restart is noted here."""
        status = int(self.driver.ask("*ESR?"))
        self._lost |= bool(status & _POWER_ON)
        return status

    def ask_all(self, headers: Sequence[str]) -> dict[str, str]:
        replies = [
            reply.strip()
            for message in self._messages([f"{header}?" for header in headers])
            for reply in self.driver.ask(message).split(";")
        ]
        if len(replies) != len(headers):
            raise Fault(f"{self.driver.name} answered {len(replies)} of {len(headers)} questions.")
        return dict(zip(headers, replies, strict=True))

    def write_all(self, commands: Sequence[str]) -> None:
        for message in self._messages(commands):
            self.driver.write(message)

    def _messages(self, commands: Sequence[str]) -> Iterator[str]:
        for start in range(0, len(commands), self.at_once):
            yield ";:".join(commands[start : start + self.at_once])

    def keep(self, headers: Iterable[str]) -> None:
        """Note the lab's own settings as they are now, once any that were lost are back."""
        self.restore()
        self.driver.write("*CLS")  # Or an old power-on would pass for a restart.
        self._kept = self.ask_all(list(headers))

    def restore(self) -> None:
        """Put back what `keep` noted, if a restart or a load has lost it."""
        tries = 2  # One setting may move another.
        while self._lost and (changed := self._changed()):
            if not tries:
                header, found = changed.popitem()
                raise Fault(
                    f"{self.driver.name} lost its setting {header} {self._kept[header]}, and "
                    f"reads {found} after it was put back."
                )
            tries -= 1
            self.write_all([f"{header} {self._kept[header]}" for header in changed])
            self.driver.ask("*OPC?")
        self._lost = False

    def _changed(self) -> dict[str, str]:
        found = self.ask_all(list(self._kept))
        return {key: now for key, now in found.items() if not same(now, self._kept[key], 1e-6)}

    def borrow(self, parameter: ParameterBase, value: Any) -> None:
        """Set a parameter until `close`. They are given back in the reverse order."""
        labs = self._borrowed[parameter][0] if parameter in self._borrowed else read(parameter)
        self._borrowed[parameter] = labs, value
        ensure(parameter, value)

    def _give_back(self) -> None:
        while self._borrowed:
            parameter, (labs, ours) = self._borrowed.popitem()
            if not same(labs, ours) and same(read(parameter), ours):  # Or the lab has set it since.
                with suppress(InputError):  # It was beyond the lab's own limits.
                    ensure(parameter, labs)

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
