"""Saving what a search knows, and knowing it again from its record."""

from __future__ import annotations

from itertools import groupby, takewhile
from typing import Any

import numpy as np

from labdd._backend.merit import Scores
from labdd._proposers.base import nested, prefixed
from labdd._record.reader import RunReader
from labdd._sequences.places import Place
from labdd._strategies.base import Measured, Request
from labdd._strategies.search.drift import References
from labdd._strategies.search.earlier import Earlier
from labdd._strategies.search.knowledge import Knowledge
from labdd._strategies.search.learning import Learner


def saved(known: Knowledge) -> tuple[dict[str, Any], dict[str, Any]]:
    """Facts for JSON, and arrays. The scores themselves are in the record."""
    facts = {
        "learner": known.learner and known.learner.facts(),
        "model": known.model.state(),
        "references": known.references.state(),
        "changes": known.readings.changes,
        "earlier": known.earlier.facts(),
    }
    arrays = known.learner.arrays() if known.learner else {}
    return facts, arrays | prefixed("earlier", known.earlier.arrays)


def restore(known: Knowledge, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    known.readings.changes = facts["changes"]
    known.references = References(known.readings, facts["references"])
    known.earlier = Earlier.restored(facts["earlier"], nested("earlier", arrays))
    known.model.restore(facts["model"])
    if facts["learner"]:
        known.learner = Learner.restored(known.plan, facts["learner"], arrays)


def restore_older(known: Knowledge, run: RunReader) -> None:
    """Of an older format's checkpoint, only the optimiser is of use."""
    if arrays := nested("optimizer", run.checkpoint() or {}):
        known.learner = Learner(known.plan, Place(run.space, run.cycles), born=0)
        known.learner.optimizer.restore(arrays)


def replay(known: Knowledge, run: RunReader, batches: int, rounds: int) -> None:
    """Take in the run's first `batches` again. They end so many `rounds` of this search's.

    What an older format measured counts as one round, before the first.
    """
    history = list(takewhile(lambda batch: batch.totals.batches <= batches, run.batches()))
    before = history[-1].totals.rounds - rounds if history else 0
    for number, own in groupby(history, lambda batch: max(batch.totals.rounds - before, 0)):
        measured = [
            Measured(
                Request(b.role, b.space, b.indices, b.cycles, b.shots, b.families),
                Scores(b.scores, b.errors),
                np.zeros((1, 4, 4), complex) if b.role == "process" else None,
            )
            for b in own
        ]
        known.take_in(measured, number, test=False)
    known.model.forget(known.readings.since)
