"""Putting a round's trains in order, and sharing out its shots among them."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from labdd._strategies.base import Allowance, Request
from labdd._strategies.coherence.points import Readings
from labdd._strategies.coherence.schedule import Schedule, Wanted
from labdd._strategies.coherence.trains import Train

FEWEST = 16
"""Shots for each setting."""
_IDEAL = 0.75  # The variance with a perfect readout, and one shot for each of 12 settings.
_REFERENCES = 0.07  # Of each round.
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
        noisiness = max(readings.variance / readings.contrast**2 / _IDEAL, 1)
        self._fewest = min(round(FEWEST * noisiness), 10**8)
        (echo,) = schedule.hahn.trains([schedule.echo_time()]) or schedule.t1.trains([0])
        repeats = max(1000, 4 * self._fewest)
        usual = cost([_request(echo, repeats)] * 20)  # As many as share a calibration in a round.
        seconds = usual.qubit_time or usual.shots * echo.duration
        times = max(min(left.shots / usual.shots, left.qubit_time / seconds), 1e-9)
        self.shots, self.seconds = times * usual.shots, times * seconds
        self.worth = min(times * 20 * 12 * repeats / noisiness, self.shots)
        # No train's fewest shots may take more than a fiftieth of the time.
        self.longest = 2 ** np.floor(np.log2(left.qubit_time / (600 * self._fewest) + 1e-9))

    def spend(self, wanted: Wanted, *, last: bool) -> list[Request]:
        """The round's share of both the shots and the time, or all if it is the `last`."""
        left, top = self._left, max(own for _, own in wanted)
        share = 1 if last else min(sum(own for _, own in wanted), 1)
        halvings = [min(round(math.log2(top / own)), _MOST_HALVINGS) for _, own in wanted]

        def requests(count: int) -> list[Request]:
            most = (count // self._fewest).bit_length() - 1
            pairs = zip(wanted, halvings, strict=True)
            return [_request(train, count >> min(k, most)) for (train, _), k in pairs]

        k = len(_COUNTS) - 1
        for _ in range(2):  # The cost grows about as the count.
            cost = self._cost(requests(_COUNTS[k]))
            room = min(
                share * left.shots / cost.shots, share * left.qubit_time / (cost.qubit_time or 1)
            )
            k = max(
                bisect_right(_COUNTS, room * _COUNTS[k]) - 1, bisect_left(_COUNTS, self._fewest)
            )
        found = requests(_COUNTS[k])
        while found and not left.covers(self._cost(found)):
            k -= 1  # And if even the fewest shots are too many, the end of the round goes.
            found = (
                requests(_COUNTS[k])
                if _COUNTS[max(k, 0)] > self._fewest
                else found[: len(found) * 9 // 10]
            )
        return found


def _request(train: Train, shots: int) -> Request:
    indices = np.array([train.indices])
    return Request("coherence", train.space, indices, train.cycles, shots, [train.name])
