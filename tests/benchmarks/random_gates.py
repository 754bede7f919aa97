"""The default optimiser on ten random gates (the paper's E4), beside the best two-gate pattern.

python tests/benchmarks/random_gates.py
"""

import sys
from itertools import permutations
from pathlib import Path

import numpy as np

import labdd

sys.path.append(str(Path(__file__).parents[1]))
from paper_problems import EXPERIMENTS

for draw in range(5):
    space = labdd.SequenceSpace({"random": 10, "seed": draw}, 32)
    bath, pairs = EXPERIMENTS["E1"].bath(3), list(permutations(range(10), 2))
    patterns = [row for a, b in pairs for row in ([a, b] * 8, ([a, b] * 2 + [b, a] * 2) * 2)]
    pattern = bath.evaluate(labdd.Batch(space, np.array(patterns))).values.min()
    best = labdd.optimize(bath, space, evaluations=10_000).best.score
    print(f"Draw {draw}: {best:.3g}, {best / pattern:.2f} times the pattern's", flush=True)
