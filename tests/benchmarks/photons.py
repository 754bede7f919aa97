"""What a night, or an hour, of photons buys on one NV centre. Prints the table of docs/nv.md.

    python tests/benchmarks/photons.py [--cases night hour faint] [--kinds ...] [--count 10]

The figure is the recommendation's true score over that of the best family at its best spacing.
The two presets are dry runs of the `nv` template. The `own` benches share no code with labdd.
"""

import argparse
import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import yaml

sys.path.insert(0, str(Path(__file__).parents[1]))
from benches import textbook, true_score
from centre import STORAGE, Centre
from recommendations import Trials, bench, column
from rivals import pauli_families

import labdd
from labdd._record.reader import RunReader

CASES = {"night": (0.1, 12), "hour": (0.1, 1), "faint": (0.03, 12)}  # Photons a shot, and hours.
KINDS = ("switched_paths", "flawed_mixer", "own_paths", "own_mixer")
TEMPLATE = Path(labdd.__file__).parent / "_study/templates/nv.yaml"


def own_centre(kind, seed, photons=0.1):
    centre = Centre(seed, photons, paths=kind == "own_paths")
    centre.timing = replace(centre.timing, z="none")
    return centre


def best_of_own(centre):
    listed = [[[phase % 360 for phase in phases]] for phases in textbook().values()]
    if centre.path_phases:
        listed = [rows for rows in listed if set(rows[0]) <= set(centre.path_phases)]
    best = 1.0
    for rows in [*listed, *pauli_families().values()]:
        length = len(rows[0])
        wanted = STORAGE / length / np.geomspace(50e-9, 6.4e-6, 100)
        for cycles in np.unique(np.maximum(wanted.round(), 1)).astype(int).tolist():
            slot = round(STORAGE / length / cycles, 9)
            if slot >= 50e-9 and abs(slot * length * cycles / STORAGE - 1) <= 0.005:
                best = min(best, centre.true_scores_of(rows, slot, cycles).min())
    return best


def dry_run(kind, seed, photons, hours, out):
    study = yaml.safe_load(TEMPLATE.read_text("utf-8"))
    study |= {"stop": {"qubit_time": f"{hours} h"}, "seed": seed}
    study["simulation"] |= {"preset": kind, "seed": seed, "photons": photons}
    if kind == "flawed_mixer":
        del study["backend"]["paths"], study["simulation"]["wiring"]
        study["backend"] |= {"switch": 2, "amplitude": "500 mV"}
    path = out.with_suffix(".yaml")
    path.write_text(yaml.safe_dump(study))
    return labdd.run(path, out, mode="dry-run")


def trial(kind, seed, photons, hours, out):
    shutil.rmtree(out, ignore_errors=True)
    if kind.startswith("own"):
        centre, stop = own_centre(kind, seed, photons), {"qubit_time": f"{hours} h"}
        keys = {"measure": {"storage_time": STORAGE}, "stop": stop, "seed": seed, "out": out}
        result, truth_of = labdd.optimize(centre, **keys), centre.true_score
    else:
        result = dry_run(kind, seed, photons, hours, out)
        truth_of = partial(true_score, bench(kind, seed))
    pick = result.recommended
    with RunReader(out) as record:
        seconds = record.totals().qubit_time
    truth = truth_of(pick.phases, pick.slot, pick.cycles)
    return {
        "score": truth,
        "sigmas": (pick.score - truth) / pick.error,
        "verdict": result.verdict,
        "what": [pick.family, len(pick.phases), round(pick.slot * 1e9)],
        "rounds": result.rounds,
        "hours": seconds / 3600,
    }


def runs_of(trials, case, kind):
    for seed in trials.seeds:
        name = f"photons-{case}-{kind}-{seed}"
        found = trials.kept(name, partial(trial, kind, seed, *CASES[case], trials.out / name))
        own = kind.startswith("own")
        best = best_of_own(own_centre(kind, seed)) if own else trials.families(kind, seed)[1]
        yield found | {"ratio": found["score"] / best, "over": found["hours"] > CASES[case][1]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    # The defaults were tuned on benches below 110.
    parser.add_argument("--first", type=int, default=210, help="the first bench's seed")
    parser.add_argument("--count", type=int, default=10, help="benches of each kind")
    parser.add_argument("--out", type=Path, default=Path("runs/recommendations"))
    options = parser.parse_args()
    trials, every = Trials(options.out, options.first, options.count, options.kinds), []
    print("| | | median | worst | verdicts of `better` |")
    for case in options.cases:
        for kind in options.kinds:
            every += (runs := list(runs_of(trials, case, kind)))
            ratios, wins = column(runs), sum(column(runs, "verdict") == "better")
            print(f"| {case} | {kind} | {np.median(ratios):.2f} | {ratios.max():.2f} | {wins} |")
    false = (column(every, "verdict") == "better") & (column(every) >= 1)
    within = [int(sum(np.abs(column(every, "sigmas")) < k)) for k in (1, 2)]
    print(f"{len(every)} runs: {false.sum()} false claims, {within} within 1σ and 2σ, ", end="")
    print(f"{column(every, 'over').sum()} over budget, {column(every, 'rounds').max()} rounds.")


if __name__ == "__main__":
    main()
