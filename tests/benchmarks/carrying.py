"""What the LSTM carries from an earlier run to a longer sequence, or to another bath.

    python tests/benchmarks/carrying.py

The earlier run is 3,000 evaluations of E2. Without the LSTM, its best sequences are still carried.
Scores are over that of the paper's printed sequence.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import labdd

sys.path.append(str(Path(__file__).parents[1]))
from paper_problems import EXPERIMENTS, score

MARKS = (100, 300, 1000)
SEEDS = range(1, 6)


def search(name, bath_seed, evaluations, out=None, **optimizer):
    """The best score after each evaluation."""
    experiment = EXPERIMENTS[name]
    bath, space = experiment.bath(bath_seed), experiment.space
    keys = {"baselines": [], "seed": bath_seed, "optimizer": optimizer, "out": out}
    rows = labdd.optimize(bath, space, evaluations=evaluations, **keys).evaluations
    return rows.score.cummin().to_numpy() / score(bath, space, experiment.printed)


found = {}
for seed in SEEDS:
    with TemporaryDirectory() as folder:
        starts = {"afresh": {}}
        for label, lstm in (("with the LSTM", True), ("without", False)):
            search("E2", seed, 3000, earlier := f"{folder}/{lstm}", lstm=lstm)
            starts[label] = {"start": earlier, "lstm": lstm}
        for label, keys in starts.items():
            for name, bath in (("E3", seed), ("E2", seed + 10)):
                best = search(name, bath, MARKS[-1], **keys)
                found.setdefault((name, label), []).append([best[:n][-1] for n in MARKS])
for (name, label), rows in sorted(found.items()):
    print(f"| {name} | {label} |", " / ".join(f"{x:.3g}" for x in np.median(rows, axis=0)), "|")
