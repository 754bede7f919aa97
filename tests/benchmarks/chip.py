"""How well a run finds a chip's ZZ, whether its error bars hold, and what 127 qubits cost.

    python tests/benchmarks/chip.py [pairs | witness | scale]

Every run has 4e5 shots, at most 12 rounds and a storage time of 20 µs. `pairs` runs on the
neighbourhood simulator, and `witness` on Aer. Times are the processor's.
"""

import resource
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

import labdd
from labdd._record.reader import RunReader
from labdd.instruments import QiskitBackend
from labdd.sims._chip.processor import ChipProcessor
from labdd.sims._chip.snapshot import chip_model
from labdd.sims._device.keys import DeviceQubit

sys.path.insert(0, str(Path(__file__).parents[1]))
from chips import chip


def tune(backend, seed=0):
    result = labdd.optimize(
        QiskitBackend(backend, qubits="all"),
        measure={"storage_time": "20 us"},
        stop={"shots": 400_000, "rounds": 12},
        seed=seed,
    )
    with RunReader(result.directory) as run:
        return run.chip()


def summarise(name, runs):
    rows = [(p.zz, p.error, zz.get((p.a, p.b), 0), p.resolved) for zz, f in runs for p in f.pairs]
    found, error, true, resolved = np.array(rows).T
    real = true != 0
    off, pulls = abs(found[real] / true[real] - 1), abs(found - true) / error
    stray = abs(found[~real]).max(initial=0)
    print(
        f"{name}: {len(runs)} runs, {real.sum()} pairs, off by {np.median(off):.2%} (median) and "
        f"{off.max():.1%} (worst), {(off > 0.2).sum()} over 20%; {resolved[~real].sum():.0f} of "
        f"{(~real).sum()} absent pairs reported, the largest {stray:.0f} Hz; "
        f"{(pulls < 2).mean():.1%} within two errors"
    )
    for key in ("untuned", "context_aware"):
        ratios = [found.tuned.score / getattr(found, key).score for _, found in runs]
        print(f"  tuned over {key}: median {np.median(ratios):.2f}, worst {max(ratios):.2f}")
    print("  verdicts:", Counter((found.verdict, found.against_untuned) for _, found in runs))


def pairs(seeds=9, exact=False, sizes=(6, 7, 8)):
    for tunable in (False, True):
        chips = [chip(sizes[s % len(sizes)], 100 + s, tunable, exact) for s in range(seeds)]
        runs = [(one.model.zz, tune(one, seed)) for seed, one in enumerate(chips)]
        summarise("tunable" if tunable else "fixed", runs)
    if not exact:
        # The untuned padding is the same in every run on one chip, so its scatter is known.
        scores = [tune(chip(4, 7), seed).untuned for seed in range(20)]
        scatter = np.std([one.score for one in scores], ddof=1)
        print(f"scatter over stated error: {scatter / np.mean([s.error for s in scores]):.2f}")


def witness():
    pairs(1, exact=True, sizes=(6,))


class Timed(ChipProcessor):
    """It notes labdd's own time before each job: all that passes outside the simulator."""

    def run(self, circuits, **options):
        self.own.append(time.process_time() - self.since)
        job = super().run(circuits, **options)
        self.since = time.process_time()
        return job


def scale():
    twin = FakeSherbrooke()
    model = chip_model(twin, DeviceQubit(t2_star=60e-6, flip_error=0.01, pulse_error=2e-4), {})
    backend = Timed(twin.name, twin.target, model)
    backend.own = []
    started = backend.since = time.process_time()
    found = tune(backend)
    own = [*backend.own, time.process_time() - backend.since]
    summarise("127 qubits", [(model.zz, found)])
    print("  left out:", [row.qubit for row in found.qubits if row.left_out])
    print("  labdd's seconds before each job, and at the end:", np.round(own, 1))
    print(f"  with the simulator: {time.process_time() - started:.0f} s,", end=" ")
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB at most")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("scale", "pairs", "witness"):
        {"pairs": pairs, "witness": witness, "scale": scale}[part]()
