"""Where to measure a decay next, given what has been read of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from labdd._coherence.decay import Curve, first_crossing
from labdd._coherence.points import Point, across
from labdd._coherence.trains import Train

# In units of the rough decay time. The tails are there to catch revivals.
_BODY = (0.08, 0.18, 0.3, 0.43, 0.56, 0.7, 0.85, 1, 1.17, 1.4, 1.7, 2.1)
_TAIL = (2.6, 3.3, 4.2)
_LONG_TAIL = (2.6, 3.3, *range(4, 13))
_DEPTHS = (0.45, 0.7, 1, 1.3, 1.7)  # The exponents at which a point says most about 1/e.


@dataclass(frozen=True, eq=False)
class Series:
    """One sequence at many durations. `at` gives the playable train nearest to one."""

    name: str
    pulses: int | None
    """None where the cycle is repeated, and not stretched."""
    at: Callable[[float], Train | None]
    read: Callable[[Iterable[Point]], Curve] = across
    family: str | None = None
    """The name that its trains carry, if it shares them with another series."""

    def points(self, points: Sequence[Point]) -> list[Point]:
        return [
            point
            for point in points
            if point.train.name == (self.family or self.name)
            and self.pulses in (None, point.train.pulses)
        ]

    def curve(self, points: Sequence[Point]) -> Curve:
        return self.read(self.points(points))

    def rough(self, points: Sequence[Point]) -> float | None:
        return first_crossing(self.curve(points))

    def trains(self, durations: Iterable[float]) -> list[Train]:
        return list(dict.fromkeys(train for t in durations if (train := self.at(t))))

    def scouts(
        self, points: Sequence[Point], start: float, limit: float, is_new: Callable[[Train], bool]
    ) -> list[Train]:
        """Step outward until the decay is bracketed. No shot outlasts it by more than 27 times."""
        times, rough = self.curve(points).times, self.rough(points)
        steps = 3.0 ** np.arange(1, 4)
        if not len(times):
            first = self.at(start)
            return self.trains(np.minimum((first.duration if first else start) * steps / 3, limit))
        if rough is None:
            further = self.trains(np.minimum(times[-1] * steps, limit)) if times[-1] < limit else []
            # If the backend has refused them all, it may yet take a smaller step.
            refused = further and not any(map(is_new, further))
            return self.trains([min(1.7 * times[-1], limit)]) if refused else further
        return self.trains(times[0] / steps) if rough <= times[0] else []

    def body(self, points: Sequence[Point]) -> list[tuple[Train, float]]:
        """The whole curve, and how much each point is worth."""
        rough = self.rough(points)
        if rough is None:
            return []
        tail = () if self.read is not across else _TAIL if (self.pulses or 0) > 1 else _LONG_TAIL
        late = [(train, 0.4) for train in self.trains(rough * np.array(tail))]
        return [(train, 1.0) for train in self.trains(rough * np.array(_BODY))] + late

    def around(self, time: float, exponent: float) -> list[Train]:
        return self.trains(time * np.array(_DEPTHS) ** (1 / max(exponent, 0.7)))
