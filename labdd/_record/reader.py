"""Reading a run directory, while it runs or long after. Nothing in it is executed."""

from __future__ import annotations

import json
import sqlite3
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from labdd._backend.merit import LOST
from labdd._base.errors import InputError
from labdd._base.typed import PathLike, typed_path
from labdd._record import control
from labdd._record.chip import ChipFindings
from labdd._record.diagnosis import Diagnosis
from labdd._record.findings import Findings
from labdd._record.migrations import placed
from labdd._record.recommendation import Recommendation, recommend
from labdd._record.rows import (
    RECORD,
    Baseline,
    Choice,
    Family,
    Scored,
    Standing,
    State,
    Verdict,
)
from labdd._record.tables import Tables
from labdd._sequences.families import Member, member_from_json
from labdd._sequences.space import space_from_json, space_to_json
from labdd._sequences.timing import Timing
from labdd._study.plan import Plan


@dataclass(frozen=True)
class Outcome:
    """`confirmed` means that the scores are exact, or come from shots that chose nothing.

    Until then `best` is the luckiest measurement, and there is no verdict.
    """

    best: Scored | None
    baseline: Baseline | None
    verdict: Verdict | None
    confirmed: bool

    @property
    def winner_stands(self) -> bool:
        """Whether the search's best is what to play: it beat the families, or there are none."""
        return self.baseline is None or (self.confirmed and self.verdict == "better")


