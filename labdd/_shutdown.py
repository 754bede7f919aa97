"""Closing the backend on every way out, signals included."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from labdd._merit import FigureOfMerit
from labdd._sequences.space import SequenceSpace

_ENDING = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


class Terminated(KeyboardInterrupt):
    """A signal asked the process to end. It unwinds just as Ctrl-C does."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated(number)


@contextmanager
def _handling(numbers: list[int], handler: Callable[..., None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # A signal that is ignored, as under nohup, stays ignored.
    numbers = [n for n in numbers if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def signals_unwind() -> Iterator[None]:
    with _handling(_ENDING, _terminate):
        yield


@contextmanager
def opened(merit: FigureOfMerit, space: SequenceSpace) -> Iterator[None]:
    with signals_unwind():
        try:
            merit.open(space)
            yield
        finally:
            # A second Ctrl-C must not leave the outputs half parked.
            with _handling([signal.SIGINT, *_ENDING], lambda *_: None):
                merit.close()
