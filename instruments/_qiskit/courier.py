"""One job's way to the provider and back. Only a job that is known to be lost is sent again."""

from __future__ import annotations

import re
import time
import uuid
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any, TypedDict

import numpy as np

from labdd._backend.merit import RunContext
from labdd._base.errors import BackendError

from .._faults import Fault
from .patience import GRACE, Patience, Refusal, started
from .provider import Provider, Request, tally

_POLL = 5.0  # The most seconds between questions about a job.
# A result is lost only if the provider says so, and keeps saying it.
_GONE, _DOWNLOADS = re.compile(r"\b(gone|deleted|no longer exists)\b", re.IGNORECASE), 3
_FINAL = ("DONE", "ERROR", "CANCELLED")
# A job that broke a rule would break it again. IBM gives each rule a code, and says so when the
# fault was its own.
_BROKE_A_RULE = re.compile(
    r"error code|MaxTimeout|too (long|many|large)|exceed|limit|invalid|validat|not supported"
    r"|unsupported|must be",
    re.IGNORECASE,
)
_PASSING = re.compile(
    r"internal|temporar|try again|retry|\b9999\b|session.{0,30}(closed|expired)", re.IGNORECASE
)
_AFRESH = "`labdd resume` sends its circuits in a new job."


class Job(TypedDict, total=False):
    """A job's ticket, which the run keeps.

    It holds the circuits `start` up to `stop` of a listing. `tag` is set before it is sent, and
    `id` after. `order` gives the circuit of each result, and `ones` each circuit's counts.
    """

    start: int
    stop: int
    shots: int
    failures: int
    tag: str
    id: str
    order: list[int]
    ones: list[list[int]]


