"""How good the recommendation is on a bench with real faults, when no space is given.

    python tests/benchmarks/recommendations.py [benches] [peers] [shots] [retune] [lstm]

Every figure is a true score over that of the best textbook family at the best of 100 spacings.
Each finished search is kept in the output folder, so the command can be interrupted and repeated.
"""

import argparse
import json
import sys
import time
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import labdd
from labdd.sims import Device

sys.path.append(str(Path(__file__).parents[1]))
import bench_peers
from benches import MEASURE, LabsOwn, true_score, tuned_family

KINDS = ("flawed_mixer", "broad_ensemble", "carbons", "own", "own_with_memory")
SHOTS, RETUNE = 2_000_000, 400_000
BUDGETS = (100_000, 300_000, 1_000_000, SHOTS, 10_000_000)
SHOT_TIME = 250e-6
FEW = 5  # The benches of the side questions.


def bench(kind, seed):
    """Its slot, which is only a hint, is off by up to four times."""
    factor = (1, 4, 0.25, 2, 0.5)[seed % 5]
    if kind.startswith("own"):
        return LabsOwn(seed, 200e-9 * factor, memory=0.02 * (kind != "own"))
    if kind == "carbons":  # Its pulses must be 1 µs apart.
        return Device({"preset": kind, "seed": seed}, max(1.6e-6 * factor, 1e-6))
    if kind == "drifted":
        return drifted(bench("flawed_mixer", seed), np.random.default_rng(seed))
    if kind == "changed":  # What was found on one flawed mixer mostly suits the next.
        return bench("broad_ensemble", seed)
    return Device({"preset": kind, "seed": seed}, 200e-9 * factor)


def drifted(device, rng):
    """Each fault moves by about a tenth, each phase by 6°, and the lines by 30 kHz."""
    keys = device.snapshot()
    for key in ("iq_gain", "iq_skew", "leakage", "echo"):
        keys[key] *= 1 + 0.1 * rng.normal()
    for key in ("leakage_phase", "echo_phase"):
        keys[key] += 6 * rng.normal()
    return Device(keys | {"detuning": 30e3 * rng.normal()}, device.timing)


class Trials:
    def __init__(self, out, first, count):
        self.out, self.seeds = out, range(first, first + count)
        out.mkdir(parents=True, exist_ok=True)

    def kept(self, name, make):
        path = self.out / f"{name}.json"
        if not path.exists():
            path.write_text(json.dumps(found := make()))
            print(name, found, file=sys.stderr, flush=True)
        return json.loads(path.read_text())

    def one(self, method, kind, shots, seed):
        merit = bench(kind, seed)
        family = self.kept(f"family-{kind}-{seed}", partial(tuned_family, merit))
        search = getattr(bench_peers if method in bench_peers.__all__ else self, method)
        found = self.kept(f"{method}-{kind}-{shots}-{seed}", partial(search, merit, shots, seed))
        return found | {"ratio": found["score"] / family}

    def all(self, method, kind, shots=SHOTS, count=None):
        return [self.one(method, kind, shots, seed) for seed in self.seeds[:count]]

    def labdd(self, merit, shots, seed, out=None, **optimizer):
        spent, evaluate = [0.0], merit.evaluate

        def timed(batch):
            spent[0] -= time.process_time()
            scores = evaluate(batch)
            spent[0] += time.process_time()
            return scores

        merit.evaluate, started = timed, time.process_time()
        result = labdd.optimize(
            merit, measure=MEASURE, stop={"shots": shots}, seed=seed, optimizer=optimizer, out=out
        )
        own, pick = time.process_time() - started - spent[0], result.recommended
        assert result.shots <= shots
        score = true_score(merit, pick.phases, pick.slot, pick.cycles)
        return {
            "score": score,
            "sigmas": (pick.score - score) / pick.error,
            "verdict": result.verdict,
            "what": [pick.family, len(pick.phases), round(pick.slot * 1e9)],
            "busy": result.shots * SHOT_TIME / (result.shots * SHOT_TIME + own),
        }

    def no_lstm(self, merit, shots, seed):
        return self.labdd(merit, shots, seed, lstm=False)

    def retune(self, merit, shots, seed, **optimizer):
        yesterday = self.out / f"yesterday-{seed}"
        if not yesterday.exists():
            with TemporaryDirectory(dir=self.out) as folder:
                self.labdd(bench("flawed_mixer", seed), SHOTS, seed, out=Path(folder, "run"))
                Path(folder, "run").rename(yesterday)
        old = labdd.load(yesterday).recommended
        found = self.labdd(merit, shots, seed + 1, start=str(yesterday), **optimizer)
        return found | {"yesterday": true_score(merit, old.phases, old.slot, old.cycles)}

    def retune_no_lstm(self, merit, shots, seed):
        return self.retune(merit, shots, seed, lstm=False)


