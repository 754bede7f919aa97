"""The trains that each step of the measurement wants, given all that has been read before it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial

from labdd._base.errors import InputError
from labdd._strategies.coherence.decay import decay
from labdd._strategies.coherence.points import Point, along
from labdd._strategies.coherence.series import Series
from labdd._strategies.coherence.tones import Tones
from labdd._strategies.coherence.trains import FREE, HAHN, Train, Trains
from labdd._study.coherence import CoherencePlan
from labdd._study.values import format_time

Wanted = list[tuple[Train, float]]
"""Trains, each with its share of what is left of the budget."""
_T1_REACH = 1000  # Times the longest T2. A longer T1 matters to nothing, and would take days.


class Schedule:
    """`worth` is what is left of the budget, in shots with a perfect readout."""

    def __init__(self, plan: CoherencePlan, trains: Trains) -> None:
        self._plan, self._trains = plan, trains
        self.free = Series(FREE, 0, trains.idle)
        self.hahn = Series(HAHN, 1, partial(trains.stretched, HAHN, 1))
        # An echo leaves z alone, so it serves a backend that cannot idle.
        waiting = self.free if trains.idle(0) else self.hahn
        self.t1 = Series("T1", waiting.pulses, waiting.at, along, waiting.name)
        cycles = {one.family: trains.of_run(one, plan.slot) for one in plan.sequences}
        needed = {name: trains.densest(name) for name in plan.families} | cycles
        if missing := [name for name, cycle in needed.items() if not trains.repeated(cycle, 1)]:
            pulses = f" and {plan.max_pulses} pulses" if plan.max_pulses else ""
            raise InputError(
                f"The backend does not play {' or '.join(missing)} in a shot of at most "
                f"{format_time(plan.longest)}{pulses}. "
                "Check its gates and slots, or name other sequences."
            )
        self.repeated = [
            Series(n, None, partial(trains.filling, c)) for n, c in cycles.items() if c
        ]
        self.ladder: list[Series] = []
        self.tones = Tones(trains, [], 0)
        self.points: list[Point] = []

    @property
    def all(self) -> list[Series]:
        return [self.t1, self.free, self.hahn, *self.ladder, *self.repeated]

    def build_ladder(self, rungs: int, max_pulses: int) -> None:
        """Each family at 8 pulses or so, then twice as many at each rung."""
        for name in self._plan.families:
            cycle = self._trains.densest(name)
            assert cycle is not None
            fewest = max(8 // cycle.pulses, 1)
            for cycles in (fewest * 2**rung for rung in range(rungs)):
                train = self._trains.repeated(cycle, cycles)
                if train and (cycles == fewest or train.pulses <= max_pulses):
                    at = partial(self._trains.stretched, name, cycles)
                    self.ladder.append(Series(name, train.pulses, at))

    def longest_t2(self) -> float:
        times = (series.rough(self.points) for series in self.all[2:])
        return max(filter(None, times), default=math.inf)

    def echo_time(self) -> float:
        """Or the longest echo so far, if that has not decayed."""
        return self.hahn.rough(self.points) or self.hahn.curve(self.points).times.max(initial=0)

    def scouts(self, worth: float) -> Wanted:
        """Those of the decays that are not yet bracketed. 4,000 good shots tell alive from dead."""
        start, reach = self.echo_time(), {self.t1: _T1_REACH * self.longest_t2()}
        scouting = self.all if self.ladder else [self.free, self.hahn]
        found = (one.scouts(self.points, start, reach.get(one, math.inf)) for one in scouting)
        trains = self._new(train for own in found for train in own)
        return _evenly(trains, len(trains) * min(1 / 700, 4000 / worth))

    def references(self) -> list[Train]:
        """A train for each kind of decay, and the same in every round: they show any change."""
        timed = [series for series in self.ladder if series.rough(self.points)]
        found = self.t1.trains([0])
        for series in (self.t1, self.free, self.hahn, *timed[-1:]):
            curve, own = series.curve(self.points), series.points(self.points)
            if len(telling := (abs(curve.values - 0.5) < 0.35).nonzero()[0]):
                found.append(min((own[k] for k in telling), key=lambda point: point.blur).train)
        return list(dict.fromkeys(found))

    def decays(self, share: float) -> Wanted:
        return _scaled([one for series in self.all for one in series.body(self.points)], share)

    def choose_tones(self, worth: float, max_pulses: int) -> None:
        # The lowest frequency is that of the widest spacing at which eight pulses leave something.
        alive = [
            point.train.duration / math.sqrt(8 * point.train.pulses)
            for series in self.ladder
            for point in series.points(self.points)
            if point.train.pulses <= 20 and point.across > 0.08 + 3 * point.across_error
        ]
        widest = min(max(alive, default=3 * self.echo_time() / 8), 0.12 * self._trains.longest)
        # With fewer shots a tone says nothing. Where no train decays, a few bounds will do.
        count = max(int(worth / 4000), 8) if self._timed() else 4
        self.tones = Tones.up_to(self._trains, self._timed(), widest, count, max_pulses)

    def first_tones(self, share: float) -> Wanted:
        return _evenly([*self.tones.first(self._timed()), *self._returns()], share)

    def retuned(self, most: float) -> Wanted:
        trains = [*self._new(self.tones.retuned(self.points)), *self._returns()]
        return _evenly(trains, min(2 * most * len(trains) / (len(self.tones.spacings) or 1), most))

    def refined(self, share: float, worth: float, changed: bool) -> Wanted:
        """Where shots count most. If nothing decays, more of the longest would not change that."""
        if not any(series.rough(self.points) for series in self.all):
            return []
        wanted = dict.fromkeys(self._returns(), 1.0)
        lines = self.tones.lines(self.points)
        for series in self.all:
            curve, rough = series.curve(self.points), series.rough(self.points)
            found = decay(curve)
            if changed or (rough and len(curve.times) < 12):  # Or it was bracketed late.
                wanted |= {train: own / 2 for train, own in series.body(self.points)}
            if rough is None or found.evidence is not None:
                # A revival that was only noise goes away, and a true one stands out.
                wanted |= dict.fromkeys(series.trains(found.evidence or ()), 1.0)
                continue
            time, exponent = (found.near.time, found.near.exponent) if found.near else (rough, 1.5)
            wanted |= dict.fromkeys(series.around(time, exponent), 1.0)
            pulses = series.pulses if series.pulses and series in self.ladder else 0
            for spacing, loss in lines:
                # A line digs a dip that the curve's own points may have stepped over.
                if loss * pulses > 0.1 and (dip := spacing * pulses) < 3 * time:
                    weight = min(0.2 + loss * pulses, 1)
                    wanted = dict.fromkeys(series.trains([dip, 1.3 * dip]), weight) | wanted
        # 25,000 shots at each of its points bring a time to about 2%.
        times = min(max(25_000 * len(wanted) / (share * worth), 0.2), 0.6) * share
        spectrum = _scaled(self.tones.final(self.points), share - times)
        return _scaled(list(wanted.items()), times if spectrum else share) + spectrum

    def _timed(self) -> list[tuple[float, float]]:
        """The spacing and the duration at which each rung fell to 1/e."""
        times = ((series.pulses, series.rough(self.points)) for series in self.ladder)
        return [(time / pulses, time) for pulses, time in times if pulses and time]

    def _new(self, trains: Iterable[Train]) -> list[Train]:
        measured = {point.train for point in self.points}
        return [train for train in dict.fromkeys(trains) if train not in measured]

    def _returns(self) -> list[Train]:
        others = [self.hahn, *self.ladder]
        return self._new(t for series in self.ladder for t in series.returns(self.points, others))


def _evenly(trains: Sequence[Train], share: float) -> Wanted:
    return [(train, share / len(trains)) for train in trains]


def _scaled(wanted: Wanted, share: float) -> Wanted:
    total = sum(weight for _, weight in wanted)
    return [(train, share * own / total) for train, own in wanted]
