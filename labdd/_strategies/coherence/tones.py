"""Which trains measure the spectrum: a spacing for each frequency, and enough pulses to hear it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from labdd._strategies.coherence.points import Point
from labdd._strategies.coherence.spectrum import STEP, dephasing
from labdd._strategies.coherence.trains import ROBUST, Train, Trains

_CLEAR = 4  # Pulse widths to a spacing. Any closer, and the pulse's shape would matter.
_MOST = 160
Decays = Sequence[tuple[float, float]]


class Tones:
    """`decays` holds the spacing and the duration at which some trains fell to 1/e."""

    def __init__(self, trains: Trains, spacings: Iterable[float], max_pulses: int) -> None:
        self._trains, self._max_pulses = trains, max_pulses
        band = self._cycles(spacings)
        self.spacings = list(band)
        # One more, too dense for the spectrum, shows what the pulses themselves cost.
        self._probes = self._cycles(spacing / 2 for spacing in self.spacings[:1]) | band

    @classmethod
    def up_to(
        cls, trains: Trains, decays: Decays, widest: float, count: int, max_pulses: int
    ) -> Tones:
        densest = trains.densest(ROBUST[0])
        closest = max(
            _CLEAR * trains.timing.width,
            densest.spacing if densest else 0.0,
            # Closer pulses than this would all be over too soon to hear much.
            min(decays, default=(0, 8 * widest))[1] / max_pulses / 30,
        )
        widest = max(widest, closest)
        count = min(count, _MOST, math.ceil(math.log(widest / closest) / STEP) + 1)
        return cls(trains, np.geomspace(closest, widest, count).tolist(), max_pulses)

    def first(self, decays: Decays) -> list[Train]:
        known = np.log(sorted(decays) or [(1, self._trains.longest)]).T
        durations = np.exp(np.interp(np.log(list(self._probes)), *known)) / 2
        return list(filter(None, map(self._train, self._probes, durations.tolist())))

    def retuned(self, points: Sequence[Point]) -> list[Train]:
        """Trains for the spacings at which none has yet been near the best length."""
        return [
            train
            for own in self._by_spacing(points)
            if (train := self._best(_clearest(own)))
            and all(abs(math.log(point.train.pulses / train.pulses)) > 1.1 for point in own)
        ]

    def final(self, points: Sequence[Point]) -> list[tuple[Train, float]]:
        """A faint tone gets more shots, unless even those would leave only a bound."""
        trains, expected, depths = [], [], []
        for point in map(_clearest, self._by_spacing(points)):
            if train := self._best(point):
                trains.append(train)
                depths.append(-math.log(max(point.across, 0.1)) * train.pulses / point.train.pulses)
                expected.append(np.minimum(dephasing(point), 1) * train.pulses / point.train.pulses)
        if not trains:
            return []
        exponents, errors = np.array(expected).T
        around = uniform_filter1d(exponents, 7) + uniform_filter1d(errors, 7) / math.sqrt(7)
        hoped = np.maximum(around, exponents - 2 * errors)
        worth = np.interp(np.where(errors < 1, hoped, 1), (0.04, 0.15, 0.3, 0.8), (1, 5, 5, 1))
        # Eight pulses cannot be made fewer, so the lowest tones leave little of the vector.
        worth *= np.interp(depths, (1.3, 2.3), (1, 3))
        return list(zip(trains, worth.tolist(), strict=True))

    def lines(self, points: Sequence[Point]) -> list[tuple[float, float]]:
        """The spacings at which a pulse loses most, and that loss. A decay curve dips there."""
        rows = []
        for point in map(_clearest, self._by_spacing(points)):
            exponent, error = dephasing(point)
            if math.isinf(error) or exponent > 3 * error:
                loss = (3.0 if math.isinf(error) else exponent) / point.train.pulses
                rows.append((point.train.spacing, loss))
        peaks, found = find_peaks(np.log([loss for _, loss in rows]), prominence=0.5)
        return [rows[k] for k in peaks[np.argsort(-found["prominences"])][:3]]

    def _cycles(self, spacings: Iterable[float]) -> dict[float, Train]:
        found = filter(None, (self._trains.cycle(ROBUST[0], wanted) for wanted in spacings))
        return {cycle.spacing: cycle for cycle in sorted(found, key=lambda cycle: cycle.spacing)}

    def _by_spacing(self, points: Sequence[Point]) -> list[list[Point]]:
        found = defaultdict(list)
        for point in points:
            if point.train.name in ROBUST and point.train.spacing in self._probes:
                found[point.train.spacing].append(point)
        return [found[spacing] for spacing in sorted(found)]

    def _train(self, spacing: float, duration: float) -> Train | None:
        most = min(self._max_pulses, self._trains.longest / spacing)
        pulses = min(duration / spacing, most)
        cycle = self._probes[spacing]
        if pulses >= 64:  # XY16 cancels more errors, but a short train needs the finer steps.
            cycle = self._trains.respelt(cycle, ROBUST[1]) or cycle
        cycles = min(max(round(pulses / cycle.pulses), 1), int(most / cycle.pulses))
        return self._trains.repeated(cycle, cycles)

    def _best(self, point: Point) -> Train | None:
        """An exponent near 1 says most. A short train is stretched, as its passband is wide."""
        train = point.train
        if math.isinf(dephasing(point)[1]):
            return self._train(train.spacing, train.duration / 6)
        across = point.across_error / point.across - math.log(point.across)
        depth = max(across, -0.7 * math.log(point.along), 0.1)
        stretch = 1.3 if train.pulses / depth < 32 else 0.9
        if 0.75 < stretch / depth < 1.3:  # Near enough, and its shots so far add to the new ones.
            return train
        return self._train(train.spacing, train.duration * stretch / depth)


def _clearest(own: Sequence[Point]) -> Point:
    """The point that best gives the loss for each pulse, or the shortest if all are dead."""
    return max(own, key=lambda p: (p.train.pulses / dephasing(p)[1], -p.train.pulses))
