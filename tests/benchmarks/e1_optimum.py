"""Score every half of E1 that cancels first order, to see what there is to find.

python tests/benchmarks/e1_optimum.py SEED...
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import labdd
from labdd._proposers.frames import Frames

sys.path.append(str(Path(__file__).parents[1]))
from paper_problems import EXPERIMENTS

E1 = EXPERIMENTS["E1"]


def cancelling_halves():
    """Pairs of quarters whose errors, seen from where they meet, are opposite."""
    quarters = np.indices((4,) * 8, np.uint8).reshape(8, -1).T
    *_, (frames, errors) = Frames(E1.space).walk(quarters)
    wanted, offered = (
        np.rint(1e4 * matrices).astype(int)
        for matrices in (-errors @ frames.swapaxes(1, 2), errors)
    )
    seconds = defaultdict(list)
    for k, matrix in enumerate(offered):
        seconds[matrix.tobytes()].append(k)
    pairs = [(j, k) for j, matrix in enumerate(wanted) for k in seconds[matrix.tobytes()]]
    return quarters[np.array(pairs)].reshape(-1, 16)


if __name__ == "__main__":
    halves = cancelling_halves()
    for seed in map(int, sys.argv[1:]):
        bath = E1.bath(seed)
        family = labdd.optimize(bath, E1.space, evaluations=1000, optimizer="random").baseline.score
        scores = bath.evaluate(labdd.Batch(E1.space, halves)).values
        better = np.sum(scores < family * (1 - 1e-6))
        print(
            f"Hamiltonian {seed}: {better} of {len(halves):,} beat the best family. "
            f"The best has {scores.min() / family:.3f} times its score."
        )
