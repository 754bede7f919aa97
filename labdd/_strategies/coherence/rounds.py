"""Sharing out the shots among a round of trains, and keeping what was read."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from labdd._backend.merit import FigureOfMerit
from labdd._base.errors import InputError
from labdd._strategies.coherence.points import Point, Samples, contrast
from labdd._strategies.coherence.trains import Train
from labdd._strategies.search.meter import Meter, Request, shot_cost
from labdd._study.sections import MAX_SHOTS

Wanted = tuple[Train, float]
"""A train, and its weight in a round."""
FEWEST = 16
"""Shots for each setting."""
_IDEAL = 0.75  # The variance with a perfect readout, and one shot for each of 12 settings.


def cost(merit: FigureOfMerit, shots: int) -> int:
    """Of one process matrix."""
    return 2 * shot_cost(merit, 1, shots)


class Rounds:
    def __init__(self, meter: Meter, finish: bool) -> None:
        """With `finish` it takes no more shots, and gives only what the record holds."""
        self._meter, self._finish = meter, finish
        self._samples = Samples()
        self._asked: set[Train] = set()
        self._refused: list[int] = meter.record.meta("refused", [])
        self._requests, self._fewest = 0, FEWEST
        self.points: list[Point] = []
        self.contrast = 1.0
        self.noisiness = 1.0
        """How many of this backend's shots are worth one with a perfect readout."""

    def is_new(self, train: Train) -> bool:
        return train not in self._asked

    def measure(self, wanted: Sequence[Wanted], shots: float, budget: int) -> None:
        """Spend about `shots`, and never take the run beyond `budget`."""
        merit, left = self._meter.merit, budget - self._meter.spent.shots
        # A provider takes batches in one job only if their shots are equal, so keep to a few sizes.
        top = max((weight for _, weight in wanted), default=1)
        weights = [2.0 ** round(math.log2(weight / top)) for _, weight in wanted]
        each, waiting = min(shots, left) / (sum(weights) or 1), {}
        for (train, _), weight in zip(wanted, weights, strict=True):
            count = bisect_right(range(1, MAX_SHOTS), each * weight, key=lambda n: cost(merit, n))
            # Round counts let a resumed run ask for the same, even if a fit's last digits differ.
            count = max(count - count % 10 ** max(len(str(count)) - 3, 0), self._fewest)
            self._asked.add(train)
            self._requests += 1
            if cost(merit, count) <= left:
                left -= cost(merit, count)
                waiting[self._requests] = train, count
        self._take(waiting)
        points = self._samples.points()
        self.contrast = contrast(points)
        self.points = [point.over(self.contrast) for point in points]
        variance = self._samples.noise().variance / self.contrast**2
        self.noisiness = max(variance / _IDEAL * cost(merit, 1000) / 12_000, 1.0)
        self._fewest = max(round(5 * variance / _IDEAL), FEWEST)  # Or a calibration would fail.

    def _take(self, waiting: dict[int, tuple[Train, int]]) -> None:
        meter, record = self._meter, self._meter.record
        while asked := [(k, *one) for k, one in waiting.items() if k not in self._refused]:
            before, refusal = meter.spent.evaluations, None
            if self._finish:
                asked = asked[: record.totals().evaluations - before]
            requests = [
                Request(train.space, np.array([train.indices]), train.cycles, shots, [train.name])
                for _, train, shots in asked
            ]
            try:
                found = [chi for (chi,) in meter.processes("coherence", requests)]
            except InputError as error:
                done = range(before + 1, meter.spent.evaluations + 1)
                found, refusal = (
                    [chi for k in done if (chi := record.process(k)) is not None],
                    error,
                )
            for (number, train, shots), chi in zip(asked, found, strict=False):
                self._samples.add(train, shots, chi)
                del waiting[number]
            if refusal is None:
                return
            self._blame({k: train for k, train, _ in asked[len(found) :]}, refusal)

    def _blame(self, trains: dict[int, Train], refusal: InputError) -> None:
        """`plays` knows nothing of cycles, so a backend can refuse a long train only when asked."""
        pulses = max((train.pulses for train in self._samples), default=math.inf)
        duration = max((train.duration for train in self._samples), default=math.inf)
        beyond = [k for k, t in trains.items() if t.pulses > pulses or t.duration > duration]
        if not beyond:
            raise refusal
        # A backend that queues a round refuses it as a whole.
        first = beyond[0] == next(iter(trains))
        number = beyond[0] if first else max(beyond, key=lambda k: trains[k].duration)
        self._refused.append(number)
        self._meter.record.set(refused=self._refused)
        if len(self._refused) == 1:
            self._meter.record.warn_once(f"The longest shots are left out. {refusal}")
