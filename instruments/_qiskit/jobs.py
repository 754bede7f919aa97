"""A round's jobs, and their counts until they have been used.

Both are kept in the run's record, so that a resumed run pays for no circuit twice. Nothing here
knows what a circuit is.
"""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypedDict, TypeVar

import numpy as np

from labdd._backend.merit import RunContext
from labdd._base.errors import BackendError

from .._faults import Fault
from .courier import Courier, Job
from .packing import Counts, Sitting, Task, cuts, listing, sittings, sizes_of
from .provider import Builder, Provider, Request

T = TypeVar("T")
_IN_FLIGHT = 3  # Enough to keep a queue fed, and few enough for a provider's cap on waiting jobs.
Decode = Callable[[list[Counts], Counts], Sequence[T]]
"""A result for each task of a sitting, from their counts and the calibration's.

If it raises a `Fault`, the sitting is measured again.
"""


class _Sitting(TypedDict):
    first: int
    stop: int
    shots: int
    sizes: list[list[int]]
    jobs: list[Job]


class _Round(TypedDict):
    """`tasks` has each one's name and seed."""

    tasks: list[list[Any]]
    sittings: list[_Sitting]


class Jobs:
    def __init__(self, provider: Provider, builder: Builder, context: RunContext) -> None:
        self._provider, self._builder, self.context = provider, builder, context
        self._courier = Courier(provider, context, self._save)
        kept = context.tickets()
        self._round: _Round | None = kept.get("round")
        self._unclaimed: dict[str, Job] = kept.get("unclaimed", {})
        self._measured: Counter[int] = Counter()
        for name, old in kept.get("submitted", {}).items():  # As runs of format 2 keep them.
            self._unclaim(Job(id=name, order=old["order"], shots=old["rounds"]))
        if kept.get("submitted"):
            context.keep_ticket("submitted", None)

    def measure(
        self,
        tasks: Sequence[Task],
        calibration: Task | None,
        decode: Decode[T],
        planned: Sequence[Sitting] | None = None,
    ) -> Iterator[T]:
        """Each task's result, in order. If the tasks end the round that is kept, that goes on."""
        if not tasks:
            return
        ticket = self._continued(tasks) or self._begun(tasks, calibration, planned)
        done = len(ticket["tasks"]) - len(tasks)
        ahead = [sitting for sitting in ticket["sittings"] if sitting["stop"] > done]
        identity = zlib.crc32(repr(ticket["tasks"]).encode())

        def build(sitting: _Sitting, job: Job) -> Request:
            own = [*tasks[sitting["first"] - done : sitting["stop"] - done], calibration]
            rows = [task.rows() if task else () for task in own]
            listed = np.transpose(listing(sitting["sizes"]))[job["start"] : job["stop"]].tolist()
            # A simulator's noise is fresh for each job and each try, and the same after a resume.
            place = (self._measured[identity], sitting["first"], job["start"], job.get("failures"))
            seed = zlib.crc32(repr(place).encode(), identity) // 2 + 1
            return self._provider.request(self._builder, [rows[k][r] for k, r in listed], seed)

        for number, sitting in enumerate(ahead):
            results = self._results(ticket, ahead[number:], build, decode)
            for place in range(max(sitting["first"], done), sitting["stop"]):
                if place == len(ticket["tasks"]) - 1:
                    self._round = None  # The same tasks are now measured afresh.
                    self._measured[identity] += 1
                yield results[place - sitting["first"]]
        self._save()  # Only now is the last result surely in the record.

    def close(self) -> None:
        jobs = [*_jobs_of(self._round), *self._unclaimed.values()]
        for job in filter(_is_out, jobs):
            if self._is_recorded:
                message = f"Job {job['id']} stays with the provider, for a resume to collect."
                self.context.note("warning", message)
            else:
                self._courier.cancel(job)

    def _results(
        self,
        ticket: _Round,
        ahead: list[_Sitting],
        build: Callable[[_Sitting, Job], Request],
        decode: Decode[T],
    ) -> Sequence[T]:
        """Those of the first sitting that is `ahead`."""
        sitting = ahead[0]
        faults: Counter[int | None] = Counter()  # For each job, and for the decoding.
        while True:
            try:
                while job := next((job for job in sitting["jobs"] if "ones" not in job), None):
                    if "id" not in job:
                        self._courier.submit(job, partial(build, sitting, job))
                    self._feed_queue(ahead, build)
                    self._collect_unclaimed()
                    self._courier.collect(job)
                    if "id" not in job:
                        self.context.note("warning", "Its circuits go into a new job.")
                return self._decoded(ticket, sitting, decode)
            except Fault as fault:
                culprit = job["start"] if job else None
                faults[culprit] = tries = faults[culprit] + 1
                self.context.note("fault", str(fault))
                if tries > self._provider.retries:
                    raise BackendError(f"{fault} Gave up after {tries} tries.") from None
            self._courier.patience.back_off(tries)

    def _feed_queue(self, ahead: list[_Sitting], build: Callable[[_Sitting, Job], Request]) -> None:
        coming = [(s, job) for s in ahead for job in s["jobs"] if "ones" not in job]
        for sitting, job in coming[:_IN_FLIGHT]:
            if "id" not in job:
                self._courier.submit(job, partial(build, sitting, job), insist=False)
            if "id" not in job:  # The provider may cap the jobs that wait.
                return

    def _decoded(self, ticket: _Round, sitting: _Sitting, decode: Decode[T]) -> Sequence[T]:
        ones = [counts for job in sitting["jobs"] for counts in job["ones"]]
        owners, _ = listing(sitting["sizes"])
        places = iter(np.argsort(owners % len(sitting["sizes"]), kind="stable").tolist())
        names = [name for name, _ in ticket["tasks"][sitting["first"] : sitting["stop"]]]
        counts = []
        for name, (circuits, copies) in zip([*names, ""], sitting["sizes"], strict=True):
            own = np.array([ones[next(places)] for _ in range(circuits * copies)], dtype=np.int64)
            total = own.reshape(copies, circuits, -1).sum(axis=0) if own.size else own
            counts.append(Counts(name, total, copies * sitting["shots"]))
        try:
            return decode(counts[:-1], counts[-1])
        except Fault:
            for job in sitting["jobs"]:
                job["failures"] = job.get("failures", 0) + 1
                self._courier.forget(job)
            raise

    def _continued(self, tasks: Sequence[Task]) -> _Round | None:
        ticket = self._round
        if not ticket or ticket["tasks"][-len(tasks) :] != [[t.name, t.seed] for t in tasks]:
            return None
        done = len(ticket["tasks"]) - len(tasks)
        begun = [s for s in ticket["sittings"] if s["first"] < done < s["stop"]]
        return ticket if all("ones" in job for s in begun for job in s["jobs"]) else None

    def _begun(
        self, tasks: Sequence[Task], calibration: Task | None, planned: Sequence[Sitting] | None
    ) -> _Round:
        limits = self._provider.limits
        ticket = _Round(tasks=[[task.name, task.seed] for task in tasks], sittings=[])
        for sitting in planned or sittings(tasks, calibration, limits):
            first, stop, shots, _ = sitting
            ends = cuts(sitting, tasks, calibration, limits)
            jobs = [Job(start=start, stop=end, shots=shots) for start, end in ends]
            sizes = sizes_of(sitting, tasks, calibration)
            ticket["sittings"].append(
                _Sitting(first=first, stop=stop, shots=shots, sizes=sizes, jobs=jobs)
            )
        for job in filter(_is_out, _jobs_of(self._round)):
            if self._is_recorded:
                self._unclaim(job)
            else:
                self._courier.cancel(job)
        self._round = ticket
        return ticket

    def _unclaim(self, job: Job) -> None:
        """The run no longer asks for this job's circuits, but it may have paid for them."""
        self._unclaimed[job["id"]] = job
        self.context.keep_ticket("unclaimed", self._unclaimed)

    def _collect_unclaimed(self) -> None:
        for name, job in [pair for pair in self._unclaimed.items() if _is_out(pair[1])]:
            try:
                self._courier.collect(job)
            except (Fault, BackendError):
                if "id" in job:  # It is only out of reach.
                    raise
            if "ones" in job:
                self.context.note(
                    "warning",
                    f"Job {name} was for a step that the resumed run does not take. Its counts, "
                    f"{len(job['ones']):,} circuits of {job['shots']:,} shots, enter no score. "
                    'They are kept in the record, under "unclaimed" in the meta key "jobs".',
                )
            else:
                self.context.note("warning", f"Job {name} gave no result, and is not repeated.")

    @property
    def _is_recorded(self) -> bool:
        """Outside a run, nobody could collect a job later."""
        return bool(self.context.tickets())

    def _save(self) -> None:
        if self._unclaimed:
            self.context.keep_ticket("unclaimed", self._unclaimed)
        self.context.keep_ticket("round", self._round)


def _jobs_of(ticket: _Round | None) -> list[Job]:
    return [job for sitting in ticket["sittings"] for job in sitting["jobs"]] if ticket else []


def _is_out(job: Job) -> bool:
    return "id" in job and "ones" not in job
