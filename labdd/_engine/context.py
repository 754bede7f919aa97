"""A run's side of `merit.run_context`, and the user's requests to pause and stop."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from labdd._backend.merit import FigureOfMerit, NoteKind, RunContext
from labdd._record import control
from labdd._record.follower import Follower
from labdd._record.writer import Record

_GLANCE = 0.1  # Seconds between looks for a request, while a backend waits or the run is paused.


class Stopped(BaseException):
    """It may pass through a backend, which must not take it for a fault."""


class Attendant(RunContext):
    def __init__(self, record: Record, merit: FigureOfMerit) -> None:
        self._record, self._merit, self._thread = record, merit, threading.current_thread()
        self._notes: deque[tuple[NoteKind, str]] = deque()
        self._looked = 0.0
        self.followers: Sequence[Follower] = ()
        self.paused = 0.0
        """The seconds spent paused."""

    def note(self, kind: NoteKind, message: str) -> None:
        self._notes.append((kind, str(message)))
        self.write_notes()

    def write_notes(self) -> None:
        """A backend may call `note` from any thread, but only the loop's may write."""
        while self._notes and threading.current_thread() is self._thread:
            self._record.add_event(*self._notes.popleft())

    def keep_ticket(self, name: str, ticket: Any) -> None:
        tickets = self.tickets() | {name: ticket}
        self._record.set(jobs={key: kept for key, kept in tickets.items() if kept is not None})

    def tickets(self) -> dict[str, Any]:
        return dict(self._record.meta("jobs", {}))

    def spend(self, seconds: float) -> None:
        self._record.spend(qubit_time=seconds)

    def waiting(self) -> None:
        if time.monotonic() - self._looked > _GLANCE:
            self.write_notes()
            self._obey_stop()

    def show(self) -> None:
        self.write_notes()
        self._record.settle()
        for follower in self.followers:
            follower.update(self._record)

    def interrupts(self) -> bool:
        """Between batches: whether the user wants a pause. Raises if the run must stop."""
        self.show()
        self._obey_stop()
        return control.requested(self._record.directory, "pause")

    def attend(self) -> None:
        """Before the backend is called: wait out a pause, with the outputs parked."""
        if not self.interrupts():
            return
        self._merit.park()
        self._record.set(state="paused")
        self._record.settle(now=True)
        began = time.monotonic()
        while control.requested(self._record.directory, "pause"):
            time.sleep(_GLANCE)
            self._obey_stop()
        self._record.set(state="running")
        self.paused += time.monotonic() - began

    def _obey_stop(self) -> None:
        self._looked = time.monotonic()
        control.heartbeat(self._record.directory)
        if control.requested(self._record.directory, "stop"):
            raise Stopped
