"""How good the recommendation is on a bench with real faults, when no space is given.

    python tests/benchmarks/recommendations.py [benches] [shots] [retune] [times]

Every figure is a true score over that of the best family, CDD and EDD included, at the best of 100
spacings. Each finished search is kept in the output folder, so the command can be interrupted.
"""

import argparse
import json
import resource
import shutil
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import labdd
from labdd.sims import Device

sys.path.append(str(Path(__file__).parents[1]))
import bench_peers
from benches import MEASURE, STORAGE, LabsOwn, SlowShifter, SwitchedPaths, true_score, tuned_family
from rivals import best_pauli_family

KINDS = ("own", "own_with_memory", "own_paths", "own_unknown")
KINDS += ("flawed_mixer", "broad_ensemble", "carbons")
SHOTS, FEW_SHOTS = 300_000, 100_000
TIMES = (STORAGE, STORAGE / 4, 2 * STORAGE)


def bench(kind, seed):
    """Its slot, which is only a hint, is off by up to four times."""
    factor = (1, 4, 0.25, 2, 0.5)[seed % 5]
    if kind in ("own_paths", "own_unknown"):
        return (SwitchedPaths if kind == "own_paths" else SlowShifter)(seed, 200e-9 * factor)
    if kind.startswith("own"):
        return LabsOwn(seed, 200e-9 * factor, memory=0.02 * (kind != "own"))
    if kind == "carbons":  # Its pulses must be 1 µs apart.
        return Device({"preset": kind, "seed": seed}, max(1.6e-6 * factor, 1e-6))
    if kind == "drifted":
        return drifted(bench("flawed_mixer", seed), np.random.default_rng(seed))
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
    def __init__(self, out, first, count, kinds):
        self.out, self.seeds, self.kinds = out, range(first, first + count), kinds
        out.mkdir(parents=True, exist_ok=True)

    def kept(self, name, make):
        path = self.out / f"{name}.json"
        if not path.exists():
            path.write_text(json.dumps(found := make()))
            print(name, found, file=sys.stderr, flush=True)
        return json.loads(path.read_text())

    def families(self, kind, seed, storage=STORAGE):
        """The best textbook family's score, and the best of all."""
        merit = bench(kind, seed)
        textbook, mirrored = self.kept(
            f"families-{kind}-{seed}-{storage:g}",
            lambda: [tuned_family(merit, 100, storage), best_pauli_family(merit, 100, storage)],
        )
        return textbook, min(textbook, mirrored)

    def all(self, method, kind, shots=SHOTS):
        runs = []
        for seed in self.seeds:
            search = getattr(bench_peers if method in bench_peers.__all__ else self, method)
            name = f"{method}-{kind}-{shots}-{seed}"
            self._out = self.out / name
            found = self.kept(name, partial(search, bench(kind, seed), shots, seed))
            textbook, best = self.families(kind, seed)
            score = found["score"]
            runs.append(found | {"ratio": score / best, "textbook": score / textbook})
        return runs

    def labdd(self, merit, shots, seed, rounds=12, storage=STORAGE, **optimizer):
        thinking, evaluate_round, since = [], merit.evaluate_round, [time.process_time()]

        def timed(batches):
            thinking.append(time.process_time() - since[0])
            scores = list(evaluate_round(batches))
            since[0] = time.process_time()
            return scores

        merit.evaluate_round = timed
        shutil.rmtree(self._out, ignore_errors=True)
        keys = {"measure": MEASURE | {"storage_time": storage}, "optimizer": optimizer}
        stop = {"shots": shots, "rounds": rounds}
        result = labdd.optimize(merit, stop=stop, seed=seed, out=self._out, **keys)
        assert result.shots <= shots
        pick = result.recommended
        scores = [true_score(merit, p.phases, p.slot, p.cycles) for p in result.recommendations]
        return {
            "score": scores[0],
            "scores": scores,
            "sigmas": (pick.score - scores[0]) / pick.error,
            "verdict": result.verdict,
            "what": [pick.family, len(pick.phases), round(pick.slot * 1e9)],
            "rounds": result.rounds,
            "warned": bool(result.events.message.str.startswith("Drift").any()),
            "thinking": max(thinking),
            "learnt": bool(result.generations.loss.notna().any()),
            "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }

    def retune(self, merit, shots, seed):
        yesterday = self.out / f"labdd-flawed_mixer-{SHOTS}-{seed}"
        old = labdd.load(yesterday).recommended
        found = self.labdd(merit, shots, seed + 1, rounds=5, start=str(yesterday))
        return found | {"yesterday": true_score(merit, old.phases, old.slot, old.cycles)}

    def three_times(self, merit, shots, seed):
        return self.labdd(merit, shots, seed, storage=list(TIMES))

    def shorter(self, merit, shots, seed):
        return self.labdd(merit, shots, seed, storage=TIMES[1])

    def longer(self, merit, shots, seed):
        return self.labdd(merit, shots, seed, storage=TIMES[2])


def column(runs, key="ratio"):
    return np.array([run[key] for run in runs])


def row(name, runs):
    ratios, wins = column(runs), sum(run.get("verdict") == "better" for run in runs)
    cells = [np.median(ratios), ratios.max(), np.median(column(runs, "textbook"))]
    print(f"| {name} |", " | ".join(f"{cell:.2f}" for cell in cells), f"| {wins} |", flush=True)
    return runs


def benches(trials):
    every = [run for kind in trials.kinds for run in row(kind, trials.all("labdd", kind))]
    false = (column(every, "verdict") == "better") & (column(every) >= 1)
    within = [f"{np.mean(np.abs(column(every, 'sigmas')) < k):.0%}" for k in (1, 2)]
    print(f"{false.sum()} false claims in {len(every)} runs. Within 1σ and 2σ: {within}.")
    print({key: int(column(every, key).sum()) for key in ("warned", "learnt")})
    print(f"The longest wait for labdd: {column(every, 'thinking').max():.1f} s of one core.")
    print(f"The process peaked at {column(every, 'megabytes').max():.0f} MB.")


def shots(trials):
    for budget in (FEW_SHOTS, SHOTS):
        for method in ("labdd", *bench_peers.__all__):
            row(f"{method}, {budget:,} shots", trials.all(method, "flawed_mixer", budget))


def retune(trials):
    trials.all("labdd", "flawed_mixer")
    runs = row("retuned", trials.all("retune", "drifted", FEW_SHOTS))
    old = np.median(column(runs, "yesterday") / column(runs, "score") * column(runs))
    print(f"Yesterday's sequence: {old:.2f}.")


def times(trials):
    """Three storage times in twice the shots of one, beside a search for each of them alone."""
    runs = trials.all("three_times", "own", 2 * SHOTS)
    alone = [trials.all(method, "own") for method in ("labdd", "shorter", "longer")]
    print(f"Three times took at most {column(runs, 'rounds').max()} rounds. Together, and alone:")
    for k, storage in enumerate(TIMES):
        best = [trials.families("own", seed, storage)[1] for seed in trials.seeds]
        ratios = column(runs, "scores")[:, k] / best, column(alone[k], "score") / best
        cells = " | ".join(f"{np.median(each):.2f} | {each.max():.2f}" for each in ratios)
        print(f"| {storage * 1e6:g} µs | {cells} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (benches, shots, retune, times)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    # The defaults were tuned on benches below 110.
    parser.add_argument("--first", type=int, default=210, help="the first bench's seed")
    parser.add_argument("--count", type=int, default=5, help="benches of each kind")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--out", type=Path, default=Path("runs/recommendations"))
    options = parser.parse_args()
    print("| | median | worst | median over the textbook's | better |")
    for name in options.parts:
        parts[name](Trials(options.out, options.first, options.count, options.kinds))
