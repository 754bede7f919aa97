"""The speed of the simulator and of the optimisers, each beside a peer in the same run.

python tests/benchmarks/speed.py
"""

import argparse
import json
import subprocess
import sys
import time
from functools import partial
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import qutip
from threadpoolctl import threadpool_limits

import labdd
from labdd._proposers import build_optimizer
from labdd._study.optimizers import LstmSettings

sys.path.append(str(Path(__file__).parents[1]))
from paper_problems import EXPERIMENTS

RIG_SECONDS = 6 * 100 * 200e-6  # One candidate: six settings of 100 shots at 200 µs.


def seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def qutip_loop(h0, slot, rows):
    noise = qutip.Qobj(h0, dims=[[2, 16]] * 2)
    axes = [0 * qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    forward, backward = (
        [(-1j * (noise * slot + (angle * s & qutip.qeye(16)))).expm().to("dense") for s in axes]
        for angle in (np.pi / 2, -np.pi / 2)
    )

    def distances():
        for row in rows:
            slots = [forward[k] for k in row] + [backward[k] for k in row[::-1]]
            *_, total = accumulate(slots, lambda product, later: later * product)
            yield np.sqrt(1 - total.ptrace(1).norm("tr") / 32)

    return lambda: list(distances())


def simulator():
    rng = np.random.default_rng(0)
    large = rng.normal(size=(1500, 3000)).view(complex)
    peak = 8 * 1500**3 / seconds(lambda: large @ large)
    print(f"A large complex matrix product runs at {peak / 1e9:.0f} GFLOP/s.")
    for name, experiment in EXPERIMENTS.items():
        bath, space = experiment.bath(1), experiment.space
        batch = labdd.Batch(space, space.sample(20_000, rng))
        ours = len(batch) / seconds(lambda bath=bath, batch=batch: bath.evaluate(batch))
        peer = qutip_loop(bath.hamiltonian, experiment.slot, batch.indices[:300].tolist())
        np.testing.assert_allclose(peer(), bath.evaluate(batch).values[:300], rtol=1e-6)
        with threadpool_limits(1):
            theirs = 300 / seconds(peer)
        theirs = max(theirs, 300 / seconds(peer))
        products = 2 * (len(bath._propagators(space)._blocks) - 1)
        print(
            f"{name}: {ours:,.0f} sequences a second, {ours / theirs:.1f} times QuTiP's, with "
            f"{products} products each at {ours * products * 8 * 32**3 / peak:.0%} of that rate."
        )


def timed(work):
    """Seconds on the clock and on the processor, with those of child processes."""

    def now():
        return np.array([time.perf_counter(), sum(psutil.Process().cpu_times()[:4])])

    before, result = now(), work()
    return now() - before, result


def command(count=100_000, rounds=5):
    """The whole process: starting, reading, scoring and printing.

    The two take turns, because a shared machine's speed wanders.
    """
    launch = partial(subprocess.run, check=True, capture_output=True)
    score = [sys.executable, "-m", "labdd", "score", "study.yaml", "--file", "list.txt", "--json"]
    for name, experiment in EXPERIMENTS.items():
        space, rng, ratios = experiment.space, np.random.default_rng(0), []
        rows = space.sample(count, rng)
        peer = qutip_loop(experiment.bath(1).hamiltonian, experiment.slot, rows[:3000].tolist())
        with TemporaryDirectory() as folder:
            backend = f"{{kind: bath, slot: {experiment.slot}, seed: 1}}"
            study = f"sequence: {{length: {space.length}}}\nbackend: {backend}"
            Path(folder, "study.yaml").write_text(study)
            Path(folder, "list.txt").write_text("\n".join(map(space.format, rows)))
            for _ in range(rounds):
                ours, done = timed(partial(launch, score, cwd=folder))
                with threadpool_limits(1):
                    theirs, expected = timed(peer)
                ratios.append(theirs * count / len(expected) / ours)
        scores = [line["score"] for line in json.loads(done.stdout)]
        np.testing.assert_allclose(scores[: len(expected)], expected, rtol=1e-6)
        (least, _), (clock, processor), (most, _) = np.quantile(ratios, [0, 0.5, 1], axis=0)
        print(
            f"{name}: on {count:,} sequences, labdd score --file is {clock:.1f} ({least:.1f} to "
            f"{most:.1f}) times as fast as QuTiP by the clock, and {processor:.1f} times by "
            "processor time."
        )


def optimiser():
    """Processor time, which is no less than the wait on an idle machine."""
    for name, experiment in EXPERIMENTS.items():
        bath, space = experiment.bath(1), experiment.space
        search, costs, sizes = build_optimizer(LstmSettings(kind="lstm"), space, 0), [], []
        while sum(sizes) < 10_000:
            start = time.process_time()
            rows = search.ask(10**6).indices
            costs.append(time.process_time() - start)
            sizes.append(len(rows))
            search.tell(rows, bath.evaluate(labdd.Batch(space, rows)))
        shares = np.array(costs) / sizes / RIG_SECONDS
        print(
            f"{name}: proposing takes {sum(costs) / sum(sizes) / RIG_SECONDS:.1%} of a rig's time; "
            f"{np.median(shares[1:6]):.1%} in small generations, {shares.max():.1%} at worst."
        )


class Instant(labdd.FigureOfMerit):
    """Costs nearly nothing, so that a generation's time is labdd's own. Notes the memory in use."""

    batch_size, memory = 4096, 0

    def __init__(self):
        self.clock = []

    def evaluate(self, batch):
        if len(batch) == 4000:
            self.clock.append(time.process_time())
        self.memory = max(self.memory, psutil.Process().memory_info().rss)
        scrambled = np.sin(batch.indices @ np.geomspace(1, 1e6, batch.space.free))
        return labdd.Scores(2 + scrambled + 0.05 * (batch.indices == 0).sum(axis=1))


def flat():
    merit = Instant()
    with TemporaryDirectory() as folder:
        keys = {"evaluations": 1_000_000, "optimizer": {"generation": 400}, "out": folder}
        labdd.optimize(merit, EXPERIMENTS["E1"].space, **keys)
    took = np.diff(merit.clock)
    early, late = np.median(took[:25]), np.median(took[-25:])
    print(
        f"A generation of 4,000 takes {early:.2f} s near 100,000 evaluations and {late:.2f} s near "
        f"a million: ratio {late / early:.2f}. Memory reached {merit.memory / 1e9:.2f} GB."
    )


def paper_memory():
    """E3's data sizes with the widest model and the largest batch."""
    import resource

    keys = {"kind": "paper", "data": 200_000, "models": 1, "best_models": 1, "epochs": 1}
    keys |= {"layers": [3], "units": [200, 200], "projections": [False], "batch_sizes": [1000]}
    result = labdd.optimize(Instant(), EXPERIMENTS["E3"].space, evaluations=410_000, optimizer=keys)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{len(result.generations)} generations of the paper's E3: {peak:.2f} GB at the peak.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulator, command, optimiser, flat, paper_memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        parts[part]()