class RunReader(Tables):
    """A read-only view. Only `batches` and `top` take longer as the run grows.

    `space` and `cycles` are the search's. If labdd chooses them, they are at first only those
    that the backend was opened with.
    """

    def _read_place(self) -> None:
        plan = self.meta("plan")
        place = self.meta("chosen") or plan
        self.space, self.cycles = space_from_json(place["space"]), int(place["cycles"])
        if place is plan and self._time and not plan.get("storage_time"):
            times = self.storage_times()
            self.cycles = round(plan["cycles"] * times[self._time] / (times[0] or 1))

    def has_work(self) -> bool:
        """Whether anything was measured, or is with a provider and paid for."""
        return self.totals().batches > 0 or any(self.meta("jobs", {}).values())

    def has_round(self) -> bool:
        """Whether the checkpoint was saved with a round, as those of older formats were not."""
        return bool(self._db.execute("SELECT 1 FROM meta WHERE key = 'round'").fetchone())

    def storage_times(self) -> list[float]:
        """In seconds, or in the backend's own unit. One with no timing counts its slots."""
        plan, timing = self.meta("plan"), self.timing()
        cycle = space_from_json(plan["space"])
        first = plan["cycles"] * (timing.cycle(cycle) if timing else cycle.length)
        return [plan.get("storage_time") or first, *plan.get("more_times", ())]

    def storage_time(self) -> float:
        """This view's own."""
        return self.storage_times()[self._time]

    def at(self, time: int) -> Self:
        """The view for the storage time of that number. It shares this one's connection."""
        view = copy(self)
        view._time = time
        view._read_place()
        return view

    def plan(self) -> Plan:
        return Plan.from_json(self.meta("plan"))

    def timing(self) -> Timing | None:
        timing = self.meta("backend")["timing"]
        return None if timing is None else Timing(**timing)

    def state(self) -> State:
        # Asked in this order, a run that starts or ends meanwhile never looks interrupted.
        was_alive = control.alive(self.directory)
        state: State = self.meta("state")
        if state in ("running", "paused") and not (was_alive or control.alive(self.directory)):
            return "interrupted"
        return state

    def progress(self) -> tuple[float | None, float | None]:
        """The share of the budget used, and the seconds left. None where there is no limit."""
        stop, spent = self.meta("plan")["stop"], self.totals()
        used = spent._asdict() | {"time": spent.seconds, "rounds": max(spent.rounds - 1, 0)}
        shares = [used[key] / stop[key] for key in stop if key in used and stop[key]]
        if not shares:
            return None, None
        share = min(max(shares), 1.0)
        return share, spent.seconds * (1 - share) / share if share else None

    def standings(self, after: int = 0) -> list[Standing]:
        """One for each round after that one. Older formats have none."""
        return [Standing(*row) for row in self.meta("standings", []) if row[0] > after]

    def caveats(self) -> list[str]:
        """Sentences that qualify the verdict."""
        return list(self.meta("caveats", []))

    def left_out(self) -> dict[str, str]:
        """The figures that were not measured, `storage` and `process`, with how to get them."""
        return dict(self.meta("left_out", {}))

    def diagnosis(self) -> Diagnosis | None:
        stored = self.meta("diagnosis")
        return Diagnosis.from_json(stored) if stored else None

    def chip(self) -> ChipFindings | None:
        stored = self.meta("chip")
        return ChipFindings.from_json(stored) if stored else None

    def leaders(self) -> list[Scored]:
        """The best sequences by their search scores, which flatter them if they are noisy."""
        return [Scored(**leader) for leader in self.meta("leaders", [])]

    def top(self, count: int) -> list[Scored]:
        """The best candidates by their mean score at the full cycle count. It reads them all."""
        rows = self._db.execute(
            "SELECT gates, AVG(score), TOTAL(error * error), COUNT(*) "
            "FROM evaluations JOIN batches ON batch = number "
            "WHERE role IN ('scout', 'search', 'probe', 'refresh') AND cycles = ? "
            "AND space = (SELECT id FROM spaces WHERE spaces.space = ?) "
            "GROUP BY gates ORDER BY 2 LIMIT ?",
            (self.cycles, json.dumps(space_to_json(self.space)), max(count, 0)),
        )
        return [Scored(self.space.format(g), mean, var**0.5 / n) for g, mean, var, n in rows]

    def families(self) -> list[Family]:
        """Each family at each spacing, best first, as last raced."""
        cycle, rows = self._cycle(), self.meta("families", [])
        return [Family(**placed(row, cycle, self.cycles)) for row in rows]

    def _cycle(self) -> float | None:
        timing = self.timing()
        return timing.cycle(self.space) if timing else None

    def outcome(self) -> Outcome:
        stored = self.meta("outcome")
        if stored is None:
            return Outcome(None, None, None, False)
        best, baseline = stored["best"], stored["baseline"]
        return Outcome(
            best and Scored(**best),
            baseline and Baseline(**placed(baseline, self._cycle(), self.cycles)),
            stored["verdict"],
            stored["confirmed"],
        )

    def winner(self) -> Member | None:
        """The outcome's `best`, as it is played."""
        if (best := self.outcome().best) is None or self.meta("plan").get("chip"):
            return None
        return Member("", self.space, tuple(self.space.parse(best.sequence).tolist()), self.cycles)

    def rival(self) -> Member | None:
        """The outcome's `baseline`, as it is played."""
        if stored := self.meta("rival"):
            return member_from_json(stored)
        known = None if self.meta("plan").get("chip") else self.outcome().baseline
        for batch in self.batches(role="baseline") if known else ():  # Format 1 kept only its text.
            space = batch.space
            for row in batch.indices.tolist():
                if known and (space.format(row), space.length) == (known.sequence, known.slots):
                    return Member(known.family, space, tuple(row), batch.cycles)
        return None

    def pick(self) -> Member | None:
        """The recommendation, as it is played."""
        if stored := self.meta("pick"):
            return member_from_json(stored["member"])
        return self.winner() if self.outcome().winner_stands else self.rival()

    def choice(self) -> Choice | None:
        """Why that is recommended. None if there is nothing to compare it with."""
        if stored := self.meta("pick"):
            why: Choice | None = stored["why"]
            return why
        outcome = self.outcome()
        return ("better" if outcome.winner_stands else "family") if outcome.baseline else None

    def recommended(self) -> Recommendation | None:
        outcome, member = self.outcome(), self.pick()
        scored = outcome.best if outcome.winner_stands else outcome.baseline
        if stored := self.meta("pick"):
            scored = Scored("", stored["score"], stored["error"])
        return recommend(member, scored, self.timing()) if member and scored else None

    def kept_state(self) -> bool:
        """False if even the recommendation leaves the qubit all but scrambled."""
        pick, plan = self.recommended(), self.meta("plan")
        infidelity = plan["cycles"] > 1 or self.meta("backend")["label"] == "process infidelity"
        return not (pick and (infidelity or plan.get("storage_time")) and pick.score > LOST)

    def findings(self) -> Findings | None:
        """What a measurement of coherence has found so far. None for a search."""
        if not self.meta("plan").get("coherence"):
            return None
        stored = self.meta("findings")
        return Findings.from_json(stored) if stored else Findings()


def run_directory(value: PathLike) -> Path:
    """A run's folder, named by its own path or by that of its record."""
    path = typed_path(value)
    names = (RECORD, f"{RECORD}-wal", f"{RECORD}-shm")
    return path.parent if path.name in names and not path.is_dir() else path


def has_measurements(directory: Path) -> bool:
    """Whether there is anything to lose. A record that cannot be read may hold something."""
    try:
        with RunReader(directory) as run:
            return run.has_work()
    except (InputError, sqlite3.Error):
        return (directory / RECORD).exists()
