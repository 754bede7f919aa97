"""Which rounds a search makes, and the share of the budget that each gets."""

from __future__ import annotations

from typing import Literal

from labdd._strategies.base import Allowance

Stage = Literal["pilot", "explore", "refine", "race", "confirm", "process"]
SEARCHING: tuple[Stage, ...] = ("pilot", "explore", "refine")

ROUNDS = 12
"""With a fitted qubit, more rounds than this gain nothing."""
RETUNE_ROUNDS = 6
MOST_ROUNDS = 19
"""Where the LSTM must learn without one. The process matrix may take one more."""
SHARES: dict[Stage, float] = {
    "pilot": 0.06,  # Enough to see how long a random sequence keeps the state.
    "explore": 0.24,  # The fit needs about a thousand brief scores.
    "refine": 0.35,
    "race": 0.13,
    "confirm": 0.22,  # It tells a score from one that is half as large again.
    "process": 0.01,  # It gets what the confirmation has set aside.
}
ENDING = 0.2
"""The share that is kept for racing and confirming, where generations take their own size."""


def outline(rounds: int, *, explores: bool) -> list[Stage]:
    """A lone round only searches. The stages that help least are the first to go."""
    confirm = int(rounds >= 2)
    races = sum(rounds >= enough for enough in (4, 9, 16))
    pilot = int(rounds >= (6 if explores else 3))
    explore = sum(rounds >= enough for enough in (2, 8)) * explores
    counts = (pilot, explore, rounds - confirm - races - pilot - explore, races, confirm)
    return [stage for stage, count in zip(SHARES, counts, strict=False) for _ in range(count)]


class Schedule:
    """`ahead` is the rounds to come, each with its weight.

    If it is not `paced`, "refine" goes on for as many generations as the budget allows.
    """

    def __init__(
        self, ahead: list[tuple[Stage, float]], paced: bool, cut_short: bool = False
    ) -> None:
        self.ahead, self.paced, self.cut_short = ahead, paced, cut_short

    @classmethod
    def of(cls, stages: list[Stage], paced: bool) -> Schedule:
        return cls([(stage, SHARES[stage] / stages.count(stage)) for stage in stages], paced)

    @property
    def stage(self) -> Stage | None:
        return self.ahead[0][0] if self.ahead else None

    def count(self, *stages: Stage) -> int:
        return sum(stage in stages for stage, _ in self.ahead)

    def advance(self) -> None:
        if self.paced or self.stage != "refine":
            del self.ahead[0]

    def end_search(self, early: bool) -> None:
        self.ahead = [entry for entry in self.ahead if entry[0] not in SEARCHING]
        self.cut_short |= early

    def add(self, stage: Stage, count: int) -> None:
        """More rounds of a stage, which share its weight."""
        own = [weight for name, weight in self.ahead if name == stage]
        count += len(own)
        others = [entry for entry in self.ahead if entry[0] != stage]
        added = [(stage, (sum(own) or SHARES[stage] / 2) / count)] * count
        self.ahead = sorted(others + added, key=lambda entry: list(SHARES).index(entry[0]))

    def fit_into(self, rounds: float) -> None:
        """Drop what a limit on the rounds leaves no room for."""
        if not self.paced and self.stage in SEARCHING and rounds <= self.count("race", "confirm"):
            self.end_search(early=False)
        for stage in ("process", "refine", "explore", "pilot", "race", "confirm"):
            while len(self.ahead) > rounds and self.count(stage):
                self.ahead.remove(next(entry for entry in self.ahead if entry[0] == stage))

    def allowance(self, left: Allowance, kept: Allowance, confirming: float) -> Allowance:
        """For the next round. The ending needs `kept`, and the confirmation has that weight."""
        weights = [confirming if stage == "confirm" else weight for stage, weight in self.ahead]
        own = left.times(weights[0] / sum(weights))
        if self.stage not in SEARCHING:
            return own
        if not self.paced and self.stage == "refine":
            return left.less(kept)
        # The ending needs few evaluations, whatever its share of the shots.
        searching = weights[0] / sum(weights[: self.count(*SEARCHING)])
        return own._replace(evaluations=left.less(kept).evaluations * searching)

    @property
    def weight(self) -> float:
        return sum(weight for _, weight in self.ahead)
