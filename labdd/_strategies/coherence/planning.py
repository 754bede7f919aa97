"""The plan of a measurement of coherence, and what it needs of a backend."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._record.reader import RunReader
from labdd._sequences.places import LENGTH, QUADRATURES
from labdd._sequences.space import SequenceSpace
from labdd._strategies.coherence.rounds import FEWEST, cost
from labdd._study.coherence import CoherencePlan, CoherenceSettings
from labdd._study.optimizers import OPTIMIZERS
from labdd._study.plan import Plan
from labdd._study.sections import Measure, Stop

_FEWEST_POINTS = 250


def coherence_plan(
    merit: FigureOfMerit,
    settings: CoherenceSettings,
    run: Path | None,
    space: SequenceSpace | None = None,
) -> Plan:
    """The backend is opened with `space`, if one is given."""
    require(merit, is_open=False)
    # Until its check, a backend overstates what a few shots cost in calibration.
    if settings.shots < (least := _FEWEST_POINTS * FEWEST * cost(merit, 1000) // 1000):
        raise InputError(
            f"{settings.shots:,} shots are too few to find the time scales on this backend. "
            f"Use {least:,} or more: a spectrum takes some millions."
        )
    families = tuple(dict.fromkeys(settings.families))
    plan = CoherencePlan((settings.shots,), families, settings.max_pulses, settings.longest)
    if space is None and merit.timing:
        space, _ = Measure(storage_time=2**15 * merit.timing.slot).place_on(merit, None)
    return Plan(
        space or SequenceSpace(QUADRATURES, LENGTH),
        OPTIMIZERS["random"].model_validate({"kind": "random"}),  # Nothing is searched.
        Stop(shots=settings.shots),
        settings.seed,
        shots=max(FEWEST, settings.shots // cost(merit, 1000)),
        coherence=_with_sequences(plan, run) if run else plan,
    )


def require(merit: FigureOfMerit, *, is_open: bool) -> None:
    """A backend may learn its timing only when it opens."""
    needs = {
        "`takes_cycles`": merit.takes_cycles,
        "`takes_shots`": merit.takes_shots,
        "`plays`": type(merit).plays is not FigureOfMerit.plays or "plays" in vars(merit),
        "`measures_process` with `process_matrix`": merit.measures_process,
    }
    waits = not is_open and all(needs.values())
    needs["`timing` in seconds"] = merit.timing.in_seconds if merit.timing else waits
    if lacking := [name for name, there in needs.items() if not there]:
        raise InputError(
            f"Coherence cannot be measured on {type(merit).__name__}, which lacks "
            f"{', '.join(lacking)}. See docs/backends.md, or use the device or a rig."
        )


def _with_sequences(plan: CoherencePlan, directory: Path) -> CoherencePlan:
    with RunReader(directory) as run:
        pick, rival, timing = run.pick(), run.rival(), run.timing()
    if pick is None:
        raise InputError(f"{directory} has no recommendation. Name a search that has one.")
    if timing is None or not timing.in_seconds:
        raise InputError(f"The slots in {directory} have no unit, so its spacing is not known.")
    name = f"recommended sequence{f' ({pick.family})' if pick.family else ''}"
    named = [replace(pick, family=name)]
    if rival and rival != pick:
        named.append(replace(rival, family=f"best family ({rival.family})"))
    return replace(plan, run=str(directory.resolve()), slot=timing.slot, sequences=tuple(named))
