"""Where a search stands in its schedule: the little that the record's batches do not tell."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from labdd._sequences.families import member_from_json, member_to_json
from labdd._strategies.search.confirm import Finalists
from labdd._strategies.search.schedule import Schedule


@dataclass
class Progress:
    """`finalists` and `standings` have one entry for each storage time."""

    schedule: Schedule
    rounds: int = 0
    learning: bool = False
    """Whether the round under way holds a generation of the learner's."""
    changed_in: int | None = None
    """The round in which the qubit last jumped."""
    caveats: list[str] = field(default_factory=list)
    standings: list[list[Any]] = field(default_factory=list)
    finalists: list[Finalists] = field(default_factory=list)
    process_shots: int | None = None

    def to_json(self) -> dict[str, Any]:
        finalists = [[m and member_to_json(m) for m in own] for own in self.finalists]
        return vars(self) | {"schedule": vars(self.schedule), "finalists": finalists}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Progress:
        finalists = [
            Finalists(*(m and member_from_json(m) for m in own)) for own in data["finalists"]
        ]
        parts: dict[str, Any] = {"schedule": Schedule(**data["schedule"]), "finalists": finalists}
        return cls(**data | parts)