class Courier:
    """`save` puts the tickets into the run's record."""

    def __init__(self, provider: Provider, context: RunContext, save: Callable[[], None]) -> None:
        self._provider, self._note, self._save = provider, context.note, save
        self.patience = Patience(context, provider.words)
        self._handles: dict[str, Any] = {}
        self._doubted: set[str] = set()

    def submit(self, job: Job, build: Callable[[], Request], insist: bool = True) -> None:
        """Without `insist` it tries once, and leaves a job that was refused for later."""
        request = self.patience.finished(started(build)).result()
        job["order"], refusals = request.order, 0

        def send() -> None:
            nonlocal refusals
            while "id" not in job:
                try:
                    self._send(job, request)
                except Refusal as refusal:
                    if not (refusal.is_outage or self._provider.is_ibm):
                        job.pop("tag", None)  # The provider answered, so it has no such job.
                    if not insist:
                        return
                    if refusal.is_outage:
                        raise
                    refusals += 1
                    self._refused(refusal, refusals)

        remedy = "When it is back, continue with `labdd resume`."
        self.patience.insist(send, "The provider is out of reach for a new job.", remedy)

    def collect(self, job: Job) -> None:
        """Fill in its `ones`, or raise a `Fault` if it is worth sending again.

        A job that the provider cannot give back is left unsent. An outage never changes a ticket.
        """
        name, start = job["id"], time.monotonic()
        if name not in self._handles:
            handle = self._insist(name, lambda: self._retrieve(name))
            if handle is None:
                self.forget(job)
                self._note("warning", f"The provider cannot give job {name} back.")
                return
            self._handles[name] = handle
            self._note("info", f"Collecting job {name}, which was submitted before the resume.")
        # `result()` would wait too, but could not tell a queue from a connection that has hung.
        while (status := self._insist(name, lambda: self._status(name))) not in _FINAL:
            self.patience.sleep(min(0.05 + (time.monotonic() - start) / 10, _POLL))
        if status == "CANCELLED":
            self.forget(job)
            raise BackendError(f"Job {name} was cancelled, so the run ends here. {_AFRESH}")
        if status == "ERROR":
            raise self._failure(job)
        result = self._download(job)
        try:
            job["ones"] = _ones(result, job)
        except Exception as error:
            raise self._failed(job, self._provider.words(error)) from None
        del self._handles[name], job["order"]
        self._save()

    def cancel(self, job: Job) -> None:
        name = job["id"]
        handle = self._handles.pop(name, None)
        future = started(lambda: (handle or self._provider.retrieve(name)).cancel())
        worked = wait([future], GRACE).done and not future.exception()
        outcome = "is cancelled" if worked else "could not be cancelled"
        self._note("warning", f"Job {name} is no longer needed, and {outcome}.")

    def forget(self, job: Job) -> None:
        """Make it a job that was never sent."""
        self._handles.pop(job.pop("id", ""), None)
        job.pop("tag", None)
        job.pop("ones", None)
        self._save()

    def _send(self, job: Job, request: Request) -> None:
        if "tag" in job:  # An earlier try may have arrived, and only its answer been lost.
            if handle := self.patience.ask(lambda: self._provider.find(job["tag"])):
                return self._accept(job, handle)
            if not (
                self._provider.is_ibm or self._provider.simulated or job["tag"] in self._doubted
            ):
                self._doubted.add(job["tag"])
                self._note(
                    "warning",
                    "A job is sent again, since the provider never acknowledged it. If the first "
                    "try did arrive, cancel it there.",
                )
        else:
            job["tag"] = f"labdd-{uuid.uuid4().hex[:24]}"
            self._save()
        self.patience.sleep(0)  # Nothing is paid for after a request to stop.
        future = started(lambda: self._provider.send(request, job["shots"], job["tag"]))
        try:
            self.patience.finished(future)
        except BaseException:
            if wait([future], GRACE).done:
                if not future.exception():
                    self._accept(job, future.result())
            elif not self._provider.simulated:
                self._note(
                    "warning",
                    "The run ended while a job was being sent. A resume finds it at IBM by its "
                    f"tag, {job['tag']}. At another provider, look for it and cancel it.",
                )
            raise
        return self._accept(job, self.patience.answer(future))

    def _accept(self, job: Job, handle: Any) -> None:
        job["id"] = name = str(handle.job_id())
        self._handles[name] = handle
        self._save()
        circuits = len(job["order"])
        self._note(
            "info", f"Submitted job {name}: {circuits:,} circuits of {job['shots']:,} shots."
        )

    def _refused(self, refusal: Refusal, tries: int) -> None:
        self._provider.release()  # A Session may have expired.
        message = f"The provider refused a job. {refusal}"
        if _is_final(refusal) and isinstance(refusal.error, ValueError | TypeError):
            raise BackendError(f"{message} It would refuse it again.") from None
        self._note("fault", message)
        if tries > self._provider.retries:
            raise BackendError(f"{message} Gave up after {tries} tries.") from None
        self.patience.back_off(tries)

    def _insist(self, name: str, action: Callable[[], Any]) -> Any:
        remedy = (
            "The job is kept, and `labdd resume` collects it. To give it up, delete it at the "
            "provider first."
        )
        return self.patience.insist(action, f"Job {name} is out of reach.", remedy)

    def _retrieve(self, name: str) -> Any:
        return self.patience.ask(lambda: self._provider.retrieve(name))

    def _status(self, name: str) -> str:
        status = self.patience.ask(self._handles[name].status)
        return str(getattr(status, "name", status)).upper()

    def _download(self, job: Job) -> Any:
        """A job remembers that it is done, so its status does not prove a connection."""
        name, misses = job["id"], 0

        def download() -> Any:
            nonlocal misses
            try:
                return self.patience.ask(self._handles[name].result)
            except Refusal as refusal:
                misses += not refusal.is_outage and bool(_GONE.search(str(refusal)))
                if misses >= _DOWNLOADS:
                    raise self._failed(job, str(refusal)) from None
                raise

        return self._insist(name, download)

    def _failure(self, job: Job) -> Exception:
        name = job["id"]
        try:
            result = self.patience.ask(self._handles[name].result)
        except Refusal as refusal:
            if isinstance(refusal.error, OSError):  # A local sampler, which waited for the job.
                advice = "The sampler lost the provider's job. Give the backend with no sampler."
            elif _is_final(refusal):
                advice = "It would fail again, and be paid for again, so it is not repeated."
            else:
                return self._failed(job, str(refusal))
            self.forget(job)
            return BackendError(f"Job {name} failed. {refusal} {advice} {_AFRESH}")
        return self._failed(job, self._provider.words(ValueError(getattr(result, "status", ""))))

    def _failed(self, job: Job, cause: str) -> Fault:
        name = job["id"]
        job["failures"] = job.get("failures", 0) + 1
        self.forget(job)
        return Fault(f"Job {name} failed. {cause}")


def _is_final(refusal: Refusal) -> bool:
    return bool(_BROKE_A_RULE.search(str(refusal))) and not _PASSING.search(str(refusal))


def _ones(result: Any, job: Job) -> list[list[int]]:
    """In the order of the job's circuits."""
    tallies, circuits = tally(result), len(job["order"])
    totals = sorted({shots for shots, _ in tallies})
    if len(tallies) != circuits or totals != [job["shots"]]:
        raise ValueError(
            f"It returned {len(tallies)} circuits of {totals} shots, for {circuits} of "
            f"{job['shots']}"
        )
    return [tallies[place][1] for place in np.argsort(job["order"])]
