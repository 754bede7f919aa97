"""Calling a provider that may hang or be out of reach, while the run still answers a stop."""

from __future__ import annotations

import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

from labdd._backend.merit import RunContext
from labdd._base.errors import BackendError

T = TypeVar("T")
PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0, 15.0, *[30.0] * 11)
"""The seconds between tries: six minutes in all."""
GRACE = 3.0
"""The seconds that a stop waits for a call that should not be left half done."""
_STEP = 0.2  # The seconds between looks for a request to stop.
_HUNG = 900.0  # A download may take minutes. One that takes longer is tried again.
# Clients wrap a network's errors in their own classes, and often keep only the words.
_NETWORK = re.compile(
    r"connection|network|timed? ?out|unreachable|no route|unavailable|name resolution|max retries"
    r"|too many requests|gateway|server error|\b(429|50[0234])\b",
    re.IGNORECASE,
)


class Refusal(Exception):
    """A call to the provider raised `error`. The message is its words, with no secret in them."""

    def __init__(self, words: str, error: BaseException) -> None:
        super().__init__(words)
        self.error = error

    @property
    def is_outage(self) -> bool:
        return any(
            isinstance(cause, OSError) or _NETWORK.search(f"{type(cause).__name__} {cause}")
            for cause in _causes(self.error)
        )


def started(action: Callable[[], T]) -> Future[T]:
    """On a daemon's thread: unlike an executor's, it does not keep the process from ending."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(action())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="labdd provider", daemon=True).start()
    return future


class Patience:
    """`words` cleans a provider's error. Whatever the run raises to stop passes through."""

    def __init__(self, context: RunContext, words: Callable[[BaseException], str]) -> None:
        self._context, self._words = context, words

    def finished(self, future: Future[T], longest: float = math.inf) -> Future[T]:
        """It is still not done if `longest` seconds have passed."""
        start = time.monotonic()
        while not wait([future], _STEP).done and time.monotonic() - start < longest:
            self._context.waiting()
        return future

    def answer(self, future: Future[T]) -> T:
        error = future.exception() if future.done() else TimeoutError("The provider is silent")
        if isinstance(error, Exception):
            raise Refusal(self._words(error), error) from None
        return future.result()

    def ask(self, action: Callable[[], T]) -> T:
        return self.answer(self.finished(started(action), _HUNG))

    def insist(self, action: Callable[[], T], what: str, remedy: str) -> T:
        """Call `action` until it raises no `Refusal`, or the pauses run out."""
        pauses, said = iter(PAUSES), ""
        while True:
            try:
                return action()
            except Refusal as refusal:
                message = f"{what} {refusal}"
            if (pause := next(pauses, None)) is None:
                raise BackendError(f"{message} {remedy}")
            if message != said:
                self._context.note("fault", said := message)
            self.sleep(pause)

    def back_off(self, tries: int) -> None:
        self.sleep(PAUSES[min(tries, len(PAUSES)) - 1])

    def sleep(self, seconds: float) -> None:
        steps = math.ceil(seconds / _STEP)
        self._context.waiting()
        for _ in range(steps):
            time.sleep(seconds / steps)
            self._context.waiting()


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
