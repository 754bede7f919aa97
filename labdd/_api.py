"""Starting and resuming runs: from Python objects, or from a study file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from labdd._backend.chip import require_one_qubit
from labdd._backend.merit import FigureOfMerit, check_declared
from labdd._base.errors import InputError
from labdd._base.typed import PathLike
from labdd._engine.moved import Whereabouts
from labdd._engine.progress import ProgressBar
from labdd._engine.runner import resume_run, start_run
from labdd._record.follower import Follower
from labdd._record.reader import RunReader, has_measurements, run_directory
from labdd._record.result import Coherence, Result, TemporaryRun, load
from labdd._sequences.space import SequenceSpace
from labdd._study.coherence import CoherenceSettings
from labdd._study.optimizers import OPTIMIZERS, OptimizerSettings
from labdd._study.plan import Plan
from labdd._study.sections import DatasetSettings, FamilyName, Measure, Stop
from labdd._study.settings import Seed, SettingError, Settings, nearest, remedy_for
from labdd._study.source import Source
from labdd._study.study import Mode, Study, load_study


class _Arguments(Settings):
    seed: Seed = 0
    baselines: tuple[FamilyName, ...] | None = None
    optimizer: dict[str, Any] | str = "lstm"
    measure: Measure = Measure()
    stop: dict[str, Any] | None = None
    dataset: DatasetSettings | None = None


def optimize(
    merit: FigureOfMerit,
    space: SequenceSpace | None = None,
    *,
    evaluations: int | None = None,
    seed: int = 0,
    optimizer: str | Mapping[str, Any] = "lstm",
    measure: Mapping[str, Any] | None = None,
    stop: Mapping[str, Any] | None = None,
    baselines: Sequence[str] | None = None,
    dataset: Mapping[str, Any] | bool | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> Result:
    """Search `space` for the sequence with the lowest score, in at most `evaluations`.

    With no space, labdd chooses the gates, length, mirror and slot for `measure`'s storage time.
    The mappings take the keys of a study's sections of the same names. The run is recorded in
    `out`, or else in a temporary directory that lasts as long as the result.
    """
    check_declared(merit, SequenceSpace() if space is None else space)
    given = {"seed": seed, "baselines": baselines, "optimizer": optimizer, "measure": measure or {}}
    with _plain_errors():
        arguments = _Arguments.model_validate(given)
        settings = _optimizer(arguments.optimizer)
        limits = Stop.model_validate(_limits(stop, evaluations))
        plan = Plan.on(
            merit, space, arguments.measure, settings, limits, arguments.seed, arguments.baselines
        )
    with _kept_or_temporary(out) as directory:
        _start_from_python(directory, merit, plan, dataset, progress)
        return Result(directory)


def coherence(
    merit: FigureOfMerit,
    *,
    shots: int | None = None,
    qubit_time: float | str | None = None,
    seed: int = 0,
    families: Sequence[str] = ("XY8",),
    run: PathLike | Result | None = None,
    max_pulses: int | None = None,
    longest: float | str | None = None,
    dataset: Mapping[str, Any] | bool | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> Coherence:
    """Measure T1, T2 against the number of pulses, and the noise spectrum.

    It spends `shots` in all, or the `qubit_time`, or 2e7 shots if neither is given.
    `run` is a search, whose recommendation and best family are timed too. No shot has more than
    `max_pulses` or lasts more than `longest`. The rest is as for `optimize`.
    """
    check_declared(merit, SequenceSpace())
    names = [families] if isinstance(families, str) else families
    given = {"seed": seed, "families": names, "max_pulses": max_pulses, "longest": longest}
    search = run.directory if isinstance(run, Result) else run
    plan = _coherence_plan(merit, given | {"shots": shots, "qubit_time": qubit_time}, search)
    with _kept_or_temporary(out) as directory:
        _start_from_python(directory, merit, plan, dataset, progress)
        return Coherence(directory)


def _coherence_plan(
    merit: FigureOfMerit, given: Mapping[str, Any], run: PathLike | None, study: Study | None = None
) -> Plan:
    from labdd._strategies.coherence.planning import (
        coherence_plan,  # SciPy's fits are slow to load.
    )

    require_one_qubit(merit, "Measuring coherence")
    limits = {"shots", "qubit_time", "rounds"}
    keys = study.stop.model_dump(include=limits) | {"seed": study.seed} if study else {}
    with _plain_errors():
        stated = {key: value for key, value in given.items() if value is not None}
        settings = CoherenceSettings.model_validate(keys | stated)
    search = None if run is None else run_directory(run)
    return coherence_plan(merit, settings, search, study.space if study else None)


def _start_from_python(
    directory: Path, merit: FigureOfMerit, plan: Plan, dataset: Any, progress: bool
) -> None:
    with _plain_errors():
        keys = {} if dataset is True else None if dataset is False else dataset
        mirror = _Arguments.model_validate({"dataset": keys}).dataset
    meta = {"mode": "live", "dataset_settings": mirror and mirror.model_dump(mode="json")}
    start_run(directory, merit, plan, meta=meta, followers=_followers(mirror, progress))


def _optimizer(given: dict[str, Any] | str) -> OptimizerSettings:
    keys = {"kind": given} if isinstance(given, str) else given
    kind = str(keys.get("kind", "lstm")).lower()
    if kind not in OPTIMIZERS:
        raise InputError(f"The optimizer is {kind!r}. {nearest(kind, OPTIMIZERS)}")
    return OPTIMIZERS[kind].model_validate(keys | {"kind": kind})


@contextmanager
def _kept_or_temporary(out: PathLike | None) -> Iterator[Path]:
    if out is not None:
        yield run_directory(out)
        return
    temporary = TemporaryRun()
    try:
        yield temporary.directory
    except BaseException as error:
        if has_measurements(temporary.directory):
            temporary.remove.detach()
            error.add_note(f"What was measured is in {temporary.directory}, for labdd.resume.")
        else:
            temporary.remove()
        raise


def run(
    study: PathLike,
    out: PathLike,
    *,
    mode: Mode = "live",
    seed: int | None = None,
    evaluations: int | None = None,
    progress: bool = False,
    station: Any = None,
) -> Result:
    """Run a study file, as `labdd run` does. `mode` may be "dry-run" or "virtual".

    A QCoDeS `station` takes the place of the study's Station file. Its open instruments are used
    as they are, and stay open.
    """
    if mode not in ("live", "dry-run", "virtual"):
        raise InputError(f"The mode is {mode!r}. Use 'live', 'dry-run' or 'virtual'.")
    directory = run_directory(out)
    run_study(
        load_study(study), directory, mode, seed, evaluations, progress=progress, station=station
    )
    return Result(directory)


def study_plan(
    study: Study, merit: FigureOfMerit, seed: int | None = None, evaluations: int | None = None
) -> Plan:
    with _plain_errors():
        stop = Stop.model_validate(_limits(study.stop.model_dump(), evaluations))
        seed = _Arguments(seed=study.seed if seed is None else seed).seed
    return Plan.on(merit, study.space, study.measure, study.optimizer, stop, seed, study.baselines)


def run_study(
    study: Study,
    directory: Path,
    mode: Mode,
    seed: int | None,
    evaluations: int | None,
    *,
    progress: bool,
    followers: Sequence[Follower] = (),
    station: Any = None,
) -> None:
    plan = partial(study_plan, study, seed=seed, evaluations=evaluations)
    _start_study(study, directory, mode, plan, followers, progress, station)


def coherence_study(
    study: Study,
    directory: Path,
    mode: Mode,
    given: Mapping[str, Any],
    run: Path | None,
    followers: Sequence[Follower],
) -> None:
    """`given` holds the arguments of `coherence`, or None where the study or a default decides."""
    plan = partial(_coherence_plan, given=given, run=run, study=study)
    _start_study(study, directory, mode, plan, followers, True)


def _start_study(
    study: Study,
    directory: Path,
    mode: Mode,
    plan_on: Callable[[FigureOfMerit], Plan],
    followers: Sequence[Follower],
    progress: bool,
    station: Any = None,
) -> None:
    source, mirror = study.source, study.dataset(mode)
    meta = {
        "mode": mode if study.has_instruments else "live",
        "study": {"name": source.name, "folder": str(source.folder), "text": source.text},
        "settings": study.backend.model_dump(mode="json"),
        "dataset_settings": mirror and mirror.model_dump(mode="json"),
    }
    with study.unopened_backend(mode, station) as merit:
        plan = plan_on(merit)
        followers = [*followers, *_followers(mirror, progress)]
        start_run(directory, merit, plan, meta=meta, followers=followers, files=study.files)


def resume(
    directory: PathLike,
    merit: FigureOfMerit | None = None,
    *,
    evaluations: int | None = None,
    stop: Mapping[str, Any] | None = None,
    finish: bool = False,
    progress: bool = False,
    station: Any = None,
) -> Result:
    """Continue a run that is not running. One begun from Python needs its `merit` again.

    `evaluations` and `stop` give new limits for the whole run. `finish` ends the search now,
    and goes on to confirm the winner. `station` is as for `run`.
    """
    if merit is not None and station is not None:
        raise InputError("A merit brings its own instruments. Give either it or station=.")
    directory = run_directory(directory)
    with RunReader(directory) as earlier:
        stored, mode = earlier.meta("study"), earlier.meta("mode")
        mirror, places = earlier.meta("dataset_settings"), Whereabouts(earlier)
    if mirror and mirror["path"]:
        mirror["path"] = places.target(Path(mirror["path"]))
    followers = _followers(mirror and DatasetSettings.model_validate(mirror), progress)
    with _plain_errors():
        limits = Stop.model_validate(_limits(stop, evaluations)).model_dump(exclude_unset=True)
    if merit is not None:
        resume_run(directory, merit, limits, finish=finish, followers=followers)
    elif stored is None:
        raise InputError(
            f"{directory} was started from Python. Continue it with labdd.resume(directory, merit)."
        )
    else:
        source = Source(stored["text"], stored["name"], Path(stored["folder"]), places.source)
        study = Study(source)
        with study.unopened_backend(mode, station) as built:
            resume_run(directory, built, limits, finish=finish, followers=followers)
    return load(directory)


def _limits(stop: Mapping[str, Any] | None, evaluations: int | None) -> dict[str, Any]:
    stop = _Arguments.model_validate({"stop": stop}).stop
    return (stop or {}) | ({} if evaluations is None else {"evaluations": evaluations})


def _followers(mirror: DatasetSettings | None, progress: bool) -> list[Follower]:
    followers: list[Follower] = [ProgressBar()] if progress else []
    if mirror is not None:
        from labdd._results.dataset import DatasetMirror

        followers.append(DatasetMirror(mirror))
    return followers


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Report a bad argument as labdd's own error."""
    try:
        yield
    except ValidationError as invalid:
        error = invalid.errors()[0]
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            raise InputError(str(cause)) from None
        # The rest of the place may name the member of a union that pydantic tried.
        depth = 2 if error["loc"][0] in ("measure", "dataset") else 1
        key = ".".join(map(str, error["loc"][:depth]))
        raise InputError(f"{key} is {error['input']!r}. {remedy_for(error)}") from None
