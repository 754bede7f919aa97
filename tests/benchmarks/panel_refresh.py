"""The panel's refresh: its cost against the run's size, its memory, and its delay.

    python tests/benchmarks/panel_refresh.py

The dearest refresh reads a new generation and paints every plot again. Costs are processor time.
"""

import argparse
import multiprocessing
import os
import statistics
import tempfile
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import numpy as np
import psutil

import labdd
from labdd._record import control
from labdd._record.control import owning
from labdd._record.reader import RunReader
from labdd._record.rows import Generation, Scored, Totals
from labdd._record.writer import Record

SPACE = labdd.SequenceSpace("pauli", 64)
SIZES = (10_000, 1_000_000)


class Noisy(labdd.FigureOfMerit):
    def __init__(self, delay=0.0):
        self.delay = delay

    def evaluate(self, batch):
        time.sleep(self.delay)
        noise = np.random.default_rng(batch.seed).normal(0, 0.01, len(batch))
        return labdd.Scores(0.2 + (batch.indices == 0).mean(axis=1) + noise, 0.01)


def search(directory, evaluations, delay=0.0):
    optimizer = {"kind": "ngram", "data": 50}
    labdd.optimize(Noisy(delay), SPACE, evaluations=evaluations, optimizer=optimizer, out=directory)


class GrowingRun(Record):
    """A short real run, continued with made-up generations of `size` evaluations."""

    def __init__(self, directory, evaluations, size):
        search(directory, 400)
        super().__init__(directory)
        self._db.execute("PRAGMA synchronous = OFF")
        self._rng, self._size = np.random.default_rng(0), size
        self.number, self._standings = len(self.generations()), []
        self.set(phase="search", state="running", outcome=None, pick=None)
        while self.totals().evaluations < evaluations:
            self.grow()

    def grow(self):
        rng, level = self._rng, 0.1 + 1 / (1 + self.number) ** 0.3
        for role, count in (("search", self._size - 1), ("reference", 1)):
            before, batch = self.totals(), labdd.Batch(SPACE, SPACE.sample(count, rng))
            spent = Totals(before.batches + 1, before.evaluations + count, 0, before.seconds + 1)
            scores = labdd.Scores(rng.normal(0.2, 0.01, count), 0.01)
            facts = {"role": role, "generation": self.number, "families": [None] * count}
            self.add_batch(batch, scores, totals=spent, **facts)
        best, mean, low, median, high, loss = level * rng.normal([1, 2, 1.5, 3, 6, 1], 0.05)
        row = (self.number, *spent[1:4], best, 0.01, mean, low, median, high, median, loss, None)
        leaders = [asdict(Scored(SPACE.format(s), best, 0.01)) for s in SPACE.sample(20, rng)]
        shares = rng.dirichlet(np.ones(4), SPACE.free).T.round(4)
        standing = [self.number + 1, *spent[1:4], best, 0.01, None, "XY8", 0.5, 0.01, False]
        self._standings.append(standing)
        if len(self._standings) > 400:  # As the search thins them.
            del self._standings[1:-1:2]
        meta = {"leaders": leaders, "frequencies": shares, "standings": self._standings}
        self.publish(meta, [], [Generation(*row)])
        if self.number % 5 == 0:
            self.add_event("fault", f"A timeout in generation {self.number}.")
        self.number += 1


def opened(directory):
    from labdd.panel import Panel

    panel = Panel(directory)
    panel.resize(panel.sizeHint())
    panel.show()
    return panel


def refresh(application, panel):
    """The processor time of one refresh, painting included."""
    panel._timer.stop()
    start = time.process_time()
    panel._refresh()
    for _ in range(2):  # A new range is found in one pass, and painted in the next.
        application.processEvents()
    return time.process_time() - start


def cost(application, folder, size):
    with ExitStack() as stack:
        runs = [stack.enter_context(GrowingRun(folder / f"{n}-{size}", n, size)) for n in SIZES]
        for run in runs:  # The panel polls a run that has lost its owner at a higher cost.
            stack.enter_context(owning(run.directory))
        panels = [opened(run.directory) for run in runs]
        busy, idle = ([[] for _ in runs] for _ in range(2))
        for _ in range(30):
            for k, (run, panel) in enumerate(zip(runs, panels, strict=True)):
                run.grow()
                busy[k].append(refresh(application, panel))
                idle[k].append(refresh(application, panel))
        for name, times in (("a new generation", busy), ("nothing new", idle)):
            small, large = (1e3 * statistics.median(each) for each in times)
            print(
                f"generations of {size}, {name}: {small:.1f} ms at {SIZES[0]:,} evaluations, "
                f"{large:.1f} ms at {SIZES[1]:,} (ratio {large / small:.2f})",
                flush=True,
            )
        for panel in panels:
            panel.close()


def memory(application, folder, refreshes=10_000, every=10):
    """At the panel's pace of three refreshes a second, that is a generation every 3 s."""
    with GrowingRun(folder / "memory", 10_000, 10) as run:
        panel, used = opened(run.directory), {}
        for count in range(1, refreshes + 1):
            if count % every == 0:
                run.grow()
            refresh(application, panel)
            if count % (refreshes // 10) == 0:
                used[count] = psutil.Process().memory_info().rss / 2**20
        panel.close()
    listed = ", ".join(f"{megabytes:.1f}" for megabytes in used.values())
    print(f"MB at each tenth of {refreshes:,} refreshes: {listed}")


def delay(application, folder, rounds=30):
    """From a round's last measurement, in a real run, until the panel's own timer shows it."""
    directory = folder / "live"
    process = multiprocessing.get_context("spawn").Process(
        target=search, args=(directory, 10**6, 0.21), daemon=True
    )
    process.start()
    while not (directory / "run.sqlite").exists():
        time.sleep(0.1)
    panel, shown = opened(directory), {}
    (trace,) = panel._convergence.best.values()
    while len(shown) < rounds and process.is_alive():
        application.processEvents()
        drawn = trace.line.getData()[0].tolist()
        application.processEvents()
        for number in drawn:
            shown.setdefault(number, time.time())
        time.sleep(0.005)
    control.request(directory, "stop")
    process.join()
    with RunReader(directory) as run:
        measured = {batch.totals.rounds: batch.time for batch in run.batches()}
    delays = [when - measured[number] for number, when in shown.items()]
    print(f"delay: median {statistics.median(delays):.2f} s, longest {max(delays):.2f} s")
    panel.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("cost", "delay", "memory"))
    parser.add_argument("--generation", type=int, default=200, help="its number of evaluations")
    options = parser.parse_args()
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    import pyqtgraph

    application = pyqtgraph.mkQApp()
    with tempfile.TemporaryDirectory() as name:
        if options.only in (None, "cost"):
            cost(application, Path(name), options.generation)
        if options.only in (None, "delay"):
            delay(application, Path(name))
        if options.only in (None, "memory"):
            memory(application, Path(name))


if __name__ == "__main__":
    main()
