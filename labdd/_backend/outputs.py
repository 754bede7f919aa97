"""Turns live outputs off however the process ends, short of a kill.

Call `guard(park)` before outputs go on, and `release(park)` once they are off. If the process ends
in between, `park` is called, perhaps from another thread. Code that measures calls
`refuse_if_ending` while it waits, so that it lets go of the instruments in time.
"""

from __future__ import annotations

import atexit
import ctypes
import faulthandler
import multiprocessing.util
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

Park = Callable[[], None]

# Left to their default action, these end the process with no clean-up at all.
_NAMES = "SIGTERM SIGINT SIGHUP SIGQUIT SIGUSR1 SIGUSR2 SIGALRM SIGPIPE SIGXCPU SIGBREAK"
_FATAL = [getattr(signal, name) for name in _NAMES.split() if hasattr(signal, name)]
_CONSOLE_CLOSES = (2, 5, 6)  # Windows' events for a closed window, a log-off and a shutdown.
# Unlike signal.getsignal, this also sees a handler that was not set from Python.
_handler_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))

_live: dict[Park, None] = {}
_relayed: set[int] = set()
_ending = threading.Event()
_parking = threading.RLock()
_held: list[list[int]] = []


def guard(park: Park) -> None:
    refuse_if_ending()
    _watch_the_exit(os.getpid())
    # The latest comes first, so that this runs before a library closes its connections.
    atexit.unregister(park_all)
    atexit.register(park_all)
    _live[park] = None
    for number in _FATAL:
        if not _handler_of(number):
            if _on_main_thread():
                signal.signal(number, _die)
            else:
                _relay(number)


def release(park: Park) -> None:
    _live.pop(park, None)
    if _live or _ending.is_set():
        return
    atexit.unregister(park_all)
    _stop_relaying()
    for number in _FATAL:
        if _on_main_thread() and signal.getsignal(number) is _die:
            signal.signal(number, signal.SIG_DFL)


def refuse_if_ending() -> None:
    if _ending.is_set():
        raise KeyboardInterrupt("The process is ending.")


def park_all() -> None:
    """Nothing can be played afterwards."""
    _ending.set()
    with handling([signal.SIGINT], lambda *_: None), _parking:
        failures = []
        for park in reversed(list(_live)):
            try:
                park()
            except BaseException as error:
                failures.append(f"labdd: {error}")
            _live.pop(park, None)
        for failure in failures:  # Only now, as the terminal may be gone.
            print(failure, file=sys.stderr, flush=True)


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[..., None]) -> Iterator[None]:
    # A signal that is ignored, as under nohup, stays ignored.
    numbers = [n for n in numbers if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = {n: signal.signal(n, handler) for n in numbers if _on_main_thread()}
    try:
        yield
    finally:
        for number, previous in before.items():
            # Outputs that went on meanwhile are not left to the default action.
            unguarded = _live and previous == signal.SIG_DFL
            signal.signal(number, _die if unguarded else previous)


@contextmanager
def holding_signals() -> Iterator[None]:
    """Put off a signal's parking until the block ends, for a driver that cannot be re-entered."""
    if not _on_main_thread():  # The handler then waits for the backend's own lock.
        yield
        return
    _held.append([])
    try:
        yield
    finally:
        for number in _held.pop():
            _die(number)


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _die(number: int, frame: object = None) -> None:
    """Park, and then let the signal do what it would have done."""
    if _ending.is_set():
        return
    if _held and _on_main_thread():
        _held[-1].append(number)
        return
    _ending.set()
    with _parking:  # It holds back an ordinary exit, whose status would hide the signal.
        try:
            park_all()
        finally:
            if _on_main_thread():
                signal.signal(number, signal.SIG_DFL)
            else:
                _stop_relaying()
            signal.raise_signal(number)
            os._exit(128 + number)  # A container's first process has no default action.


@cache
def _watch_the_exit(process: int) -> None:
    if multiprocessing.parent_process():  # A forked worker skips atexit.
        multiprocessing.util.Finalize(None, park_all, exitpriority=100)
    if sys.platform == "win32":
        _watch_the_console(ctypes.windll.kernel32)


def _console_event(event: int) -> bool:
    """Windows calls this in a new thread, and ends the process when it returns."""
    if event in _CONSOLE_CLOSES and _live:
        park_all()
    return False


def _watch_the_console(kernel: Any) -> None:
    kernel.SetConsoleCtrlHandler(_CONSOLE_HANDLER, True)


_CALLBACK = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)
_CONSOLE_HANDLER = _CALLBACK(ctypes.c_int, ctypes.c_ulong)(_console_event)


def _relay(number: int) -> None:
    """Only the main thread may set a handler, but any may have faulthandler write to a pipe."""
    if sys.platform != "win32":
        faulthandler.unregister(number)
        faulthandler.register(number, _pipe(number, os.getpid()))
        _relayed.add(number)


def _stop_relaying() -> None:
    for number in list(_relayed):
        _relayed.discard(number)
        if sys.platform != "win32" and signal.getsignal(number) == signal.SIG_DFL:
            faulthandler.unregister(number)


@cache
def _pipe(number: int, process: int) -> int:
    def listen() -> None:
        os.read(reading, 1)
        _die(number)

    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    threading.Thread(target=listen, name="labdd signals", daemon=True).start()
    return writing


def _before_fork() -> None:
    """Or a signal to the child would come down its parent's pipe."""
    _suspended[:] = _relayed
    _stop_relaying()


def _after_fork() -> None:
    for number in _suspended:
        if not _handler_of(number):
            _relay(number)


_suspended: list[int] = []
if sys.platform != "win32":
    # The outputs are the parent's, so a child that ends leaves them alone.
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_live.clear
    )
