"""Cheap backends that keep their own count of what they were asked."""

import numpy as np

import labdd
from labdd._record.reader import RunReader

SPACE = labdd.SequenceSpace("pauli", 16)
NGRAM = {"kind": "ngram", "data": 40, "keep": 0.25, "orders": [2, 3]}


class Toy(labdd.FigureOfMerit):
    """Declares nothing. `before` sees the number of each batch before it is scored."""

    batch_size = 32

    def __init__(self, before=lambda number: None):
        self.before, self.batches, self.calls = before, [], []

    def exact(self, batch):
        position = np.arange(batch.space.free)
        return np.mean((batch.indices != position % 3) * (2 + np.sin(position)), axis=1) / 3

    def evaluate(self, batch):
        self.before(len(self.batches) + 1)
        self.batches.append(batch)
        return self.scores(batch)

    def scores(self, batch):
        return labdd.Scores(self.exact(batch))

    def open(self, space):
        self.calls.append("open")

    def park(self):
        self.calls.append("park")

    def close(self):
        self.calls.append("close")

    @property
    def evaluations(self):
        return sum(map(len, self.batches))


class Jittery(Toy):
    """Noisy, and does not say so."""

    def scores(self, batch):
        noise = np.random.default_rng(batch.seed).normal(0, 0.02, len(batch))
        return labdd.Scores(self.exact(batch) + noise)


class Lab(Toy):
    """Declares everything, and spends shots on a calibration in each batch."""

    takes_cycles = takes_shots = measures_process = True
    shots = 0

    def plays(self, space):
        return True

    def shot_cost(self, sequences, shots):
        return (6 * sequences + 2) * shots

    def scores(self, batch):
        self.shots += self.shot_cost(len(batch), batch.shots)
        lost = 0.7 * np.tanh(self.exact(batch) * batch.cycles / 4) + 0.01
        error = np.sqrt(lost * (1 - lost) / (6 * batch.shots))
        return labdd.Scores(np.random.default_rng(batch.seed).normal(lost, error), error)

    def process_matrix(self, batch):
        self.shots += self.shot_cost(len(batch), batch.shots)
        lost = self.evaluate(batch).values[0]
        return [np.diag([1 - lost, 0, 0, lost])]


def failing_at(*numbers, error=KeyboardInterrupt):
    waiting = set(numbers)

    def before(number):
        if number in waiting:
            waiting.remove(number)
            raise error

    return before


def history(directory):
    """All that a run recorded, apart from its clocks."""
    with RunReader(directory) as run:
        batches = [
            (
                *(b.role, b.generation, b.space, b.cycles, b.shots, b.totals[:3], b.families),
                *(b.indices.tolist(), b.scores.tolist(), b.errors.tolist()),
            )
            for b in run.batches()
        ]
        generations = [row._replace(seconds=0) for row in run.generations()]
        warnings = [event.message for event in run.events() if event.kind == "warning"]
        return run.state(), run.outcome(), run.families(), warnings, generations, batches
