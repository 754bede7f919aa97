"""The best candidates that were measured for the whole storage time."""

from dataclasses import asdict
from typing import Any

from labdd._optimizers.training_set import TrainingSet
from labdd._record.reader import Outcome
from labdd._record.rows import Scored
from labdd._search.confirm import FINALISTS
from labdd._search.statistics import exact_verdict
from labdd._search.survey import Survey
from labdd._sequences.families import Member
from labdd._sequences.space import SequenceSpace


class Leaders(TrainingSet):
    def __init__(self, space: SequenceSpace, survey: Survey) -> None:
        super().__init__(2 * FINALISTS, space.free)
        self._space, self._survey = space, survey

    def bar(self) -> float:
        """The score that a candidate must come near to be worth the top rung."""
        return float(self.scores[-1]) if len(self) else self._survey.best_score(default=0.0)

    def finalists(self) -> list[Member]:
        return [Member("", self._space, tuple(row)) for row in self.indices[:FINALISTS].tolist()]

    def standings(self) -> dict[str, Any]:
        """The leaders, and the outcome if the run were to end now."""
        rows = zip(self.indices[:20], self.scores.tolist(), self.errors.tolist(), strict=False)
        top = [Scored(self._space.format(row), score, error) for row, score, error in rows]
        baseline, exact = self._survey.best(), not self._survey.noisy
        verdict = exact_verdict(top[0].score, baseline.score) if exact and baseline else None
        outcome = Outcome(top[0], baseline, verdict, confirmed=exact)
        return {"leaders": [asdict(leader) for leader in top], "outcome": asdict(outcome)}
