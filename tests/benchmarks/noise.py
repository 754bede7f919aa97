"""Whether labdd wins under shot noise, and whether what it reports is true.

    python tests/benchmarks/noise.py

The truth is the same bath scored with no shots.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import labdd

sys.path.append(str(Path(__file__).parents[1]))
from paper_problems import EXPERIMENTS

E2, CYCLES = EXPERIMENTS["E2"], 256
MEASURE = {"cycles": CYCLES, "shots": 100}


class Flat(labdd.FigureOfMerit):
    """Every sequence is as good as every other."""

    takes_shots = True

    def evaluate(self, batch):
        lost = np.random.default_rng(batch.seed).binomial(batch.shots, 0.2, len(batch))
        return labdd.Scores(lost / batch.shots, np.sqrt(0.2 * 0.8 / batch.shots))


def noisy_run(seed, shots, optimizer="lstm"):
    """The result, and the true infidelities of its winner and of the truly best family."""
    merit = E2.bath(seed, merit="fidelity", readout_error=0.02)
    result = labdd.optimize(
        merit, E2.space, seed=seed, optimizer=optimizer, measure=MEASURE, stop={"shots": shots}
    )
    assert result.shots <= shots
    exact = labdd.optimize(
        merit, E2.space, evaluations=1000, optimizer="random", measure={"cycles": CYCLES}
    )
    batch = labdd.Batch(E2.space, E2.space.parse(result.best.sequence)[None], CYCLES)
    rows = exact.evaluations.query("role == 'baseline'")
    rival = rows[(rows.sequence == result.baseline.sequence)]
    rival = rival[rival.slots == result.baseline.slots].score.iloc[0]
    winner = merit.evaluate(batch).values[0]
    pairs = ((result.best, winner), (result.baseline, rival))
    return result, winner, exact.baseline.score, [(s.score - t) / s.error for s, t in pairs]


def coverage(deviations):
    within = [f"{np.mean(np.abs(deviations) < k):.0%} within {k}σ" for k in (1, 2)]
    return f"{len(deviations)} reported scores: {', '.join(within)} of the truth (68%, 95% claimed)"


def wins(first):
    won, deviations = 0, []
    for seed in range(first, first + 10):
        result, winner, family, z = noisy_run(seed, 25_000_000)
        won += winner < family
        deviations += z
        print(
            f"Hamiltonian {seed}: reported {result.best.score:.4f} ± {result.best.error:.4f}, true "
            f"{winner:.4f}, best family {family:.4f}, {result.verdict}, {result.shots:,} shots",
            flush=True,
        )
    print(f"Truly better than the best family in {won} of 10 runs. {coverage(deviations)}.")


def budgets(first):
    for shots in (100_000, 500_000, 2_000_000, 10_000_000):
        runs = [noisy_run(seed, shots) for seed in range(first, first + 5)]
        ratios = np.round([winner / family for _, winner, family, _ in runs], 2)
        verdicts = [result.verdict for result, *_ in runs]
        print(f"{shots:,} shots: median {np.median(ratios)} of {ratios}, {verdicts}", flush=True)


def error_bars(first):
    """Twenty figures say little about coverage, so add many short runs of random search."""
    runs = [noisy_run(seed, 500_000, "random") for seed in range(first, first + 100)]
    print(f"Short runs. {coverage([z for run in runs for z in run[3]])}.")


def flat(first):
    settings = {"measure": {"shots": 100}, "evaluations": 1000}
    verdicts = Counter(
        labdd.optimize(Flat(), labdd.SequenceSpace(length=32), seed=seed, **settings).verdict
        for seed in range(first, first + 40)
    )
    print(f"Flat landscape, 40 runs: {dict(verdicts)}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wins, budgets, error_bars, flat)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--first-seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.first_seed)
