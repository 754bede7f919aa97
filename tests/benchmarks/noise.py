"""Whether labdd wins under shot noise, and whether what it reports is true.

    python tests/benchmarks/noise.py

The truth is the same bath scored with no shots.
"""

import argparse
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

import labdd
from labdd._record.reader import RunReader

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
    """The result, its winner's true infidelity, and the errors of its two scores, in σ."""
    merit = E2.bath(seed, merit="fidelity", readout_error=0.02)
    result = labdd.optimize(
        merit, E2.space, seed=seed, optimizer=optimizer, measure=MEASURE, stop={"shots": shots}
    )
    assert result.shots <= shots
    batch = labdd.Batch(E2.space, E2.space.parse(result.best.sequence)[None], CYCLES)
    with RunReader(result.directory) as run:
        member = run.rival()
    played = labdd.Batch(member.space, np.array([member.indices]), member.cycles)
    rival = merit.evaluate(played).values[0]
    winner = merit.evaluate(batch).values[0]
    pairs = ((result.best, winner), (result.baseline, rival))
    return result, winner, [(s.score - t) / s.error for s, t in pairs]


@cache
def best_family(seed):
    merit, measure = E2.bath(seed, merit="fidelity"), {"cycles": CYCLES}
    exact = labdd.optimize(merit, E2.space, evaluations=2000, optimizer="random", measure=measure)
    return exact.baseline.score


def coverage(deviations):
    within = [f"{np.mean(np.abs(deviations) < k):.0%} within {k}σ" for k in (1, 2)]
    return f"{len(deviations)} reported scores: {', '.join(within)} of the truth (68%, 95% claimed)"


def wins(first):
    deviations = []
    for shots, lstm in ((500_000, True), (500_000, False)):
        runs = [noisy_run(seed, shots, {"lstm": lstm}) for seed in range(first, first + 3)]
        ratios = np.round([run[1] / best_family(k) for k, run in enumerate(runs, first)], 2)
        verdicts = [result.verdict for result, *_ in runs]
        deviations += [z for run in runs for z in run[2]]
        print(f"{shots:,} shots, lstm {lstm}: median {np.median(ratios)} of {ratios}, {verdicts}")
        print(f"Rounds: {[result.rounds for result, *_ in runs]}", flush=True)
    print(f"{coverage(deviations)}.")


def error_bars(first):
    """Thirty figures say little about coverage, so add many short runs of random search."""
    runs = [noisy_run(seed, 200_000, "random") for seed in range(first, first + 100)]
    print(f"Short runs. {coverage([z for run in runs for z in run[2]])}.")


def flat(first):
    """No gain may be claimed, and no drift."""
    keys = {"measure": {"shots": 100}, "stop": {"shots": 60_000, "rounds": 12}}
    keys |= {"optimizer": {"lstm": False, "screen": False, "polish": False}}
    verdicts, warned = Counter(), 0
    for seed in range(first, first + 100):
        result = labdd.optimize(Flat(), labdd.SequenceSpace(length=16), seed=seed, **keys)
        verdicts[result.verdict] += 1
        warned += result.events.message.str.startswith("Drift").any()
    print(f"Flat landscape, 100 runs: {dict(verdicts)}, and {warned} warnings of drift.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (wins, error_bars, flat)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--first-seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.first_seed)
