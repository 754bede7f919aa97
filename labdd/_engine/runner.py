"""A run's life: its directory, its state, and the requests to pause and stop."""

from __future__ import annotations

import platform
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from labdd._backend.merit import Batch, FigureOfMerit, NoteKind, check_declared
from labdd._backend.shutdown import opened, signals_unwind
from labdd._base.errors import BackendError, InputError
from labdd._engine.moved import Whereabouts, keep_files
from labdd._record import control
from labdd._record.follower import Follower
from labdd._record.reader import RunReader
from labdd._record.rows import RECORD, State
from labdd._record.writer import Record, create_record
from labdd._strategies.search.confirm import reserve
from labdd._strategies.search.meter import Allowance, Meter, shot_cost
from labdd._strategies.search.stages import Stages
from labdd._strategies.search.start import check_start
from labdd._strategies.search.survey import catalogue_of
from labdd._study.plan import Plan
from labdd._study.sections import Stop
from labdd._study.settings import SettingError

_PACKAGES = ("labdd", "numpy", "scipy", "tensorflow", "qcodes", "pyvisa", "pyvisa-py")


class _Stopped(BaseException):
    """It may pass through a backend, which must not take it for a fault."""


class _Notes:
    """A backend may call `note` from any thread, but only the loop's may write."""

    def __init__(self, record: Record) -> None:
        self._record, self._thread = record, threading.current_thread()
        self._waiting: deque[tuple[NoteKind, str]] = deque()

    def add(self, kind: NoteKind, message: str) -> None:
        self._waiting.append((kind, str(message)))
        if threading.current_thread() is self._thread:
            self.write()

    def write(self) -> None:
        while self._waiting:
            self._record.add_event(*self._waiting.popleft())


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
    files: Sequence[Path] = (),
) -> None:
    """`files` are those that the backend was built from."""
    check_declared(merit, plan.space)
    check_plan(plan)
    copy = directory / "study.yaml"
    with signals_unwind(), control.owning(directory):
        if (directory / RECORD).exists():
            with RunReader(directory) as earlier:
                if earlier.has_work():
                    raise InputError(
                        f"{directory} already holds a run. Choose another directory, "
                        f"or continue it with `labdd resume {directory}`."
                    )
                _remove_stale(copy, earlier.meta("study"), meta.get("study"))
        facts = {"plan": plan.to_json(), "backend": _describe(merit), "versions": _versions()}
        began = {"created": time.time(), "directory": str(directory.resolve())}
        create_record(directory, {"state": "running", **began, **facts, **meta})
        keep_files(directory, files)
        if "study" in meta and not copy.exists():  # It may be the user's own file.
            copy.write_text(meta["study"]["text"], encoding="utf-8")
        _drive(directory, merit, plan, followers)


def _remove_stale(copy: Path, before: Any, now: Any) -> None:
    """Remove the copy of the study that a try left, if that try measured nothing."""
    if not (before and now and copy.is_file()):
        return
    own = str(copy.parent.resolve()) in (before["folder"], now["folder"])
    if not own and copy.read_text(encoding="utf-8", errors="replace") == before["text"]:
        copy.unlink()


def resume_run(
    directory: Path,
    merit: FigureOfMerit,
    limits: Mapping[str, Any],
    *,
    finish: bool = False,
    followers: Sequence[Follower] = (),
) -> None:
    """`limits` replace those of the run's `stop` section."""
    with RunReader(directory) as earlier:  # Owning a mistyped directory would create it.
        caveat = earlier.caveat
    with signals_unwind(), control.owning(directory):
        with Record(directory) as record:
            before, spent = record.plan(), record.totals()
            stop = Stop.model_validate(before.stop.model_dump() | dict(limits))
            plan, changed = replace(before, stop=stop), stop != before.stop
            if plan.coherence:
                if stop != Stop(shots=stop.shots) or not stop.shots:
                    raise InputError("A measurement of coherence is limited by its shots alone.")
                plan = replace(plan, coherence=plan.coherence.given(stop.shots))
            replays = record.meta("phase") in (None, "baselines", "scout")
            if isinstance(start := plan.optimizer.start, Path) and replays:
                found = {"start": Whereabouts(record).source(start)}
                plan = replace(plan, optimizer=plan.optimizer.model_copy(update=found))
                check_start(plan)
            _check_limits(plan, before.stop, spent.evaluations, spent.shots)
            check_declared(merit, plan.space)
            _check_same_backend(record, merit, is_open=False)
            if record.meta("state") == "finished" and not changed:
                return
            if record.meta("state") == "finished" and record.outcome().confirmed:
                _check_room(plan, merit, record)
            reopen = record.meta("reopen", False) or (changed and record.meta("phase") == "finale")
            record.upgrade()
            record.set(state="running", error=None, plan=plan.to_json(), reopen=reopen)
            record.add_event("info", f"Resumed after {spent.evaluations:,} evaluations.")
            if caveat:
                record.add_event("warning", caveat)
            if record.meta("versions") != _versions():
                record.add_event("warning", f"Resumed with other versions: {_versions()}.")
        _drive(directory, merit, plan, followers, reopen=reopen, finish=finish)


