"""What the panel knows of one run. No widget reads the record itself."""

from __future__ import annotations

import sqlite3
from collections import Counter, deque
from dataclasses import dataclass, field
from pathlib import Path

from labdd._base.detached import Detached
from labdd._base.errors import InputError
from labdd._record import control
from labdd._record.chip import ChipFindings
from labdd._record.diagnosis import Diagnosis
from labdd._record.findings import Findings
from labdd._record.reader import Outcome, RunReader
from labdd._record.recommendation import Recommendation
from labdd._record.rows import RECORD, Event, Family, Reading, Scored, State, Totals
from labdd._record.stages import Stages, stages_of
from labdd._results.report.course import Progress
from labdd._results.report.scores import each_time, storage_of
from labdd._results.report.series import History
from labdd._results.report.summary import headline
from labdd._results.report.words import finding, simulated
from labdd._sequences.families import Member
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

MOST_EVENTS = 500
_READING = tuple("round" if name == "generation" else name for name in Reading._fields)


@dataclass(frozen=True)
class Facts:
    """What stays the same for the whole run."""

    created: float
    label: str
    mode: str
    simulated: bool
    study: str | None
    storage_times: tuple[str, ...]


@dataclass(frozen=True)
class Moment:
    """The run at one moment. `request` is one that the run has yet to obey.

    `space` and `cycles` change once in a run that chooses them.
    """

    state: State
    request: control.Request | None
    phase: str | None
    stages: Stages
    space: SequenceSpace
    cycles: int
    totals: Totals
    share: float | None
    seconds_left: float | None
    outcome: Outcome
    winner: Member | None
    rival: Member | None
    pick: Member | None
    recommended: Recommendation | None
    kept_state: bool
    leaders: list[Scored]
    families: list[Family]
    frequencies: list[list[float]]
    timing: Timing | None
    summary: dict[str, str]
    verdict: str
    findings: Findings | None
    chip: ChipFindings | None
    diagnosis: Diagnosis | None

    @property
    def alive(self) -> bool:
        return self.state in ("running", "paused")

    @property
    def noisy(self) -> bool:
        best, family = self.outcome.best, self.outcome.baseline
        if best is None:
            return family is not None and family.error > 0
        return best.error > 0 or not self.outcome.confirmed

    @property
    def final(self) -> bool:
        return self.outcome.confirmed and self.phase == "finale"


@dataclass(eq=False)
class Past:
    progress: Progress = field(default_factory=Progress)
    readings: History = field(default_factory=lambda: History(_READING))
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MOST_EVENTS))
    counts: Counter[str] = field(default_factory=Counter)
    batches: int = 0
    measured_at: float | None = None
    reference: str | None = None

    @property
    def version(self) -> object:
        return self.progress.rounds, len(self.progress.generations)

    @property
    def last_event(self) -> int:
        return self.events[-1].id if self.events else 0

    def catch_up(self, run: RunReader, batches: int) -> None:
        self.progress.catch_up(run)
        self.readings.extend(run.readings(self.readings.last("batch", 0)))
        if len(self.readings) and not self.reference:
            family = next(run.batches(role="reference")).families[0]
            self.reference = family or "the first generation's best"
        events = run.events(self.last_event)
        self.events.extend(events)
        self.counts.update(event.kind for event in events)
        if batches > self.batches:
            self.batches, self.measured_at = batches, next(run.batches(batches - 1)).time


class Watch:
    """`problem` says why the run cannot be read just now. What was read before is then kept."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.problem: str | None = None
        self.resuming: Detached | None = None
        self.time = 0  # Which of its storage times is shown.
        with RunReader(directory) as run:
            self.facts, self.past, self.now = _facts(run), Past(), _moment(run)
            self.past.catch_up(run, self.now.totals.batches)

    @property
    def exact_search(self) -> bool:
        return bool(len(self.past.progress.generations)) and not self.now.noisy

    def show_time(self, number: int) -> None:
        self.time, self.past = number, Past()
        self.poll()

    def course(self) -> History:
        now = self.now
        return self.past.progress.course(
            now.outcome, now.families, now.totals if now.final else None
        )

    def poll(self) -> None:
        # A record held open could not be folded into one file by its run, or moved on Windows.
        try:
            with RunReader(self.directory) as whole:
                replaced = whole.meta("created") != self.facts.created
                if replaced or whole.totals().batches < self.past.batches:
                    self.facts, self.past, self.time = _facts(whole), Past(), 0
                run = each_time(whole)[self.time]
                now = _moment(run)
                self.past.catch_up(run, now.totals.batches)
            self.now, self.problem = now, None
        except (InputError, OSError, sqlite3.Error, ValueError, LookupError, TypeError) as error:
            gone = isinstance(error, InputError) and not (self.directory / RECORD).exists()
            self.problem = (
                f"The record in {self.directory} is gone."
                if gone
                else f"The record cannot be read: {str(error).rstrip('.')}."
            )


def _facts(run: RunReader) -> Facts:
    mode = run.meta("mode", "live")
    return Facts(
        created=run.meta("created"),
        label=run.meta("backend")["label"],
        mode=mode,
        simulated=bool(simulated(run)),
        study=run.meta("study", {}).get("name"),
        storage_times=tuple(str(storage_of(view)) for view in each_time(run)),
    )


def _moment(run: RunReader) -> Moment:
    # The state comes first, so that a run shown as finished has all of its results.
    state = run.state()
    waiting: dict[str, tuple[control.Request, ...]] = {
        "running": ("stop", "pause"),
        "paused": ("stop",),
    }
    request = next((r for r in waiting.get(state, ()) if control.requested(run.directory, r)), None)
    share, seconds_left = run.progress()
    return Moment(
        state=state,
        request=request,
        phase=run.meta("phase"),
        stages=stages_of(run),
        space=run.space,
        cycles=run.cycles,
        totals=run.totals(),
        share=share,
        seconds_left=seconds_left,
        outcome=run.outcome(),
        winner=run.winner(),
        rival=run.rival(),
        pick=run.pick(),
        recommended=run.recommended(),
        kept_state=run.kept_state(),
        leaders=run.leaders(),
        families=run.families(),
        frequencies=run.meta("frequencies", []),
        timing=run.timing(),
        summary=headline(run),
        verdict=finding(run),
        findings=run.findings(),
        chip=run.chip(),
        diagnosis=run.diagnosis() or run.at(0).diagnosis(),
    )
