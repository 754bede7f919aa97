"""What the panel knows of one run. No widget reads the record itself."""

from __future__ import annotations

import sqlite3
from collections import Counter, deque
from dataclasses import dataclass, field
from pathlib import Path

from labdd._base.detached import Detached
from labdd._base.errors import InputError
from labdd._record import control
from labdd._record.findings import Findings
from labdd._record.reader import Outcome, RunReader
from labdd._record.rows import RECORD, Event, Family, Generation, Reading, Scored, State, Totals
from labdd._record.stages import Stages, scouted, stages_of
from labdd._results.report.words import finding, headline
from labdd._sequences.families import Member
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing
from labdd.panel._series import History

MOST_EVENTS = 500
_GENERATION = ("generation", *Generation._fields[1:])  # Named as in a reading.


@dataclass(frozen=True)
class Facts:
    """What stays the same for the whole run."""

    created: float
    label: str
    mode: str
    simulated: bool
    study: str | None


@dataclass(frozen=True)
class Standing:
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
    leaders: list[Scored]
    families: list[Family]
    frequencies: list[list[float]]
    timing: Timing | None
    summary: dict[str, str]
    verdict: str
    findings: Findings | None

    @property
    def alive(self) -> bool:
        return self.state in ("running", "paused")

    @property
    def noisy(self) -> bool:
        best = self.outcome.best
        return best is not None and (best.error > 0 or not self.outcome.confirmed)

    @property
    def final(self) -> bool:
        return self.outcome.confirmed and self.phase == "finale"


@dataclass
class Past:
    generations: History = field(default_factory=lambda: History(_GENERATION))
    readings: History = field(default_factory=lambda: History(Reading._fields))
    scouted: History = field(default_factory=lambda: History(Reading._fields))
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MOST_EVENTS))
    counts: Counter[str] = field(default_factory=Counter)
    batches: int = 0
    measured_at: float | None = None
    reference: str | None = None

    @property
    def last_event(self) -> int:
        return self.events[-1].id if self.events else 0

    def catch_up(self, run: RunReader, batches: int) -> None:
        self.generations.extend(run.generations(self.generations.last("generation", -1)))
        self.readings.extend(run.readings(self.readings.last("batch", 0)))
        if len(self.readings) and not self.reference:
            family = next(run.batches(role="reference")).families[0]
            self.reference = family or "the first generation's best"
        events = run.events(self.last_event)
        self.events.extend(events)
        self.counts.update(event.kind for event in events)
        if batches > self.batches:
            self.scouted.extend(scouted(run, max(self.batches, self.scouted.last("batch", 0))))
            self.batches, self.measured_at = batches, next(run.batches(batches - 1)).time


class Watch:
    """`problem` says why the run cannot be read just now. What was read before is then kept."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.problem: str | None = None
        self.resuming: Detached | None = None
        with RunReader(directory) as run:
            self.facts, self.past, self.now = _facts(run), Past(), _standing(run)
            self.past.catch_up(run, self.now.totals.batches)

    def poll(self) -> None:
        # A record held open could not be folded into one file by its run, or moved on Windows.
        try:
            with RunReader(self.directory) as run:
                now = _standing(run)
                replaced = run.meta("created") != self.facts.created
                if replaced or now.totals.batches < self.past.batches:
                    self.facts, self.past = _facts(run), Past()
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
        simulated=mode != "live" or run.meta("settings", {}).get("kind") in ("bath", "device"),
        study=run.meta("study", {}).get("name"),
    )


def _standing(run: RunReader) -> Standing:
    # The state comes first, so that a run shown as finished has all of its results.
    state = run.state()
    waiting: dict[str, tuple[control.Request, ...]] = {
        "running": ("stop", "pause"),
        "paused": ("stop",),
    }
    request = next((r for r in waiting.get(state, ()) if control.requested(run.directory, r)), None)
    share, seconds_left = run.progress()
    return Standing(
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
        leaders=run.leaders(),
        families=run.families(),
        frequencies=run.meta("frequencies", []),
        timing=run.timing(),
        summary=headline(run),
        verdict=finding(run),
        findings=run.findings(),
    )
