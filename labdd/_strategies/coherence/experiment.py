"""The measurement, in a dozen or so rounds: each is planned from all that came before it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial

from labdd._base.errors import InputError
from labdd._record.rows import Totals
from labdd._strategies.coherence.analysis import findings
from labdd._strategies.coherence.decay import decay, first_crossing, highest_return
from labdd._strategies.coherence.planning import require
from labdd._strategies.coherence.points import Point, along
from labdd._strategies.coherence.rounds import FEWEST, Rounds, Wanted, cost
from labdd._strategies.coherence.series import Series
from labdd._strategies.coherence.tones import Tones
from labdd._strategies.coherence.trains import FREE, HAHN, Train, Trains
from labdd._strategies.search.meter import Meter
from labdd._study.coherence import CoherencePlan
from labdd._study.values import format_time

_SCOUTS = 12  # The most rounds of scouting, each of which reaches 27 times further.
_T1_REACH = 1000  # Times the longest T2. A longer T1 matters to nothing, and would take days.
_DAY = 86_400


class Experiment:
    def __init__(self, plan: CoherencePlan, meter: Meter, *, finish: bool = False) -> None:
        """With `finish` it takes no more shots, and reports what the record holds."""
        require(meter.merit, is_open=True)
        timing = meter.merit.timing
        assert timing is not None
        self._plan, self._meter, self._shots = plan, meter, plan.budgets[0]
        self._trains = trains = Trains(
            meter.merit.plays, timing, plan.longest, plan.max_pulses or math.inf
        )
        self._rounds = Rounds(meter, finish)
        # Long trains come with a large budget: a small one asks for a quick look.
        affordable = 2 ** int(math.log2(self._shots / 1000 + 1))
        self._max_pulses = plan.max_pulses or min(max(affordable, 64), 4096)
        self._free = Series(FREE, 0, trains.idle)
        self._hahn = Series(HAHN, 1, partial(trains.stretched, HAHN, 1))
        # An echo leaves z alone, so it serves a backend that cannot idle.
        waiting = self._free if trains.idle(0) else self._hahn
        self._t1 = Series("T1", waiting.pulses, waiting.at, along, waiting.name)
        cycles = {one.family: trains.of_run(one, plan.slot) for one in plan.sequences}
        needed = {name: trains.densest(name) for name in plan.families} | cycles
        if missing := [name for name, cycle in needed.items() if not trains.repeated(cycle, 1)]:
            pulses = f" and {plan.max_pulses} pulses" if plan.max_pulses else ""
            raise InputError(
                f"The backend does not play {' or '.join(missing)} in a shot of at most "
                f"{format_time(plan.longest)}{pulses}. "
                "Check its gates and slots, or name other sequences."
            )
        self._repeated = [
            Series(name, None, partial(trains.filling, cycle))
            for name, cycle in cycles.items()
            if cycle
        ]
        self._ladder: list[Series] = []
        self._tones: Tones | None = None

    def run(self) -> None:
        rounds, shots = self._rounds, self._shots
        self._meter.spent = Totals()  # A resumed run replays its record from the start.
        self._begin("finding the time scales")
        # Repeats of the shortest wait give the contrast, and a first idea of the noise.
        self._measure(_evenly(self._t1.trains([0]) * 8), 0.008 * shots)
        self._scout([self._free, self._hahn], 0.0)
        self._ladder = list(self._rungs())
        echo = self._hahn.rough(rounds.points) or self._trains.longest / 9
        self._scout([self._t1, *self._ladder, *self._repeated], echo)
        self._warn_of_duration()

        self._begin("measuring the decays")
        points = rounds.points
        self._measure([one for series in self._all for one in series.body(points)], 0.2 * shots)
        self._report()

        self._begin("measuring the spectrum")
        self._tones = tones = self._choose_tones()
        first = tones.first()
        self._measure(_evenly([*first, *self._returns()]), 0.08 * shots)
        for _ in range(2):
            again = [*filter(rounds.is_new, tones.retuned(rounds.points)), *self._returns()]
            self._measure(_evenly(again), min(0.08 * len(again) / (len(first) or 1), 0.04) * shots)
        self._report()

        self._begin("refining")
        for budget in self._plan.budgets:  # A run that is given more only adds to what it has.
            self._refine(tones, budget)
        self._report(final=True)
        self._warn_of_readings()
        self._begin("done")

    @property
    def _all(self) -> list[Series]:
        return [self._t1, self._free, self._hahn, *self._ladder, *self._repeated]

    def _measure(self, wanted: Sequence[Wanted], shots: float) -> None:
        brief = self._brief(wanted)
        self._rounds.measure(brief, shots * _total(brief) / _total(wanted), self._shots)

    def _brief(self, wanted: Sequence[Wanted]) -> list[Wanted]:
        """Fewer shots for waits far beyond every T2, which would take most of the run's time."""
        long = 3 * self._longest_t2()
        return [(train, own * min(max(long / train.duration, 0.15), 1)) for train, own in wanted]

    def _longest_t2(self) -> float:
        decoupled = (self._hahn, *self._ladder, *self._repeated)
        times = (series.rough(self._rounds.points) for series in decoupled)
        return max(filter(None, times), default=math.inf)

    def _begin(self, stage: str) -> None:
        self._meter.record.set(phase=stage)

    def _report(self, *, final: bool = False) -> None:
        if final or not self._meter.replaying:
            found = findings(
                *(self._rounds.points, self._t1, [self._free, self._hahn, *self._ladder]),
                *(self._repeated, self._tones.spacings if self._tones else [], self._trains.timing),
            )
            self._meter.record.set(findings=found.to_json())

    def _warn_of_readings(self) -> None:
        if highest_return(self._hahn.curve(self._rounds.points)):
            self._meter.record.warn_once(
                "The echo revives. If nuclear spins are the cause, the noise is not Gaussian, and "
                "the spectrum shows only where they act."
            )
        if (contrast := self._rounds.contrast) != 1:
            self._meter.record.warn_once(
                f"With no wait, the backend reads a Bloch vector {contrast:.2f} long. That is put "
                "down to preparation and readout, and every length is divided by it."
            )

    def _warn_of_duration(self) -> None:
        curves = (series.curve(self._rounds.points) for series in (self._hahn, *self._ladder))
        found = [first_crossing(curve) or curve.times[-1] for curve in curves if len(curve.times)]
        if found and (seconds := self._shots * sum(found) / len(found)) > _DAY:
            self._meter.record.warn_once(
                f"The qubit lasts so long that {self._shots:,} shots will take roughly "
                f"{seconds / _DAY:.1f} days. Fewer shots give a quicker look."
            )

    def _scout(self, series: Sequence[Series], start: float) -> None:
        rounds = self._rounds
        for _ in range(_SCOUTS):
            points = rounds.points
            reach = {self._t1: _T1_REACH * self._longest_t2()}
            found = (
                t
                for one in series
                for t in one.scouts(points, start, reach.get(one, math.inf), rounds.is_new)
            )
            if not (trains := list(filter(rounds.is_new, dict.fromkeys(found)))):
                return
            each = min(self._shots / 700, 4000 * rounds.noisiness)
            self._measure(_evenly(trains), each * len(trains))

    def _returns(self) -> list[Train]:
        points, others = self._rounds.points, [self._hahn, *self._ladder]
        found = (train for series in self._ladder for train in series.returns(points, others))
        return list(filter(self._rounds.is_new, found))

    def _rungs(self) -> Iterable[Series]:
        """Each family at 8 pulses or so, then twice as many, for as long as the shots allow."""
        worth = self._shots / self._rounds.noisiness / len(self._plan.families)
        rungs = min(max(int(math.log2(worth / 30_000)), 4), 8)
        for name in self._plan.families:
            cycle = self._trains.densest(name)
            assert cycle is not None
            fewest = max(8 // cycle.pulses, 1)
            for cycles in (fewest * 2**rung for rung in range(rungs)):
                if cycles == fewest or cycles * cycle.pulses <= self._max_pulses:
                    at = partial(self._trains.stretched, name, cycles)
                    yield Series(name, cycles * cycle.pulses, at)

    def _choose_tones(self) -> Tones:
        points, longest = self._rounds.points, self._trains.longest
        decays = [
            (time / series.pulses, time)
            for series in self._ladder
            if series.pulses and (time := series.rough(points))
        ]
        # The lowest frequency is that of the widest spacing at which eight pulses leave something.
        alive = [
            point.train.duration / math.sqrt(8 * point.train.pulses)
            for series in self._ladder
            for point in series.points(points)
            if point.train.pulses <= 20 and point.across > 0.08 + 3 * point.across_error
        ]
        widest = max(alive, default=3 * (self._hahn.rough(points) or longest) / 8)
        count = max(int(self._shots / max(20_000, 4 * cost(self._meter.merit, FEWEST))), 8)
        return Tones(self._trains, decays, min(widest, 0.12 * longest), count, self._max_pulses)

    def _refine(self, tones: Tones, budget: int) -> None:
        """Spend the rest where it counts, in two passes of opposite order against drift."""
        points = self._rounds.points
        if not any(series.rough(points) for series in self._all):
            return  # Nothing decays, and more of the longest shots would not change that.
        spectrum = tones.final(points)
        for order, passes in ((1, 2), (-1, 1)):
            left = (budget - self._meter.spent.shots) / passes
            times = self._brief(self._near_crossings(self._rounds.points, tones))
            # So many shots at each of its points bring a time to about 2%.
            need = 25_000 * len(times) * self._rounds.noisiness / max(left, 1)
            share = min(max(need, 0.2), 0.6)
            wanted = [*_scaled(times, share), *_scaled(spectrum, 1 - share)]
            self._rounds.measure(wanted[::order], left, budget)
            if passes > 1:
                self._report()

    def _near_crossings(self, points: Sequence[Point], tones: Tones) -> list[Wanted]:
        wanted = _evenly([*self._t1.trains([0]), *self._returns()])
        lines = tones.lines(points)
        for series in self._all:
            found, rough = decay(series.curve(points)), series.rough(points)
            if rough is None or found.evidence is not None:
                # A revival that was only noise goes away, and a true one stands out.
                wanted += _evenly(series.trains(found.evidence or ()))
                continue
            time, exponent = (found.near.time, found.near.exponent) if found.near else (rough, 1.5)
            wanted += _evenly(series.around(time, exponent))
            pulses = series.pulses if series.pulses and series in self._ladder else 0
            for spacing, loss in lines:
                # A line digs a dip that the curve's own points may have stepped over.
                if loss * pulses > 0.1 and (dip := spacing * pulses) < 3 * time:
                    weight = min(0.2 + loss * pulses, 1)
                    wanted += [(train, weight) for train in series.trains([dip, 1.3 * dip])]
        return wanted


def _evenly(trains: Iterable[Train]) -> list[Wanted]:
    return [(train, 1.0) for train in trains]


def _scaled(wanted: Sequence[Wanted], total: float) -> list[Wanted]:
    return [(train, total * own / _total(wanted)) for train, own in wanted]


def _total(wanted: Sequence[Wanted]) -> float:
    return sum(weight for _, weight in wanted) or 1.0
