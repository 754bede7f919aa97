"""A run's life: its directory, its state, and the requests to pause and stop."""

from __future__ import annotations

import platform
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from labdd._errors import BackendError, InputError
from labdd._merit import Batch, FigureOfMerit
from labdd._run import control
from labdd._run.loop import Loop
from labdd._run.meter import Meter
from labdd._run.plan import Plan
from labdd._run.reader import RunReader
from labdd._run.record import Record, create_record
from labdd._run.rows import RECORD, State
from labdd._run.shutdown import opened, signals_unwind
from labdd._run.start import check_start
from labdd._study.sections import Stop
from labdd._study.settings import SettingError

_PACKAGES = ("labdd", "numpy", "scipy", "tensorflow", "qcodes", "pyvisa", "pyvisa-py")


class Follower:
    """Something that follows a run from inside its process, such as the progress bar."""

    def start(self, record: Record) -> None:
        """The backend is open and checked."""

    def update(self, record: Record) -> None:
        """Called between batches, so it must be quick."""

    def finish(self, record: Record) -> None:
        """The backend is closed and the state is final. Called only after `start`."""


class _Stopped(Exception):
    pass


def example_batch(plan: Plan, count: int = 1) -> Batch:
    indices = plan.space.sample(count, np.random.default_rng(plan.seed)).astype(np.int64)
    return Batch(plan.space, indices, plan.cycles, plan.shots, plan.seed)


def check_plan(plan: Plan) -> None:
    plan.stop.require_one()
    if plan.stop.shots and plan.shots is None:
        raise SettingError("stop.shots", "is set, but no shots are taken. Set measure.shots.")
    check_start(plan)


def start_run(
    directory: Path,
    merit: FigureOfMerit,
    plan: Plan,
    *,
    meta: Mapping[str, Any],
    followers: Sequence[Follower] = (),
) -> None:
    check_plan(plan)
    with signals_unwind(), control.owning(directory):
        if (directory / RECORD).exists():
            with RunReader(directory) as earlier:
                if earlier.totals().batches:
                    raise InputError(
                        f"{directory} already holds a run. Choose another directory, "
                        f"or continue it with `labdd resume {directory}`."
                    )
        facts = {"plan": plan.to_json(), "backend": _describe(merit), "versions": _versions()}
        with _disk_errors(directory):
            create_record(directory, {"state": "running", "created": time.time(), **facts, **meta})
        copy = directory / "study.yaml"
        if "study" in meta and not copy.exists():  # It may be the user's own file.
            copy.write_text(meta["study"]["text"], encoding="utf-8")
        _drive(directory, merit, plan, followers, lambda loop: loop.restore())


def resume_run(
    directory: Path,
    merit: FigureOfMerit,
    limits: Mapping[str, Any],
    *,
    finish: bool = False,
    followers: Sequence[Follower] = (),
) -> None:
    """`limits` replace those of the run's `stop` section."""
    RunReader(directory).close()  # Owning a mistyped directory would create it.
    with signals_unwind(), control.owning(directory):
        with _disk_errors(directory), Record(directory) as record:
            before, spent = record.plan(), record.totals()
            stop = Stop.model_validate(before.stop.model_dump() | dict(limits))
            plan, changed = replace(before, stop=stop), stop != before.stop
            _check_limits(plan, before.stop, spent.evaluations, spent.shots)
            if record.meta("backend")["fingerprint"] != merit.fingerprint:
                raise InputError(
                    f"The backend is not the one that {directory} was measured on. "
                    "Restore its model, or start a new run."
                )
            if record.meta("state") == "finished" and not changed:
                return
            record.set(state="running", error=None, plan=plan.to_json())
            if changed and record.meta("phase") == "finale":
                record.set(reopen=True)
            reopen = record.meta("reopen", False)
            record.add_event("info", f"Resumed after {spent.evaluations:,} evaluations.")
            if record.meta("versions") != _versions():
                record.add_event("warning", f"Resumed with other versions: {_versions()}.")
        _drive(
            directory,
            merit,
            plan,
            followers,
            lambda loop: loop.restore(reopen=reopen, finish=finish),
        )


def _check_limits(plan: Plan, before: Stop, evaluations: int, shots: int) -> None:
    if plan.stop.shots and plan.shots is None:
        raise InputError("The run takes no shots, so it cannot have a limit on them.")
    for name, spent in (("evaluations", evaluations), ("shots", shots)):
        old, new = getattr(before, name), getattr(plan.stop, name)
        if new is not None and new < (old or spent):
            raise InputError(
                f"The limit on {name} is the run's total, and can only grow. Use more than "
                f"{old or spent:,}, or --finish to end the search now."
            )


def _drive(
    directory: Path,
    merit: FigureOfMerit,
    plan: Plan,
    followers: Sequence[Follower],
    restore: Callable[[Loop], None],
) -> None:
    with _disk_errors(directory), Record(directory) as record, ExitStack() as following:

        def between_batches() -> float:
            for follower in followers:
                follower.update(record)
            return _obey_requests(record, merit)

        state: State = "failed"
        message = None
        merit._listener = record.add_event
        try:
            with opened(merit, plan.space):
                for finding in merit.check(example_batch(plan)):
                    record.add_event("info", finding)
                if not record.totals().batches:
                    record.set(backend=_describe(merit), snapshot=merit.snapshot())
                for follower in followers:
                    follower.start(record)
                    following.callback(follower.finish, record)
                loop = Loop(plan, Meter(merit, record, plan.stop, plan.seed, between_batches))
                restore(loop)
                loop.run()
            state = "finished"
        except _Stopped:
            state = "stopped"
        except KeyboardInterrupt:
            state = "interrupted"
            raise
        except Exception as error:
            message = str(error) or type(error).__name__
            raise
        finally:
            merit._listener = None
            # On a full disk this fails too. With its owner gone, the run shows as interrupted.
            with suppress(sqlite3.OperationalError) if message else ExitStack():
                record.set(state=state, error=message)


def _obey_requests(record: Record, merit: FigureOfMerit) -> float:
    """Returns the seconds spent paused."""
    directory, paused_at = record.directory, None
    while True:
        control.heartbeat(directory)
        if control.requested(directory, "stop"):
            raise _Stopped
        if not control.requested(directory, "pause"):
            break
        if paused_at is None:
            merit.park()
            record.set(state="paused")
            paused_at = time.monotonic()
        time.sleep(0.1)
    if paused_at is None:
        return 0.0
    record.set(state="running")
    return time.monotonic() - paused_at


@contextmanager
def _disk_errors(directory: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise BackendError(
            f"The record in {directory} cannot be written: {error}. If the disk is full, "
            f"free some space. Then continue with `labdd resume {directory}`."
        ) from error


def _describe(merit: FigureOfMerit) -> dict[str, Any]:
    return {
        "class": type(merit).__name__,
        "label": merit.label,
        "timing": merit.timing and asdict(merit.timing),
        "fingerprint": merit.fingerprint,
    }


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
