"""One thread that does all of the virtual rig's work."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

_T = TypeVar("_T")


class Worker:
    """Runs jobs in turn. A lock would too, but then each reconnection's thread would fill a heap
    of its own, and memory would creep. An executor refuses jobs while a client parks at exit.
    """

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._work, name="virtual rig", daemon=True)
        self._thread.start()
        self._closed = False

    def run(self, job: Callable[[], _T]) -> _T:
        future: Future[_T] = Future()
        with self._lock:
            if self._closed:
                return job()
            self._jobs.put((job, future))
        return future.result()

    def close(self) -> None:
        """Later jobs run in their caller's thread."""
        with self._lock:
            self._closed = True
            self._jobs.put(None)
            self._thread.join()

    def _work(self) -> None:
        for job, future in iter(self._jobs.get, None):
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
