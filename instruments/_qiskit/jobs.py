"""The jobs that are with the provider, and their results until they have been used.

Both are kept in the run's record, so that a resumed run pays for no circuit twice.
"""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypedDict, TypeVar

import numpy as np

from labdd._backend.merit import Notebook
from labdd._base.errors import BackendError

from .._faults import Fault, Note
from .packing import Piece
from .provider import Provider, tally

T = TypeVar("T")
_IN_FLIGHT = 3  # Enough to keep a queue fed, and few enough for a provider's cap on waiting jobs.
_PAUSES = (1.0, 2.0, 10.0, 60.0, 300.0)  # Seconds, between tries to reach a job.
_POLL = 5.0  # The most seconds between questions about a job in the queue.
_QUEUED, _FAILED = ("VALIDATING", "QUEUED"), ("ERROR", "CANCELLED")


class _Ticket(TypedDict):
    """`pieces` gives each one's number of rows, and `order` the row of each result."""

    pieces: dict[str, int]
    order: list[int]
    rounds: int
    unreachable: bool


class Jobs:
    def __init__(
        self,
        provider: Provider,
        note: Note,
        notebook: Notebook | None,
        waiting: Callable[[], None] | None,
    ) -> None:
        self._provider, self._note, self._notebook = provider, note, notebook
        self._waiting = waiting or (lambda: None)
        kept = (notebook.meta("jobs") if notebook else None) or {}
        self._tickets: dict[str, _Ticket] = kept.get("submitted", {})
        self._ones: dict[str, list[int]] = kept.get("ones", {})
        self._handles: dict[str, Any] = {}
        self._expected: dict[str, Piece] = {}

    def expect(self, pieces: Sequence[Piece]) -> None:
        """These will be taken next, so they may share jobs. Nothing is submitted yet."""
        self._expected = {piece.key: piece for piece in pieces}

    def take(self, pieces: Sequence[Piece]) -> list[list[int]]:
        """For each piece, how often each row read 1. Taking a piece again measures it again."""
        own = {piece.key: piece for piece in pieces}
        self._abandon_all_but(own.keys() | self._expected.keys())
        wanted = own | self._expected
        while missing := own.keys() - self._ones.keys():
            self._submit(list(wanted.values()), missing)
            self._collect(next(k for k, t in self._tickets.items() if missing & t["pieces"].keys()))
        # The record's copy stays until the next job, by which time the scores are recorded.
        self._expected = {key: piece for key, piece in self._expected.items() if key not in own}
        return [self._ones.pop(key) for key in own]

    def close(self) -> None:
        if self._notebook is None:
            self._abandon_all_but(set())
        for name in self._tickets:
            self._note("warning", f"Job {name} stays with the provider, for a resume to collect.")

    def _submit(self, pieces: list[Piece], missing: set[str]) -> None:
        """The first of `pieces` that is not with the provider is among the `missing`, if any is."""
        out = {key for ticket in self._tickets.values() for key in ticket["pieces"]}
        waiting = [
            piece for piece in pieces if piece.key not in out and piece.key not in self._ones
        ]
        for job in self._provider.packer.jobs(waiting):
            if len(self._tickets) >= _IN_FLIGHT and missing & out:
                return
            rows = [row for piece in job for row in piece.rows]
            sizes, rounds = {piece.key: len(piece.rows) for piece in job}, job[0].rounds
            self._provider.submitted += 1
            seed = zlib.crc32(f"{list(sizes)} {self._provider.submitted}".encode()) // 2 + 1
            try:
                handle, order = self._provider.submit(rows, rounds, seed)
                name = str(handle.job_id())
            except Exception as error:
                self._provider.release()  # A Session may have expired.
                raise Fault(f"The provider refused a job. {self._provider.words(error)}") from None
            self._tickets[name] = _Ticket(
                pieces=sizes, order=order, rounds=rounds, unreachable=False
            )
            self._handles[name] = handle
            self._save()
            self._note("info", f"Submitted job {name}: {len(rows):,} circuits of {rounds:,} shots.")
            out |= sizes.keys()

    def _collect(self, name: str) -> None:
        ticket = self._tickets[name]
        if name not in self._handles:
            handle = self._patiently(name, lambda: self._provider.retrieve(name))
            if handle is None:
                self._drop(name)
                self._note("warning", f"The provider cannot give job {name} back. It is repeated.")
                return
            self._handles[name] = handle
            self._note("info", f"Collecting job {name}, which was submitted before the resume.")
        started = time.monotonic()
        while self._status(name) in _QUEUED:
            self._sleep(min(0.1 + (time.monotonic() - started) / 10, _POLL))
        result = self._patiently(name, self._handles[name].result)
        try:
            ones = _ones(tally(result), ticket)
        except Exception as error:
            self._drop(name)
            raise Fault(f"Job {name} failed. {self._provider.words(error)}") from None
        for key, size in ticket["pieces"].items():
            self._ones[key], ones = ones[:size], ones[size:]
        self._drop(name)

    def _patiently(self, name: str, ask: Callable[[], T]) -> T:
        """A job that is only out of reach is asked for again, and never submitted again."""
        for tries, pause in enumerate((*_PAUSES, 0), 1):
            try:
                return ask()
            except Exception as error:
                cause = self._provider.words(error)
            status = self._status(name)
            if status in _FAILED or (status == "DONE" and tries > 2):
                self._drop(name)
                raise Fault(f"Job {name} failed. {cause}")
            self._note("fault", f"Job {name} is out of reach. {cause}")
            self._sleep(pause)
        if self._tickets[name]["unreachable"]:
            self._drop(name)
            raise Fault(f"Job {name} is still out of reach, and is given up. {cause}")
        self._tickets[name]["unreachable"] = True
        self._save()
        raise BackendError(
            f"Job {name} is out of reach. {cause} A resume will try once more to collect it."
        )

    def _sleep(self, seconds: float) -> None:
        """A queue can last hours, and the run must still answer `labdd stop`."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._waiting()
            time.sleep(min(left, 0.5))

    def _status(self, name: str) -> str | None:
        try:
            status = self._handles[name].status()
        except Exception:
            return None
        return str(getattr(status, "name", status))

    def _abandon_all_but(self, keys: set[str]) -> None:
        self._ones = {key: ones for key, ones in self._ones.items() if key in keys}
        for name in [
            k for k, ticket in self._tickets.items() if not keys & ticket["pieces"].keys()
        ]:
            outcome = "could not be cancelled"
            with suppress(Exception):
                (self._handles.get(name) or self._provider.retrieve(name)).cancel()
                outcome = "is cancelled"
            self._drop(name)
            self._note("warning", f"Job {name} is no longer needed, and {outcome}.")

    def _drop(self, name: str) -> None:
        del self._tickets[name]
        self._handles.pop(name, None)
        self._save()

    def _save(self) -> None:
        if self._notebook is not None:
            self._notebook.set(jobs={"submitted": self._tickets, "ones": self._ones})


def _ones(tallies: list[tuple[int, int]], ticket: _Ticket) -> list[int]:
    """In the order of the ticket's rows."""
    rows, rounds = len(ticket["order"]), ticket["rounds"]
    totals = sorted({zeros + ones for zeros, ones in tallies})
    if len(tallies) != rows or totals != [rounds]:
        raise ValueError(
            f"It returned {len(tallies)} circuits of {totals} shots, for {rows} of {rounds}"
        )
    return [int(tallies[place][1]) for place in np.argsort(ticket["order"])]
