"""Putting a round's trains in order, and sharing out its shots among them."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from labdd._strategies.base import Allowance, Request
from labdd._strategies.coherence.points import Readings
from labdd._strategies.coherence.schedule import Schedule, Wanted
from labdd._strategies.coherence.trains import Train

FEWEST = 16
"""Shots for each setting."""
_IDEAL = 12 * 0.75  # The variance times the shots, with a perfect readout and 12 settings.
_REFERENCES = 0.1  # Of each round.
# Counts that halve exactly, 3 to 6% apart. A list of shots can then hold a round's few sizes.
_COUNTS = [whole << doublings for doublings in range(25) for whole in range(16, 32)]
_MOST_HALVINGS = 5
_GOLDEN = (math.sqrt(5) - 1) / 2


def with_references(wanted: Wanted, schedule: Schedule) -> Wanted:
    """Shuffled, so that drift follows no curve, with the references spread from start to end."""
    share, references = sum(own for _, own in wanted), schedule.references()
    # The first round's repeats give the noise.
    references *= min(1 + int(10 * share), 4) if schedule.points else 8
    placed = [(k * _GOLDEN % 1, train, own) for k, (train, own) in enumerate(wanted)]
    each = _REFERENCES * share / len(references)
    placed += [((k + 1) / len(references), train, each) for k, train in enumerate(references)]
    # What is longer than any shot so far comes last, since the backend may refuse it.
    known = max((point.train.duration for point in schedule.points), default=0)
    placed.sort(key=lambda one: (max(one[1].duration, known), one[0]))
    # Waits far beyond every T2 get fewer shots, or they would take most of the run's time.
    long = 3 * schedule.longest_t2()
    return [(train, own * min(max(long / train.duration, 0.15), 1)) for _, train, own in placed]


class Purse:
    """What is left: as `shots` of about an echo's length, which would take `seconds`, and as
    their `worth` in shots with a perfect readout."""

    def __init__(
        self,
        cost: Callable[[Sequence[Request]], Allowance],
        left: Allowance,
        readings: Readings,
        schedule: Schedule,
    ) -> None:
        self._cost, self._left = cost, left
        (echo,) = schedule.hahn.trains([schedule.echo_time()]) or schedule.t1.trains([0])
        usual = cost([_request(echo, 1000)] * 50)  # As many as share a calibration in a round.
        each = max(usual.qubit_time / usual.shots, echo.duration)
        self.shots = max(min(left.shots, left.qubit_time / each), 1)
        self.seconds = self.shots * each
        noisiness = readings.variance / readings.contrast**2 * usual.shots / 50_000 / _IDEAL
        self.worth = self.shots / max(noisiness, 1)
        self._fewest = max(round(5 * noisiness), FEWEST)  # Or a calibration would fail.

    def spend(self, wanted: Wanted, *, last: bool) -> list[Request]:
        """The round's share of both the shots and the time, or all if it is the `last`."""
        left, top = self._left, max(own for _, own in wanted)
        share = 1 if last else min(sum(own for _, own in wanted), 1)
        allowed = left._replace(shots=share * left.shots, qubit_time=share * left.qubit_time)
        halvings = [min(round(math.log2(top / own)), _MOST_HALVINGS) for _, own in wanted]

        def requests(count: int) -> list[Request]:
            most = (count // self._fewest).bit_length() - 1
            pairs = zip(wanted, halvings, strict=True)
            return [_request(train, count >> min(k, most)) for (train, _), k in pairs]

        counts = [count for count in _COUNTS if count >= self._fewest] or _COUNTS[-1:]
        self._fewest = counts[0]
        fitting = bisect_right(counts, 0, key=lambda n: not allowed.covers(self._cost(requests(n))))
        found = requests(counts[max(fitting - 1, 0)])
        # Even the fewest shots may be too many.
        ends = range(1, len(found) + 1)
        return found[: bisect_right(ends, 0, key=lambda n: not left.covers(self._cost(found[:n])))]


def _request(train: Train, shots: int) -> Request:
    indices = np.array([train.indices])
    return Request("coherence", train.space, indices, train.cycles, shots, [train.name])
