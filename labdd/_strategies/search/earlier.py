"""Retuning: what an earlier run passes on. None of its scores is trusted."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from labdd._base.arrays import Integers
from labdd._proposers.base import Optimizer, nested
from labdd._record.reader import RunReader, run_directory
from labdd._sequences.families import Member, member_from_json
from labdd._sequences.places import Place, carried
from labdd._sequences.space import SequenceSpace
from labdd._strategies.search.modelling import stored_qubit
from labdd._strategies.search.shared import Shared

_RIVALS = 12


class Earlier:
    """Its space, leaders, best families and models, moved to today's storage time and grid."""

    def __init__(self, shared: Shared, run: RunReader) -> None:
        self._places, self._space = shared.places, run.space
        self._arrays = arrays = run.checkpoint() or {}
        then, now = run.timing(), shared.meter.merit.timing
        self._scale = then.slot / now.slot if then and now and then.in_seconds else 1.0
        self.place = self._today(run.space)
        ranked = json.loads(str(arrays["survey"]))[0] if arrays else []
        moved = (self._moved(member_from_json(member)) for member in ranked[:_RIVALS])
        wanted = shared.plan.baselines
        self.rivals = [m for m in moved if m and (wanted is None or m.family in wanted)]
        self.recommended = self._moved(run.pick())
        self.qubit = stored_qubit(nested("qubit", arrays))

    @classmethod
    def of(cls, shared: Shared) -> Earlier | None:
        start = shared.plan.optimizer.start
        if not (shared.plan.storage_time and isinstance(start, Path)):
            return None
        with RunReader(run_directory(start)) as run:
            earlier = cls(shared, run)
            _note(shared, run)
        shared.modelling.qubit = earlier.qubit
        return earlier

    def leaders(self, space: SequenceSpace) -> Integers:
        rows = self._arrays.get("leaders/indices", np.zeros((0, self._space.free), np.uint8))
        return carried(rows, self._space, space)

    def teach(self, optimizer: Optimizer) -> None:
        if optimizer.space.gates == self._space.gates:
            optimizer.inherit(nested("optimizer", self._arrays))

    def _today(self, space: SequenceSpace) -> Place | None:
        stretch = float(space.stretch) * self._scale
        return self._places.near(stretch, space.gates, space.length, space.mirror)

    def _moved(self, member: Member | None) -> Member | None:
        place = member and self._today(member.space)
        if not (member and place) or place.space.length != member.space.length:
            return None
        return replace(member, space=place.space, cycles=place.cycles)


def recalled(shared: Shared) -> Member | None:
    """In a given space: the earlier run's recommendation, if that run had this same problem."""
    plan, merit = shared.plan, shared.meter.merit
    if not isinstance(plan.optimizer.start, Path):
        return None
    with RunReader(run_directory(plan.optimizer.start)) as run:
        same = (run.space, run.cycles, run.timing()) == (plan.space, plan.cycles, merit.timing)
        if not (same and (pick := run.pick())):
            return None
        if pick.space != plan.space and not merit.plays(pick.space):
            return None
        _note(shared, run)
    return pick


def _note(shared: Shared, run: RunReader) -> None:
    pick = run.recommended()
    before = pick and {"score": pick.score, "error": pick.error, "family": pick.family}
    shared.record.set(earlier={"directory": str(run.directory), "before": before})