def column(runs, key="ratio"):
    return np.array([run[key] for run in runs])


def spread(runs):
    ratios = column(runs)
    return f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def benches(trials):
    every = []
    for kind in KINDS:
        every += (runs := trials.all("labdd", kind))
        print(f"| {kind} | {spread(runs)} | {(column(runs, 'verdict') == 'better').sum()} better |")
    false = (column(every, "verdict") == "better") & (column(every) >= 1)
    within = [f"{np.mean(np.abs(column(every, 'sigmas')) < k):.0%}" for k in (1, 2)]
    print(f"{false.sum()} false claims in {len(every)} runs. Within 1σ and 2σ: {within}.")
    print(f"The qubit is busy for a median of {np.median(column(every, 'busy')):.1%} of a run.")


def peers(trials):
    for method in bench_peers.__all__:
        print(f"| {method} | {spread(trials.all(method, 'flawed_mixer'))} |")


def shots(trials):
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axis = figure.subplots()
    for method in ("labdd", *bench_peers.__all__):
        runs = [trials.all(method, "flawed_mixer", budget, FEW) for budget in BUDGETS]
        medians = [np.median(column(some)) for some in runs]
        print(f"| {method} |", " | ".join(f"{median:.2f}" for median in medians), "|")
        axis.loglog(BUDGETS, medians, "o-", label=method)
    axis.set(xlabel="shots in all", ylabel="true score over the tuned family's")
    axis.legend()
    figure.savefig(trials.out / "shots.png", dpi=90)


def retune(trials):
    for kind in ("drifted", "changed"):
        runs = trials.all("retune", kind, RETUNE, FEW)
        old = np.median(column(runs, "yesterday") / column(runs, "score") * column(runs))
        afresh = trials.all("labdd", kind, RETUNE, FEW)
        print(
            f"| {kind} | {spread(runs)} | afresh {spread(afresh)} |"
            f" yesterday's sequence {old:.2f} | busy {np.median(column(runs, 'busy')):.1%} |"
        )


def lstm(trials):
    for methods, kind, budget in (
        (("labdd", "no_lstm"), "flawed_mixer", SHOTS),
        (("retune", "retune_no_lstm"), "drifted", RETUNE),
    ):
        print(
            f"| {kind} |",
            " | ".join(spread(trials.all(m, kind, budget, FEW)) for m in methods),
            "|",
        )


if __name__ == "__main__":
    import_module("labdd._proposers.tensors")  # TensorFlow loads once, and outside the timings.
    parts = {part.__name__: part for part in (benches, peers, shots, retune, lstm)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    # The defaults were tuned on benches below 110.
    parser.add_argument("--first", type=int, default=200, help="the first bench's seed")
    parser.add_argument("--count", type=int, default=10, help="benches of each kind")
    parser.add_argument("--out", type=Path, default=Path("runs/recommendations"))
    options = parser.parse_args()
    for name in options.parts:
        parts[name](Trials(options.out, options.first, options.count))
