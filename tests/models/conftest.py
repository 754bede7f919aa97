from fractions import Fraction

import numpy as np
import pytest

import labdd
from labdd._models import Observed, closed, diagnose, fit_qubit, predict
from labdd._sequences.families import Member

PHASES = ["X", "Y", "-X", "-Y"]


class Lab:
    """Measures random trains on a backend, as the first rounds of a search do, and fits them."""

    SLOTS = (60e-9, 110e-9, 200e-9, 370e-9, 800e-9)
    CYCLES = ((8, False, 1), (8, False, 4), (16, True, 4), (16, True, 12))

    def __init__(self, merit, count=20, shots=200, slots=SLOTS, cycles=CYCLES, gates=PHASES):
        self.merit, self.timing, self.shots = merit, merit.timing, shots
        self.rng = np.random.default_rng(0)
        self.places = [
            (self.space(gates, length, mirror, slot), repeats)
            for slot in slots
            for length, mirror, repeats in cycles
        ]
        self.observed = self.measure(count)
        self.qubit = fit_qubit(self.timing, self.observed, None, 0)

    def space(self, gates, length, mirror, slot):
        stretch = Fraction(round(slot * 1e9), round(self.timing.slot * 1e9))
        return labdd.SequenceSpace(gates, length, mirror, stretch=stretch)

    def measure(self, count):
        batches = []
        for space, cycles in self.places:
            drawn = space.sample(12 * count, self.rng)
            rows = space, drawn[closed(space, drawn)][:count], cycles
            batches.append(labdd.Batch(*rows, self.shots, self.rng.integers(2**31)))
        return [
            Observed(b.space, b.indices, b.cycles, b.shots, found.values, found.errors)
            for b, found in zip(batches, self.merit.evaluate_round(batches), strict=True)
        ]

    def unseen(self, count=5):
        fresh = self.measure(count)
        predicted, _ = predict(self.qubit, self.timing, [batch[:3] for batch in fresh])
        return predicted, *(np.concatenate([batch[k] for batch in fresh]) for k in (4, 5))

    def xy8(self, cycles=16):
        space = self.space(["X", "Y"], 8, False, self.timing.slot)
        return Member("XY8", space, (0, 1, 0, 1, 1, 0, 1, 0), cycles)

    def diagnosis(self):
        family, unseen = self.xy8(), self.unseen()
        return diagnose(
            self.qubit, self.timing, self.observed, unseen, family, family, self.merit.plays
        )


@pytest.fixture(scope="session")
def lab():
    return Lab
