"""Closing the backend on every way out, signals included."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from labdd._backend.merit import FigureOfMerit
from labdd._backend.outputs import guard, handling, release
from labdd._sequences.space import SequenceSpace

_ENDING = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_PATIENCE = 2.0  # Seconds for a run to end by itself. Windows allows a closing console five.


class Terminated(KeyboardInterrupt):
    """A signal asked the process to end. It unwinds just as Ctrl-C does."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated(number)


@contextmanager
def signals_unwind() -> Iterator[None]:
    with handling(_ENDING, _terminate):
        try:
            yield
        except SystemError as error:  # Compiled code wraps what a signal raises inside it.
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, KeyboardInterrupt):
                cause = cause.__cause__
            raise (cause or error) from None


@contextmanager
def opened(merit: FigureOfMerit, space: SequenceSpace) -> Iterator[None]:
    owner, closing, closed = threading.current_thread(), threading.RLock(), threading.Event()

    def close() -> None:
        with closing:
            if not closed.is_set():
                try:
                    merit.close()
                finally:
                    closed.set()

    def close_at_the_end() -> None:
        """For an end that does not unwind the owner, as when that is not the main thread."""
        if threading.current_thread() is not owner:
            closed.wait(_PATIENCE)
        close()

    with signals_unwind():
        try:
            guard(close_at_the_end)
            merit.open(space)
            yield
        finally:
            # A second Ctrl-C must not leave the outputs half parked.
            with handling([signal.SIGINT, *_ENDING], lambda *_: None):
                try:
                    close()
                finally:
                    release(close_at_the_end)
