"""The plan of a measurement of coherence, and what it needs of a backend."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._record.reader import RunReader
from labdd._sequences.places import LENGTH, QUADRATURES
from labdd._sequences.space import SequenceSpace
from labdd._strategies.coherence.sharing import FEWEST
from labdd._study.coherence import USUAL_SHOTS, CoherencePlan, CoherenceSettings
from labdd._study.plan import Plan
from labdd._study.sections import Measure

LEAST_SHOTS = 250 * 12 * FEWEST
"""For so many process matrices."""


def coherence_plan(
    merit: FigureOfMerit,
    settings: CoherenceSettings,
    run: Path | None,
    space: SequenceSpace | None = None,
) -> Plan:
    """The backend is opened with `space`, if one is given."""
    require(merit, is_open=False)
    stop = settings.stop()
    # Until its check, a backend overstates what a few shots cost in calibration.
    least = LEAST_SHOTS * merit.shot_cost(1, 1000) // 6000
    if stop.shots and stop.shots < least:
        raise InputError(
            f"{stop.shots:,} shots are too few to find the time scales on this backend. "
            f"Use {least:,} or more: a spectrum takes some millions."
        )
    plan = CoherencePlan(
        *((stop.shots,) if stop.shots else (), tuple(dict.fromkeys(settings.families))),
        *(settings.max_pulses, settings.longest),
        qubit_time=stop.qubit_time,
    )
    if space is None and merit.timing:
        space, _ = Measure(storage_time=2**15 * merit.timing.slot).place_on(merit, None)
    return Plan(
        space or SequenceSpace(QUADRATURES, LENGTH),
        None,
        stop,
        settings.seed,
        shots=max(FEWEST, (stop.shots or USUAL_SHOTS) // (2 * merit.shot_cost(1, 1000))),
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
            "Coherence needs a backend that repeats pulses for a time in seconds, and reads the "
            f"whole state. {type(merit).__name__} lacks {', '.join(lacking)}. Declare those as "
            "docs/backends.md shows, or use labdd.sims.Device."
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
