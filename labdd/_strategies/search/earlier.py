"""Starting from an earlier run: what it passes on. None of its scores is trusted."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._base.arrays import Integers
from labdd._proposers import build_optimizer
from labdd._proposers.base import nested
from labdd._record.reader import RunReader, run_directory
from labdd._record.rows import RECORD
from labdd._sequences.families import Member, member_from_json, member_to_json, members
from labdd._sequences.places import carried
from labdd._sequences.space import SequenceSpace
from labdd._strategies.search.goal import Goal
from labdd._study.optimizers import LstmSettings
from labdd._study.plan import Plan
from labdd._study.settings import SettingError

_RIVALS, _LEADERS = 10, 12


def needs_start(run: RunReader) -> bool:
    """Whether a resumed run has yet to read the run that it starts from."""
    return not run.has_round() and run.meta("phase") in (None, "baselines", "scout")


def check_start(plan: Plan) -> None:
    """Refuse a start that cannot seed this run, before any time on the qubit is spent."""
    path, given = plan.settings.start, not plan.storage_time
    if path == "families" and given and not members(plan.space, lambda _: False, plan.baselines):
        raise SettingError(
            "optimizer.start",
            "is families, but no baseline is a sequence of this space. Remove it.",
        )
    if not isinstance(path, Path):
        return
    path = run_directory(path)
    if not (path / RECORD).is_file():
        raise SettingError(
            "optimizer.start", f"is {path}, which holds no run. Name one, or use families."
        )
    with RunReader(path) as earlier:
        if given and earlier.space.gates != plan.space.gates:
            names = ", ".join(earlier.space.names)
            raise SettingError("optimizer.start", f"is a run with other gates: {names}.")
        learnt = len(earlier.generations()) > given or (
            earlier.outcome().confirmed and earlier.meta("state") == "finished"
        )
        if not (learnt and earlier.plan().searches):
            raise SettingError("optimizer.start", f"is {path}, which has trained no model.")


@dataclass
class Earlier:
    """Each list has one entry for each of today's storage times.

    `played` is what that run recommended, `hints` its leaders and best families, and `before` what
    it reported. `arrays` hold its LSTM, and a first generation for a given space.
    """

    played: list[Member | None] = field(default_factory=list)
    hints: list[list[Member]] = field(default_factory=list)
    before: list[dict[str, Any] | None] = field(default_factory=list)
    directory: str | None = None
    qubit: dict[str, Any] | None = None
    arrays: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def none(cls, count: int) -> Earlier:
        return cls([None] * count, [[] for _ in range(count)], [None] * count)

    @classmethod
    def read(cls, plan: Plan, merit: FigureOfMerit, goals: list[Goal]) -> Earlier:
        if not isinstance(plan.settings.start, Path):
            return cls.none(len(goals))
        with RunReader(run_directory(plan.settings.start)) as run:
            found = cls(directory=str(run.directory), qubit=run.meta("qubit"))
            arrays, times = nested("optimizer", run.checkpoint() or {}), run.storage_times()
            for goal in goals:
                gaps = np.abs(np.log(np.divide(times, goal.seconds or 1)))
                found._take(run.at(int(gaps.argmin())), times[gaps.argmin()], goal, plan, merit)
            if "memory" in arrays:
                found.arrays["weights"] = arrays["weights"]
            if not plan.storage_time:
                found.arrays["first"] = _first_generation(plan, run, arrays)
        return found

    def _take(
        self, run: RunReader, time: float, goal: Goal, plan: Plan, merit: FigureOfMerit
    ) -> None:
        then, now = run.timing(), merit.timing

        def moved(member: Member | None) -> Member | None:
            """To today's storage time and grid."""
            if member is None or goal.given:
                same = (run.space, run.cycles, then) == (plan.space, plan.cycles, now)
                plays = member and (member.space == plan.space or merit.plays(member.space))
                return goal.filled(member) if member and same and plays else None
            space = member.space
            slot = then.slot_of(space) if then and then.in_seconds else None
            stretch = now.in_slots(slot) if now and slot else space.stretch
            place = goal.places.near(float(stretch), space.gates, space.length, space.mirror)
            if place is None or place.space.length != space.length:
                return None
            return replace(member, space=place.space, cycles=place.cycles)

        rows = [run.space.parse(leader.sequence).tolist() for leader in run.leaders()[:_LEADERS]]
        hints = [
            moved(run.rival()),
            *(moved(Member("", run.space, tuple(r), run.cycles)) for r in rows),
        ]
        for row in run.families()[:_RIVALS]:
            if now and row.slot:
                nearby = goal.catalogue.at(now.in_slots(row.slot), row.family)
                hints += [m for m in nearby if m.space.format(m.indices) == row.sequence]
        named = plan.baselines
        wanted = [m for m in hints if m and (not m.family or named is None or m.family in named)]
        played, pick = moved(run.pick()), run.recommended()
        if played and named is not None and played.family not in named:
            played = replace(played, family="")
        self.played.append(played)
        self.hints.append(list(dict.fromkeys(filter(None, [played, *wanted]))))
        facts = {key: getattr(pick, key, None) for key in ("score", "error", "family")}
        self.before.append(facts | {"storage_time": time if then else None} if pick else None)

    def facts(self) -> list[Any]:
        played = [member and member_to_json(member) for member in self.played]
        hints = [list(map(member_to_json, own)) for own in self.hints]
        return [played, hints, self.before, self.directory]

    @classmethod
    def restored(cls, facts: list[Any], arrays: dict[str, Any]) -> Earlier:
        played = [member and member_from_json(member) for member in facts[0]]
        hints = [list(map(member_from_json, own)) for own in facts[1]]
        return cls(played, hints, facts[2], facts[3], None, arrays)


def _first_generation(plan: Plan, run: RunReader, arrays: dict[str, Any]) -> Integers:
    """That run's best sequences, and samples from its model."""
    space: SequenceSpace = plan.space
    source, settings = run.space, run.plan().settings
    if (
        not arrays or arrays["training/indices"].shape[1] != source.free
    ):  # Its fitted qubit proposed.
        rows = [source.parse(leader.sequence) for leader in run.leaders()]
        return carried(np.reshape(rows, (-1, source.free)).astype(np.uint8), source, space)
    optimizer = build_optimizer(settings, space, plan.seed)
    optimizer.restore(arrays)
    samples = optimizer.sample(plan.settings.first_size)
    if source != space and not isinstance(settings, LstmSettings):  # The paper's transfer.
        return samples
    best = carried(optimizer.training.indices[: len(samples) // 2], source, space)
    return np.concatenate([best if source == space else best[: len(best) // 2], samples])
