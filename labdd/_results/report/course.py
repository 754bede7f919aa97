"""How good the thing to play was, as the run went, for the report and the panel alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labdd._base.arrays import Floats
from labdd._record.reader import Outcome, RunReader
from labdd._record.rows import Family, Generation, Standing, Totals
from labdd._results.report.scores import Value, score_text
from labdd._results.report.series import History

LIMITS = "A triangle is an upper limit, for a score that shot noise hides."
_PLACE = ("evaluations", "shots", "seconds")
_STEP = ("round", *_PLACE, "score", "error", "family_score", "family_error", "measured")


class Progress:
    """A run's standings and generations. Reading them costs the same however long the run."""

    def __init__(self) -> None:
        self.rounds: list[Standing] = []
        self.standings = History(_STEP)
        self.generations = History(("round", *Generation._fields[1:]))
        self._survey: Totals | None = None

    def catch_up(self, run: RunReader) -> None:
        if (rows := run.standings()) != self.rounds:  # A long run thins them, so they stay few.
            self.rounds, self.standings = rows, History(_STEP)
            self.standings.extend([[getattr(row, name) for name in _STEP] for row in rows])
        self.generations.extend(run.generations(self.generations.last("round", -1)))
        if not len(self.standings) and not self._survey and run.outcome().baseline:
            self._survey = max((b.totals for b in run.batches(role="baseline")), default=None)

    def optimiser_leads(self, proposed: bool) -> bool:
        """Whether it, and not the fitted model, proposed in at least half of the generations.

        `proposed` says whether it ever did. Only a network has a loss by which to count.
        """
        trained = np.isfinite(self.generations["loss"])
        return proposed and bool(not trained.any() or trained.mean() >= 0.5)

    def course(self, outcome: Outcome, families: list[Family], end: Totals | None) -> History:
        """Rows of `_STEP`. `end` is the run's totals, once it has its verdict.

        A run with no standings recommended its best exact score, or the best family until then.
        """
        if len(self.standings):
            return self.standings
        steps, searched = History(_STEP), self.generations
        best = families[0] if families else None
        family = (best.score, best.error) if best else (np.nan, np.nan)
        if best and self._survey:
            steps.extend([(0, *_place(self._survey), *family, *family, not best.error)])
        if outcome.confirmed and len(searched) and not searched["best_error"].any():
            places = [searched[name] for name in ("round", *_PLACE)]
            columns: tuple[ArrayLike, ...] = (
                *places,
                np.fmin(searched["best"], family[0]),
                0,
                *family,
                True,
            )
            steps.extend(np.column_stack(np.broadcast_arrays(*columns)))
        if end and (pick := outcome.best if outcome.winner_stands else outcome.baseline):
            if rival := outcome.baseline:
                family = (rival.score, rival.error)
            last = searched.last("round", 0) + 1
            steps.extend([(last, *_place(end), pick.score, pick.error, *family, True)])
        return steps


class Bars(NamedTuple):
    """Scores as they are drawn. Where `limit` is true, `score` is an upper limit."""

    score: Floats
    low: Floats
    high: Floats
    limit: np.ndarray


def setback(steps: History) -> str:
    """Why the line of what to play goes back to the family at its end, if it does."""
    ahead = steps["score"] < steps["family_score"]
    if len(steps) > 1 and steps["measured"][-1] and ahead[-2] and not ahead[-1]:
        return "Fresh shots did not confirm the search's lead."
    return ""


def is_infidelity(label: str) -> bool:
    """Whether a true score cannot be negative."""
    return "infidelity" in label.lower()


def bars(scores: Floats, errors: Floats, label: str) -> Bars:
    """An infidelity that is not told from zero is shown as a limit: two errors above it."""
    limit = (scores <= errors) & (errors > 0) & is_infidelity(label)
    shown = np.where(limit, scores.clip(0) + 2 * errors, scores)
    reach = np.where(limit, 0, errors)
    return Bars(shown, shown - reach, shown + reach, limit)


def bar_text(scored: Value, label: str) -> str:
    """A score in words, as `bars` draws it."""
    shown = bars(np.array([scored.score]), np.array([scored.error]), label)
    return f"below {shown.score[0]:.2g}" if shown.limit[0] else score_text(scored)


def _place(totals: Totals) -> tuple[float, ...]:
    return tuple(getattr(totals, name) for name in _PLACE)
