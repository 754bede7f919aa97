"""The measurement in at most ten rounds: each is planned from all that came before it."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._record.reader import RunReader
from labdd._strategies.base import Allowance, Measured, Request, Strategy
from labdd._strategies.coherence.analysis import findings
from labdd._strategies.coherence.changes import steady
from labdd._strategies.coherence.decay import highest_return
from labdd._strategies.coherence.planning import LEAST_SHOTS, require
from labdd._strategies.coherence.points import Readings, Sample
from labdd._strategies.coherence.schedule import Schedule, Wanted
from labdd._strategies.coherence.sharing import Purse, with_references
from labdd._strategies.coherence.tones import Tones
from labdd._strategies.coherence.trains import Trains
from labdd._study.plan import Plan

_ROUNDS, _DAY = 10, 86_400
# What follows the scouts, and the stage that a watcher sees. Short of rounds, the spare ones go.
_STEPS = {"decays": "measuring the decays"}
_STEPS |= dict.fromkeys(("tones", "retune", "retune again"), "measuring the spectrum")
_STEPS |= dict.fromkeys(("refine", "refine again"), "refining")
_SPARE = ("retune again", "refine again", "retune")


@dataclass
class _Choices:
    """What the record's process matrices do not tell."""

    done: list[str] = field(default_factory=list)
    doing: list[str] = field(default_factory=list)
    asked: list[tuple[float, int]] = field(default_factory=list)  # Durations and pulses.
    rungs: int = 0
    max_pulses: int = 0
    tones: list[float] = field(default_factory=list)
    reach: list[float] | None = None  # The longest shot and the most pulses, if refused.
    earlier_rounds: int = 0
    limits: str = ""


