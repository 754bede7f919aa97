"""The second stage: choosing the spacing, length, gates and mirror, by measuring.

Spaces are raced. Where a fitted qubit explains the scores, it proposes for all of them, and every
measurement in one improves its proposals in the others. Elsewhere each has a brief search of its
own, and gets the best sequences of the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, partial

import numpy as np

from labdd._backend.merit import Scores
from labdd._base.arrays import Integers
from labdd._base.errors import InputError
from labdd._proposers import build_optimizer
from labdd._proposers.base import Optimizer
from labdd._proposers.default.seen import Seen
from labdd._proposers.training_set import TrainingSet
from labdd._sequences.families import members
from labdd._sequences.places import OCTANTS, PAULI, WITH_IDLE, Place, carried
from labdd._strategies.search.earlier import Earlier
from labdd._strategies.search.ladder import STEP, Ladder, unsaturated
from labdd._strategies.search.leaders import Leaders
from labdd._strategies.search.meter import Request
from labdd._strategies.search.probing import probe
from labdd._strategies.search.shared import Shared
from labdd._strategies.search.stopping import Stopping
from labdd._study.optimizers import LstmSettings

_SHARE = 0.3
_PROBES = 640
_ROUNDS = 4
_MEASURED = 4  # The spaces whose proposals are measured in a round.


class Entrant:
    """A space in the race. It must promise `handicap` times less than another to beat that."""

    def __init__(self, place: Place, handicap: float, seed: int) -> None:
        self.place, self.space, self.handicap, self._seed = place, place.space, handicap, seed
        self.ladder, self.leaders = Ladder(place.cycles), Leaders(*place)
        self.found, self.seen = TrainingSet(2000, self.space.free), Seen(self.space.free)
        known = [member.indices for member in members(self.space, lambda _: False)]
        self.hopes: Integers = np.array(known, np.uint8).reshape(-1, self.space.free)
        """Its best sequences, measured or not."""
        self.promise = np.inf

    @cached_property
    def optimizer(self) -> Optimizer:
        settings = LstmSettings(kind="lstm", lstm=False, generation=75)
        return build_optimizer(settings, self.space, self._seed)

    def rank(self) -> float:
        return self.promise * self.handicap


class Scout:
    def __init__(self, shared: Shared, stopping: Stopping, earlier: Earlier | None) -> None:
        self._shared, self._stopping, self._earlier = shared, stopping, earlier
        self._meter, self._shots = shared.meter, shared.budget.look
        storage = shared.plan.storage(shared.meter.merit.timing)
        self._places = shared.places
        self._entrants: dict[Place, Entrant] = {}
        gaps = [storage / member.pulses for member in shared.survey.ranked[:9] if member.pulses]
        self._usual = float(np.median(np.array(gaps, float))) if gaps else 1.0
        """The spacing of the best families."""

    def run(self) -> Entrant:
        shared, usual = self._shared, self._usual
        if (fallback := self._places.first(usual)) is None:
            raise InputError(
                "The backend's `plays` accepts no space of X and Y pulses that fills the storage "
                "time. Give a sequence to search."
            )
        looks = self._meter.affordable(shared.budget.part(_SHARE), self._shots)
        looks = min(looks, self._spare() // 2)
        racing = inherited = self._enter([self._earlier.place] if self._earlier else [], 0.9)
        if self._earlier and racing:
            known = self._earlier.leaders(racing[0].space)
            racing[0].hopes = np.concatenate([known, racing[0].hopes])
        end = self._meter.spent.evaluations + looks
        if looks >= 250 and not self._stopping.requested:
            # Families hide from faults by using few pulses, so a search often wants more.
            dense = (self._places.first(usual / 4) or fallback).space.stretch
            if shared.modelling.possible:
                probes = min(_PROBES, int(0.45 * looks))
                probe(shared, self._places, (float(dense), 2 * usual), probes)
                shared.modelling.refit()
            # A race gives way to the other kind as soon as the fitted qubit gains or loses trust.
            for _ in range(3):
                trusted, looks = shared.modelling.trusted, end - self._meter.spent.evaluations
                race = self._by_model if trusted else self._by_searches
                racing = race(inherited, float(dense), max(looks, self._spare() // 4))
                if trusted == shared.modelling.trusted or shared.budget.late(0.45):
                    break
        return min(racing or self._enter([fallback]), key=Entrant.rank)

    def _spare(self) -> int:
        return min(self._stopping.room(self._shots, 8), 8000)

    def _by_model(self, racing: list[Entrant], dense: float, looks: int) -> list[Entrant]:
        stretches = np.geomspace(dense, 1.5 * self._usual, 7).tolist()
        racing = list(dict.fromkeys(racing + self._enter(map(self._places.plain, stretches))))
        count, modelling = (
            min(max(looks // (2 * _ROUNDS * _MEASURED), 2), 24),
            self._shared.modelling,
        )
        for turn in range(_ROUNDS):
            for entrant in racing:
                if screen := modelling.screen(*entrant.place):
                    rounds = 8 if len(entrant.found) else 16
                    entrant.hopes = screen.evolve(self._starts(entrant), rounds)
                    entrant.promise = float(screen.predict(entrant.hopes[:3]).mean())
            racing = sorted(racing, key=Entrant.rank)[:_MEASURED]
            if not self._measure_hopes(racing, count):
                break
            racing.sort(key=Entrant.rank)
            if turn + 1 < _ROUNDS and modelling.trusted and not self._shared.budget.late(0.45):
                racing = list(dict.fromkeys(racing[:3] + self._variations(racing[0].place, turn)))
            else:
                break
        return racing

    def _variations(self, place: Place, turn: int) -> list[Entrant]:
        """Other spacings always; then other lengths; then other gates, and no mirror."""
        space, near = place.space, self._places.near
        stretch, factor = float(space.stretch), (1.4, 1.2, 1.3)[turn]
        like = partial(near, gates=space.gates, length=space.length, mirror=space.mirror)
        found = self._enter([like(stretch * factor), like(stretch / factor)])
        if turn == 0:
            # Where a short cycle leaves a fault, a long one has the freedom to cancel it.
            found += self._enter([like(stretch, length=64), like(stretch * factor, length=64)])
            found += self._enter([like(stretch, length=16)], 1.1)
        elif turn == 1:
            others = [like(stretch, gates=WITH_IDLE), like(stretch, gates=OCTANTS)]
            found += self._enter([*others, like(stretch, mirror=False)], 1.2)
        return found

    def _measure_hopes(self, racing: list[Entrant], count: int) -> bool:
        """For the whole time, and for a shorter one that still ranks those that fail."""
        rows = [entrant.seen.new(entrant.hopes)[:count] for entrant in racing]
        taking = [(e, own) for e, own in zip(racing, rows, strict=True) if len(own)]
        requests = [
            Request(entrant.space, own, cycles, self._shots)
            for entrant, own in taking
            for cycles in (max(entrant.place.cycles // STEP, 1), entrant.place.cycles)
        ]
        if (
            sum(len(r.indices) for r in requests)
            > self._stopping.room(self._shots, len(requests)) // 2
        ):
            return False
        tops = self._meter.measure_all("scout", requests)[1::2]
        self._shared.modelling.refit()
        for (entrant, own), scores in zip(taking, tops, strict=True):
            entrant.seen.add(own)
            entrant.found.merge(own, unsaturated(scores))
            entrant.leaders.add(own, scores)
            if screen := self._shared.modelling.screen(*entrant.place):
                # The fit has just seen these scores, and pools them with those of other spaces.
                expected = screen.predict(own)
                doubt = np.sqrt((scores.errors**2).mean() / len(own))
                excess = max(float((scores.values - expected).mean()) - doubt, 0)
                entrant.promise = float(np.sort(expected)[:3].mean()) + excess
            else:
                entrant.promise = float(np.quantile(scores.values, 0.3))
        return True

    def _by_searches(self, racing: list[Entrant], dense: float, looks: int) -> list[Entrant]:
        near, usual = self._places.near, self._usual
        spacings = [
            near(s, WITH_IDLE) or self._places.plain(s)
            for s in (usual, (usual * dense) ** 0.5, dense)
        ]
        longer = near(usual, PAULI, 64) or near(usual, WITH_IDLE, 64)
        others = [near(usual, PAULI), longer, near(usual, WITH_IDLE, mirror=False)]
        racing = list(dict.fromkeys(racing + self._enter([*spacings, *others])))
        racing = racing[: max(looks // 250, 1)]
        for turn in range(_ROUNDS if len(racing) > 1 else 0):
            each = looks // (_ROUNDS - turn) * (1 if turn else 3 / 2) // len(racing)
            before = self._meter.spent.evaluations
            for entrant in racing:
                self._search_briefly(entrant, int(each / 1.5))
            looks -= self._meter.spent.evaluations - before
            racing.sort(key=Entrant.rank)
            racing = racing[: max((len(racing) + 1) // 2, 2)] if turn else racing
            self._shared.modelling.refit()
            if self._shared.modelling.trusted or self._shared.budget.late(0.45):
                break
        return racing

    def _search_briefly(self, entrant: Entrant, count: int) -> None:
        room = partial(self._stopping.room, self._shots)
        if (count := min(count, room() // 2 // entrant.ladder.height)) < 1:
            return
        borrowed = entrant.seen.new(self._starts(entrant))[: count // 4]
        asked = entrant.optimizer.ask(count - len(borrowed)).indices
        if not len(rows := entrant.seen.new(np.concatenate([borrowed, asked]))):
            return
        climb = entrant.ladder.climb(
            lambda some, cycles: self._meter.measure(
                "scout", entrant.space, some, cycles, self._shots
            ),
            *(rows, self._shared.survey.best_score(default=0.0), room),
        )
        entrant.optimizer.tell(rows, climb.scores)
        entrant.ladder.adapt(climb.scores.values)
        entrant.seen.add(rows)
        entrant.found.merge(rows, climb.scores)
        entrant.leaders.add(rows[climb.finished], climb.top)
        entrant.hopes = entrant.found.indices[:20]
        best = Scores(entrant.found.scores[:10], entrant.found.errors[:10])
        entrant.promise = float(np.mean(best.values + best.errors))

    def _starts(self, entrant: Entrant) -> Integers:
        """Its own best sequences, and those of every other space."""
        others = sorted(self._entrants.values(), key=Entrant.rank)
        lent = [carried(o.hopes[:10], o.space, entrant.space) for o in others if o is not entrant]
        return np.concatenate([entrant.hopes, *lent])

    def _enter(self, places: Iterable[Place | None], handicap: float = 1.0) -> list[Entrant]:
        found: Sequence[Place] = list(dict.fromkeys(filter(None, places)))
        for place in found:
            if place not in self._entrants:
                self._entrants[place] = Entrant(place, handicap, self._shared.plan.seed)
        return [self._entrants[place] for place in found]
