"""Faults, and trying again after them."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from labdd._backend.merit import NoteKind
from labdd._base.errors import BackendError, InputError
from labdd._study.settings import SettingError

T = TypeVar("T")
P = ParamSpec("P")
Note = Callable[[NoteKind, str], None]


class Fault(Exception):
    """Something went wrong that measuring again may cure."""


def weakly(bound: Callable[P, None]) -> Callable[P, None]:
    """A bound method that does not keep its object alive, so that dropping that one parks."""
    reference = weakref.WeakMethod(bound)

    def forward(*arguments: P.args, **keywords: P.kwargs) -> None:
        if method := reference():
            method(*arguments, **keywords)

    return forward


def retrying(action: Callable[[], T], retries: int, note: Note, recover: Callable[[], None]) -> T:
    """Act, and after each fault recover and act again. Raises `BackendError` in the end."""
    faults: list[str] = []
    pause = 0.05
    while True:
        recovered = False
        try:
            if faults:
                recover()
            recovered = True
            return action()
        except (InputError, BackendError):
            raise
        except Exception as error:
            faults.append(describe(error))
            note("fault", faults[-1])
            if len(faults) > retries:
                # The commonest fault is the likeliest cause; of equals, the first.
                cause = max(faults, key=faults.count)
                raise BackendError(f"{cause} Gave up after {len(faults)} tries.") from error
        if not recovered:  # An instrument that is out of reach may be restarting.
            time.sleep(pause)
            pause = min(2 * pause, 30)


def describe(error: Exception) -> str:
    if isinstance(error, Fault):
        return str(error)
    details = ", ".join(str(arg).rstrip(".") for arg in error.args)
    return f"{type(error).__name__}: {details[:300]}."


def wait(done: Callable[[], bool], seconds: float) -> bool:
    """Poll until `done`, or return False at the deadline."""
    start = time.monotonic()
    while True:
        waited = time.monotonic() - start  # Before asking, in case the computer stalls afterwards.
        if done():
            return True
        if waited > seconds:
            return False
        time.sleep(min(0.0005 + waited / 10, 0.1))


@contextmanager
def in_section(section: str) -> Iterator[None]:
    """Give a refused key its place in the study."""
    try:
        yield
    except SettingError as error:
        if "." in error.key or not section:
            raise
        raise SettingError(f"{section}.{error.key}", error.problem) from error
