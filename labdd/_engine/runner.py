"""A run's life: its directory, its state, and opening and closing the backend."""

from __future__ import annotations

import platform
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from labdd._backend.merit import Batch, FigureOfMerit, check_declared
from labdd._backend.shutdown import opened, signals_unwind
from labdd._base.errors import BackendError, InputError
from labdd._engine.context import Attendant, Stopped
from labdd._engine.engine import Engine
from labdd._engine.moved import Whereabouts, keep_files
from labdd._engine.strategies import strategy_for
from labdd._record import control
from labdd._record.follower import Follower
from labdd._record.reader import RunReader
from labdd._record.rows import RECORD, State, Totals
from labdd._record.writer import Record, create_record
from labdd._strategies.base import Allowance
from labdd._strategies.search.earlier import check_start, needs_start
from labdd._strategies.search.limits import ending, require_enough
from labdd._study.plan import Plan
from labdd._study.sections import Stop
from labdd._study.settings import SettingError

_HARD_LIMITS = ("evaluations", "shots", "rounds", "qubit_time")
_PACKAGES = ("labdd", "numpy", "scipy", "tensorflow", "qcodes", "pyvisa", "pyvisa-py")


def example_batch(plan: Plan, count: int = 1) -> Batch:
    indices = plan.space.sample(count, np.random.default_rng(plan.seed)).astype(np.int64)
    return Batch(plan.space, indices, plan.cycles, plan.shots, plan.seed)


def check_plan(plan: Plan) -> None:
    plan.stop.require_one()
    for key in ("shots", "qubit_time"):
        if getattr(plan.stop, key) and plan.shots is None and not plan.chip:
            raise SettingError(f"stop.{key}", "is set, but no shots are taken. Set measure.shots.")
    if plan.searches:
        check_start(plan)


def check_budget(plan: Plan, merit: FigureOfMerit) -> None:
    """Refuse limits that cannot be kept or met, before any shot. The backend is open."""
    if plan.stop.qubit_time and not plan.chip and not merit.round_cost([example_batch(plan)])[0][1]:
        raise SettingError(
            "stop.qubit_time",
            f"is set, but {type(merit).__name__} does not know how long its shots take. "
            "Use stop.shots, or give the backend a `duration`.",
        )
    if plan.searches:
        require_enough(plan, merit)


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
            if plan.coherence and stop.shots:
                plan = replace(plan, coherence=plan.coherence.given(stop.shots))
            if plan.coherence and (stop.evaluations or stop.time):
                raise InputError("Coherence is limited by its shots, rounds or qubit_time alone.")
            start = plan.optimizer and plan.optimizer.start
            if plan.optimizer and isinstance(start, Path) and needs_start(record):
                found = {"start": Whereabouts(record).source(start)}
                plan = replace(plan, optimizer=plan.optimizer.model_copy(update=found))
                check_start(plan)
            _check_limits(plan, before.stop, spent)
            check_declared(merit, plan.space)
            _check_same_backend(record, merit, is_open=False)
            if record.meta("state") == "finished" and not changed:
                return
            if record.meta("state") == "finished" and record.outcome().confirmed:
                _check_room(plan, record)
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


def _check_limits(plan: Plan, before: Stop, spent: Totals) -> None:
    if (plan.stop.shots or plan.stop.qubit_time) and plan.shots is None and not plan.chip:
        raise InputError("The run takes no shots, so it cannot have a limit on them.")
    for name in _HARD_LIMITS:
        least, new = getattr(before, name) or getattr(spent, name), getattr(plan.stop, name)
        if new is not None and new < least:
            raise InputError(
                f"The limit on {name} is the run's total, and can only grow. Use more than "
                f"{least:,.0f}, or --finish to end the search now."
            )


def _check_room(plan: Plan, record: Record) -> None:
    """Reopening a run gives up its confirmed result, so it must afford a new one."""
    if plan.coherence:
        return
    left = Allowance.of(plan, record.totals())
    kept = ending(plan, noisy=next(record.batches(role="confirm"), None) is not None)
    for name in _HARD_LIMITS:
        if (unspent := getattr(left, name)) <= (held := getattr(kept, name)):
            raise InputError(
                f"The limit of {getattr(plan.stop, name):,.0f} {name} would leave nothing for the "
                f"search: {unspent:,.0f} are unspent, and the run's end takes {held:,.0f}. "
                "Raise it further."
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
        state: State = "failed"
        message, outside = None, merit.run_context
        merit.run_context = attendant = Attendant(record, merit)
        try:
            with opened(merit, plan.space):
                _check_same_backend(record, merit, is_open=True)
                if not record.has_work():
                    check_budget(plan, merit)
                for finding in merit.check(example_batch(plan)):
                    record.add_event("info", finding)
                if not record.totals().batches:
                    record.set(backend=_describe(merit), snapshot=merit.snapshot())
                for follower in followers:
                    follower.start(record)
                    following.callback(follower.finish, record)
                attendant.followers = followers
                engine = Engine(strategy_for(plan, merit), record, attendant)
                engine.run(reopen=reopen, finish=finish)
            state = "finished"
        except Stopped:
            state = "stopped"
        except KeyboardInterrupt:
            state = "interrupted"
            raise
        except Exception as error:
            message = str(error) or type(error).__name__
            raise
        finally:
            merit.run_context = outside
            # On a full disk this fails too. With its owner gone, the run shows as interrupted.
            with suppress(BackendError) if state in ("failed", "interrupted") else ExitStack():
                attendant.write_notes()
                record.set(state=state, error=message)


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