def _check_same_backend(record: Record, merit: FigureOfMerit, *, is_open: bool) -> None:
    """A backend may learn its fingerprint and timing only when it opens."""
    plan, before, now = record.plan(), record.meta("backend"), _describe(merit)
    known = [key for key in ("fingerprint", "timing") if is_open or now[key] is not None]
    changed = [key for key in known if before[key] != now[key]]
    changed += ["takes_shots"] if plan.shots and not merit.takes_shots else []
    changed += ["takes_cycles"] if plan.cycles > 1 and not merit.takes_cycles else []
    if changed and record.has_work():
        raise InputError(
            f"The backend is not the one that {record.directory} was measured on: its "
            f"{changed[0]} differs. Restore its model, or start a new run."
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


def _check_room(plan: Plan, merit: FigureOfMerit, record: Record) -> None:
    """Reopening a run gives up its confirmed result, so it must afford a new one."""
    meter = Meter(merit, record, plan.stop, plan.seed, lambda: 0.0)
    noisy = next(record.batches(role="confirm"), None) is not None
    kept = reserve(plan, meter, noisy)
    needed = Allowance(1, shot_cost(merit, 1, plan.shots))
    for name, left, held, one in zip(kept._fields, meter.left(), kept, needed, strict=True):
        if left < held + one:
            raise InputError(
                f"The limit of {getattr(plan.stop, name):,} {name} would leave nothing for the "
                f"search: {left:,} are unspent, and the run's end takes {held:,}. Raise it further."
            )


def _drive(
    directory: Path,
    merit: FigureOfMerit,
    plan: Plan,
    followers: Sequence[Follower],
    *,
    reopen: bool = False,
    finish: bool = False,
) -> None:
    with Record(directory) as record, ExitStack() as following:
        notes = _Notes(record)

        def between_batches() -> float:
            notes.write()
            record.settle()
            for follower in followers:
                follower.update(record)
            return _obey_requests(record, merit)

        state: State = "failed"
        message = None
        merit._listener, merit._notebook = notes.add, record
        merit._waiting = partial(_obey_stop, directory)
        try:
            with opened(merit, plan.space):
                _check_same_backend(record, merit, is_open=True)
                _check_target(plan, merit)
                for finding in merit.check(example_batch(plan)):
                    record.add_event("info", finding)
                if not record.totals().batches:
                    record.set(backend=_describe(merit), snapshot=merit.snapshot())
                for follower in followers:
                    follower.start(record)
                    following.callback(follower.finish, record)
                meter = Meter(merit, record, plan.stop, plan.seed, between_batches)
                _work(plan, meter, reopen, finish)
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
            merit._listener = merit._notebook = merit._waiting = None
            # On a full disk this fails too. With its owner gone, the run shows as interrupted.
            with suppress(BackendError) if state in ("failed", "interrupted") else ExitStack():
                notes.write()
                record.set(state=state, error=message)


def _work(plan: Plan, meter: Meter, reopen: bool, finish: bool) -> None:
    if plan.coherence:
        from labdd._strategies.coherence.experiment import (
            Experiment,  # SciPy's fits are slow to load.
        )

        Experiment(plan.coherence, meter, finish=finish).run()
    else:
        stages = Stages(plan, meter)
        stages.restore(reopen=reopen, finish=finish)
        stages.run()


def _check_target(plan: Plan, merit: FigureOfMerit) -> None:
    if plan.stop.target != "baseline":
        return
    catalogue = catalogue_of(plan, merit)
    if not (catalogue.first() or (merit.takes_cycles and catalogue.spread(1))):
        raise SettingError(
            "stop.target",
            "is baseline, but no known family fits, so none can be beaten. Remove it.",
        )


def _obey_stop(directory: Path) -> None:
    control.heartbeat(directory)
    if control.requested(directory, "stop"):
        raise _Stopped


def _obey_requests(record: Record, merit: FigureOfMerit) -> float:
    """Returns the seconds spent paused."""
    directory, paused_at = record.directory, None
    while True:
        _obey_stop(directory)
        if not control.requested(directory, "pause"):
            break
        if paused_at is None:
            merit.park()
            record.set(state="paused")
            record.settle(now=True)
            paused_at = time.monotonic()
        time.sleep(0.1)
    if paused_at is None:
        return 0.0
    record.set(state="running")
    return time.monotonic() - paused_at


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
