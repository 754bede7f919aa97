"""Where to measure a decay next, given what has been read of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from labdd._strategies.coherence.decay import LEVEL, Curve, first_crossing, highest_return
from labdd._strategies.coherence.points import Point, across
from labdd._strategies.coherence.trains import Train

_FIRST_STEPS = 4.0 ** np.arange(8)  # From a 20 ns pulse to 300 µs, about one shot's reset.
_STEPS = 3.0 ** np.arange(1, 5)  # Three more rounds then reach 100 s.
# In units of the rough decay time. The tails are there to catch revivals.
_BODY = (0.08, 0.18, 0.3, 0.43, 0.56, 0.7, 0.85, 1, 1.17, 1.4, 1.7, 2.1)
_TAIL = (2.6, 3.3, 4.2)
_LONG_TAILS: dict[int | None, tuple[float, ...]] = {
    0: (2.6, 3.3, *range(4, 13)),
    1: (2.6, 3.3, *range(4, 12), *np.arange(12, 33, 1.5)),
}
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

    def scouts(self, points: Sequence[Point], start: float, limit: float) -> list[Train]:
        """Step outward from `start`, or from the shortest train, until the decay is bracketed."""
        curve, rough = self.curve(points), self.rough(points)
        times = curve.times
        if not len(times):
            first = self.at(start)
            steps = _STEPS[:-1] / 3 if start else _FIRST_STEPS
            return self.trains(first.duration * steps) if first else []
        if rough is None and (curve.unblurred - curve.errors)[-2:].mean() < LEVEL:
            return self.trains(2 * times[-1] / _STEPS)  # Noise may hide a fall already passed.
        if rough is None:
            return self.trains(np.minimum(times[-1] * _STEPS, limit)) if times[-1] < limit else []
        return self.trains(times[0] / _STEPS) if rough <= times[0] else []

    def body(self, points: Sequence[Point]) -> list[tuple[Train, float]]:
        """The whole curve, and how much each point is worth."""
        rough = self.rough(points)
        if rough is None:
            # The fall may lie just within reach, behind a scout's noise.
            curve = self.curve(points)
            near = len(curve.times) and curve.values[-1] - 3 * curve.errors[-1] < LEVEL
            ends = self.trains(curve.times[-1] * np.linspace(0.2, 1, 9)) if near else []
            return [(train, 1.0) for train in ends]
        tail = _TAIL[:1] if self.read is not across else _LONG_TAILS.get(self.pulses, _TAIL)
        late = [(train, 0.4) for train in self.trains(rough * np.array(tail))]
        return [(train, 1.0) for train in self.trains(rough * np.array(_BODY))] + late

    def returns(self, points: Sequence[Point], others: Sequence[Series]) -> list[Train]:
        """Where this curve may come back from its fall, if it has not been seen to.

        A qubit revives at the same spacing whatever the number of pulses, and for about as long
        as it took to fall. So each curve looks where one with fewer pulses came back.
        """
        rough, pulses = self.rough(points), self.pulses
        if not (rough and pulses) or (highest_return(self.curve(points)) or 0) > rough:
            return []
        seen = [
            (other.pulses, time * pulses / other.pulses)
            for other in others
            if other.pulses and pulses / 16 <= other.pulses < pulses
            if (time := highest_return(other.curve(points)))
        ]
        _, time = max((one for one in seen if one[1] > 2 * rough), default=(0, 0))
        return self.trains(time + rough * np.arange(-1.6, 2, 0.8)) if time else []

    def around(self, time: float, exponent: float) -> list[Train]:
        """On a grid 6% fine, so that one round mostly repeats the trains of the last."""
        wanted = time * np.array(_DEPTHS) ** (1 / max(exponent, 0.7))
        return self.trains(2 ** (np.round(12 * np.log2(wanted)) / 12))
