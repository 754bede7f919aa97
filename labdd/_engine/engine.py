"""The one loop. It measures what a strategy asks for, within the budget, and records it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing

from labdd._backend.merit import BadScores, FigureOfMerit, Scores
from labdd._backend.rounds import measure_round
from labdd._base.arrays import Complexes
from labdd._base.errors import BackendError, InputError
from labdd._engine.context import Attendant
from labdd._engine.round import Piece, Round
from labdd._record.rows import Totals
from labdd._record.writer import Record
from labdd._strategies.base import Allowance, News, Request, Strategy


class Engine:
    """A round is stored before it is measured, so a resumed run finishes that very round."""

    def __init__(self, strategy: Strategy, record: Record, attendant: Attendant) -> None:
        self._strategy, self._record, self._attendant = strategy, record, attendant
        self._merit: FigureOfMerit = strategy.merit
        self._recorded = record.totals()
        self._started = time.monotonic() - self._recorded.seconds

    def run(self, *, reopen: bool = False, finish: bool = False) -> None:
        """`reopen` lets a run that was concluding go on, and `finish` concludes one now."""
        strategy = self._strategy
        self._catch_up(finish)
        if reopen:
            strategy.reopen()
        while requests := self._ask():
            self._measure(self._planned(requests))
        self._record.save_checkpoint(strategy.state(), round=None, reopen=False)

    def _catch_up(self, finish: bool) -> None:
        record, strategy = self._record, self._strategy
        state = record.checkpoint() or {}
        under_way = Round.restored(record, state)
        if state or self._recorded.batches:
            history = under_way.after if under_way else self._recorded.batches
            strategy.spent = self._spent()
            strategy.restore(record, state if record.has_round() else {}, history)
        wanted = strategy.finish() if finish else True
        if under_way and (wanted or self._attendant.tickets()):  # A ticket is a job already paid.
            self._measure(under_way)
        elif under_way:
            self._tell(under_way)

    def _spent(self) -> Totals:
        seconds = time.monotonic() - self._started - self._attendant.paused
        return self._record.totals()._replace(seconds=seconds)

    def _ask(self) -> list[Request]:
        strategy = self._strategy
        strategy.spent = self._spent()
        requests = strategy.ask(Allowance.of(strategy.plan, strategy.spent))
        self._write_news()
        return [request for request in requests if len(request.indices)]

    def _planned(self, requests: Sequence[Request]) -> Round:
        strategy, spent = self._strategy, self._spent()
        planned = Round.of(requests, self._merit, strategy.plan.seed, spent, strategy.generation)
        if not Allowance.of(strategy.plan, spent).covers(planned.cost):
            raise BackendError("The next round would overrun the budget. Resume with a larger one.")
        arrays, facts = planned.stored()
        self._record.save_checkpoint(strategy.state() | arrays, round=facts, reopen=False)
        return planned

    def _measure(self, planned: Round) -> None:
        try:
            while waiting := planned.waiting():
                self._attendant.attend()
                self._play(planned, waiting)
        except InputError as error:
            self._strategy.refused(error, planned.measured())
            self._write_news()
        else:
            self._tell(planned)

    def _play(self, planned: Round, waiting: list[Piece]) -> None:
        """Until the round ends, or the user wants a pause."""
        batches = [piece.rest() for piece in waiting]
        with closing(measure_round(self._merit, batches, planned.tomography)) as results:
            for piece in waiting:
                try:
                    self._add(planned, piece, *next(results))
                except BadScores as bad:
                    if bad.good.any():
                        self._add(planned, piece, bad.scores, None, bad)
                    raise
                if piece is not waiting[-1] and self._attendant.interrupts():
                    return
            next(results, None)  # The backend may tidy up after its last scores.

    def _add(
        self,
        planned: Round,
        piece: Piece,
        scores: Scores,
        chi: Complexes | None,
        bad: BadScores | None = None,
    ) -> None:
        """Of a batch with `bad` scores the good ones are kept, and only the rest is asked again."""
        spent, (shots, seconds) = self._spent(), piece.unpaid()
        batch, scores, families = piece.fill(scores, chi, bad.good if bad else None)
        totals = Totals(
            *(spent.batches + 1, spent.evaluations + len(batch), spent.shots + shots),
            *(spent.seconds, planned.number, spent.qubit_time + seconds),
        )
        self._record.add_batch(
            batch,
            scores,
            role=planned.requests[piece.request].role,
            generation=planned.generation,
            totals=totals,
            families=families,
            chi=chi,
        )

    def _tell(self, planned: Round) -> None:
        self._attendant.show()
        self._strategy.spent = self._spent()
        self._strategy.tell(planned.measured())
        self._write_news()

    def _write_news(self) -> None:
        news, self._strategy.news = self._strategy.news, News()
        self._record.publish(news.meta, news.events, news.generations)
        self._attendant.show()