class CoherenceStrategy(Strategy):
    def __init__(self, plan: Plan, merit: FigureOfMerit) -> None:
        super().__init__(plan, merit)
        require(merit, is_open=True)
        assert plan.coherence and merit.timing
        self._own = own = plan.coherence
        self._reach = [own.longest, own.max_pulses or math.inf]
        self._trains = Trains(merit.plays, merit.timing, *self._reach)
        self._schedule, self._choices = Schedule(own, self._trains), _Choices()
        self._samples: list[Sample] = []
        self._finishing = False
        self._note_down([])

    def ask(self, left: Allowance) -> list[Request]:
        choices = self._choices
        if choices.limits != (limits := self.plan.stop.model_dump_json()):  # It was given more.
            choices.done = [step for step in choices.done if not step.startswith("refine")]
            choices.earlier_rounds = max(choices.earlier_rounds, self.spent.rounds + 2 - _ROUNDS)
            choices.limits = limits
        rounds = min(_ROUNDS + choices.earlier_rounds - self.spent.rounds, left.rounds)
        purse = Purse(self.cost, left, self._readings, self._schedule)
        longest, self._trains.pulses = choices.reach or self._reach
        self._trains.longest = min(longest, purse.longest)
        while rounds > 0 and not self._finishing and not set(_STEPS) <= set(choices.done):
            if wanted := self._wanted(int(rounds), purse):
                trains = with_references(wanted, self._schedule)
                if requests := purse.spend(trains, last="refine again" in choices.doing):
                    choices.asked = [(train.duration, train.pulses) for train, _ in trains]
                    stage = _STEPS.get([*choices.doing, ""][0], "finding the time scales")
                    self.publish(phase=stage)
                    return requests
            choices.done += choices.doing or ["scouts"]
        self._report(final=True)
        return []

    def _wanted(self, rounds: int, purse: Purse) -> Wanted:
        schedule, choices = self._schedule, self._choices
        taken = self.spent.rounds - choices.earlier_rounds
        scouting = max((taken + rounds - 2) // 2, 2) - taken if rounds > 1 else 0
        # The families start from the echo's time, so they wait for it while they can.
        waiting = scouting > 1 and not schedule.hahn.rough(schedule.points) and schedule.scouts(1)
        if not choices.rungs and self._samples and not waiting:
            self._choose_ladder(purse)
        wanted, choices.doing = schedule.scouts(purse.worth if self._samples else 1), []
        if wanted and scouting > 0 and not choices.done:
            return wanted
        steps = [step for step in _STEPS if step not in choices.done]
        for spare in _SPARE:
            steps = [step for step in steps if step != spare or len(steps) <= rounds]
        now = steps[: max(len(steps) - rounds, 0) + 1]
        # The last step stands for all that were dropped.
        choices.doing = now if now != steps else [s for s in _STEPS if s not in choices.done]
        for step in now:
            if step == "decays":
                wanted += schedule.decays(0.2)
            elif step == "tones":
                schedule.choose_tones(purse.worth, choices.max_pulses)
                choices.tones = schedule.tones.spacings
                wanted += schedule.first_tones(0.1)
            elif step.startswith("retune"):
                wanted += schedule.retuned(0.06)
            else:
                wanted += schedule.refined(1 / len(steps), purse.worth, self._change is not None)
        return wanted

    def _choose_ladder(self, purse: Purse) -> None:
        """Long trains come with a large budget: a small one asks for a quick look."""
        choices, worth = self._choices, purse.worth / len(self._own.families)
        choices.rungs = min(max(int(math.log2(worth / 28_000 + 1)), 4), 8)
        affordable = 2 ** int(math.log2(purse.shots / 930 + 1))
        choices.max_pulses = self._own.max_pulses or min(max(affordable, 64), 4096)
        self._schedule.build_ladder(choices.rungs, choices.max_pulses)
        if purse.worth < min(2 * LEAST_SHOTS, purse.shots / 10):
            self.say(
                "warning",
                f"It takes {purse.shots / purse.worth:,.0f} of this readout's shots to match one "
                f"perfect one. The times need about {10 * LEAST_SHOTS / purse.worth:,.0f} times "
                "this budget.",
            )
        if not self.plan.stop.qubit_time and (days := purse.seconds / _DAY) > 1:
            self.say(
                "warning",
                f"The qubit lasts so long that these shots will take {days:.1f} days or more. "
                "Fewer shots give a quicker look.",
            )

    def tell(self, measured: list[Measured]) -> None:
        self._note_down(measured)
        self._choices.done += self._choices.doing
        if self._choices.doing in (["decays"], ["tones"], ["refine"]):
            self._report()

    def refused(self, error: InputError, measured: list[Measured]) -> None:
        """`plays` knows nothing of cycles, so a backend can refuse a long train only when asked."""
        self._note_down(measured)
        rest = self._choices.asked[len(measured) :]
        played = [(s.train.duration, s.train.pulses) for s in self._samples] or [min(rest)]
        known = [max(column) or 1 for column in zip(*played, strict=True)]
        # A backend that queues a round refuses it as a whole.
        excess, kind, size = max(
            (one[k] / known[k], k, one[k])
            for one in rest[: 1 if measured else None]
            for k in (0, 1)
        )
        if excess <= 1:
            raise error
        if self._choices.reach is None:
            self.say("warning", f"The longest shots are left out. {error}")
        self._choices.reach = reach = list(self._choices.reach or self._reach)
        reach[kind] = size / (math.sqrt(excess) if excess > 2 else excess)  # Halve the gap.

    def state(self) -> dict[str, Any]:
        return {"choices": json.dumps(asdict(self._choices))}

    def restore(self, run: RunReader, state: dict[str, Any], batches: int) -> None:
        for _, batch in zip(range(batches), run.batches(), strict=False):
            if (chi := run.process(batch.first)) is not None and batch.shots:
                name, row = batch.families[0] or "", batch.indices[0].tolist()
                train = self._trains.recorded(name, batch.space, row, batch.cycles)
                self._samples.append(Sample.of(train, batch.shots, chi))
        self._note_down([])
        stored = state.get("choices")
        self._choices = choices = _Choices(**json.loads(str(stored))) if stored else self._old(run)
        self._schedule.build_ladder(choices.rungs, choices.max_pulses)
        self._schedule.tones = Tones(self._trains, choices.tones, choices.max_pulses)

    def _old(self, run: RunReader) -> _Choices:
        """A run of format 2 shows its choices in its findings, once it has any."""
        choices, found = _Choices(earlier_rounds=self.spent.rounds), run.findings()
        if found and found.times:
            choices.rungs = max(
                [row.name for row in found.times].count(n) for n in self._own.families
            )
            choices.max_pulses = max(sample.train.pulses for sample in self._samples)
            choices.tones = [0.5 / row.frequency for row in found.spectrum]
            choices.done = list(_STEPS)[: 4 if found.spectrum else 1]
        return choices

    def finish(self) -> None:
        self._finishing = True

    def _note_down(self, measured: list[Measured]) -> None:
        for (_, space, indices, cycles, shots, names, _), _, chi in measured:
            assert names and names[0] and shots and chi is not None
            train = self._trains.recorded(names[0], space, indices[0].tolist(), cycles)
            self._samples.append(Sample.of(train, shots, chi[0]))
        self._readings = Readings(self._samples, range(len(self._samples)))
        self._schedule.points = self._readings.points
        self._kept, self._change = steady(self._samples, self._readings)

    def _report(self, *, final: bool = False) -> None:
        points, change = self._kept.points, self._change
        caveat = change.in_words(self._samples, self._kept, self.spent.shots) if change else ""
        found = replace(findings(self._schedule, points, self._trains.timing), caveat=caveat)
        self.publish(findings=found.to_json())
        if not final:
            return
        self.publish(phase="done")
        if caveat:
            self.say("warning", caveat)
        if highest_return(self._schedule.hahn.curve(points)):
            self.say(
                "warning",
                "The echo revives. If nuclear spins are the cause, the noise is not Gaussian, and "
                "the spectrum shows only where they act.",
            )
        if self._kept.contrast != 1:
            self.say(
                "warning",
                f"With no wait, the backend reads a Bloch vector {self._kept.contrast:.2f} long. "
                "That is put down to preparation and readout, and every length is divided by it.",
            )
