"""Compare the default optimiser with its peers, and with itself less each addition.

    python tests/benchmarks/optimisers.py [--quick]

Each finished search is kept in the output folder, so the command can be interrupted and repeated.
Peers from other libraries are not charged for measuring the known families; labdd's optimisers are.
"""

import argparse
import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import labdd

sys.path.append(str(Path(__file__).parents[1]))
from paper_problems import EXPERIMENTS, score

MARKS = FIRST, EARLY, LATE = 1_000, 5_000, 30_000
BRIEF = 1_500
SEEDS = range(1, 6)  # The defaults were tuned on Hamiltonians 100 to 102.
PROBLEMS = ("E1", "E2", "E3", "dephasing", "hidden")
# At its own sizes, Algorithm 1 would spend the whole budget on its random first generation.
PAPER = {"kind": "paper", "data": 1500, "models": 2, "best_models": 1, "epochs": 20}
PAPER |= {"probe_every": 10, "probe_size": 50, "layers": [2], "units": [20, 64], "rates": [0.01]}
PAPER |= {"batch_sizes": [200]}


class Hidden(labdd.FigureOfMerit):
    """The number of gates that differ from a secret sequence."""

    def __init__(self, space, seed):
        self.secret = space.sample(1, np.random.default_rng(1000 + seed))

    def evaluate(self, batch):
        return labdd.Scores((batch.indices != self.secret).sum(axis=1))


def problem(name, seed):
    """The backend, the space, the score to beat, and the unit of the scores shown."""
    experiment = EXPERIMENTS.get(name, EXPERIMENTS["E2"])
    space = experiment.space
    if name == "hidden":
        return Hidden(space, seed), space, 1, 1
    bath = experiment.bath(seed, (0.05, 0.05, 1) if name == "dephasing" else (1, 1, 1))
    family = labdd.optimize(bath, space, evaluations=2000, optimizer="random").baseline.score
    unit = family if name == "dephasing" else score(bath, space, experiment.printed)
    return bath, space, family * (1 - 1e-6), unit


def ours(optimizer, merit, space, evaluations, seed):
    result = labdd.optimize(merit, space, evaluations=evaluations, seed=seed, optimizer=optimizer)
    rows = result.evaluations
    return np.where(rows.role.isin(["search", "probe"]), rows.score, np.inf)


def genetic(merit, space, evaluations, seed):
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.optimize import minimize
    from redraw import Redraw

    rng, scores = np.random.default_rng(seed), []

    class Scored(Problem):
        def _evaluate(self, rows, out, *_, **__):
            out["F"] = merit.evaluate(labdd.Batch(space, rows.astype(int))).values
            scores.extend(out["F"])

    first = space.sample(200, rng).astype(int)
    search = GA(200, first, crossover=TwoPointCrossover(), mutation=Redraw(space, rng))
    minimize(Scored(space.free, vtype=int), search, ("n_eval", evaluations), seed=seed)
    return np.array(scores[:evaluations])


def tpe(merit, space, evaluations, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, n_startup_trials=200)

    def objective(trial):
        row = [trial.suggest_categorical(str(k), (0, 1, 2, 3)) for k in range(space.free)]
        return merit.evaluate(labdd.Batch(space, np.array([row]))).values[0]

    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, evaluations)
    return np.array([trial.value for trial in study.trials])


ADDITIONS = ("lstm", "frames", "screen", "polish")
METHODS = {
    "default": partial(ours, "lstm"),
    "paper": partial(ours, PAPER),
    "random": partial(ours, "random"),
    "genetic": genetic,
    "tpe": tpe,
    **{f"no-{key}": partial(ours, {key: False}) for key in ADDITIONS},
    "with-symmetry": partial(ours, {"symmetry": True}),
}


def search(method, name, seed, evaluations, out):
    """The best score after each evaluation, and the evaluations that it took to beat the goal."""
    path = out / f"{method}-{name}-{seed}-{evaluations}.json"
    if not path.exists():
        merit, space, goal, unit = problem(name, seed)
        started = time.process_time()
        best = np.minimum.accumulate(METHODS[method](merit, space, evaluations, seed))
        steps = np.unique(best, return_index=True)[1][::-1]
        beat = int(np.argmax(best < goal)) + 1 if best[-1] < goal else np.inf
        found = {"at": (steps + 1).tolist(), "best": (best[steps] / unit).tolist(), "beat": beat}
        path.write_text(json.dumps(found | {"goal": goal / unit}))
        seconds = time.process_time() - started
        print(path.stem, beat, f"{best[-1] / unit:.3g}", f"{seconds:.0f} s", file=sys.stderr)
    return json.loads(path.read_text()) | {"budget": evaluations}


def quick_budget(method, name):
    if method == "tpe":  # Each of its trials costs more than the last.
        return FIRST
    if "-" in method:
        return BRIEF
    return EARLY if name not in EXPERIMENTS else LATE


def median_best(searches, evaluations):
    curves = [
        np.array(s["best"])[np.searchsorted(s["at"], evaluations, "right") - 1] for s in searches
    ]
    return np.median(curves, axis=0)


def cell(searches):
    beat = np.median([s["beat"] for s in searches])
    marks = [n for n in MARKS if n <= searches[0]["budget"]]
    scores = [f"{median_best(searches, n):.3g}" for n in marks]
    return " / ".join([f"{beat:,.0f}" if np.isfinite(beat) else "never", *scores])


def plot(results, methods, problems, path):
    figure = Figure(figsize=(3.6 * len(problems), 6.4), layout="constrained")
    colours = ("#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7")
    peers = [m for m in methods if "-" not in m]
    removals = [m for m in methods if m == "default" or "-" in m]
    grid = figure.subplots(2, len(problems), squeeze=False, sharex=True, sharey="col")
    for axes, shown in zip(grid, (peers, removals), strict=True):
        for axis, name in zip(axes, problems, strict=True):
            for method, colour in zip(shown, colours, strict=False):
                searches = results[method, name]
                x = np.geomspace(200, searches[0]["budget"], 200)
                axis.loglog(x, median_best(searches, x), color=colour, label=method)
                goal = np.median([s["goal"] for s in searches])
            axis.axhline(goal, color="grey", linestyle=":", label="best family")
            axis.set(title=name, xlabel="evaluations")
        axes[0].set(ylabel="best D over the printed sequence's")
        axes[0].legend(fontsize="small")
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--quick", action="store_true", help="end the slow searches early")
    parser.add_argument("--out", type=Path, default=Path("runs/optimisers"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    results = {}
    print("| |", " | ".join(options.problems), "|\n" + "|---" * (1 + len(options.problems)) + "|")
    for method in options.methods:
        for name in options.problems:
            budget = quick_budget(method, name) if options.quick else LATE
            results[method, name] = [search(method, name, k, budget, options.out) for k in SEEDS]
        print(f"| {method} |", " | ".join(cell(results[method, n]) for n in options.problems), "|")
    if drawn := [name for name in options.problems if name in EXPERIMENTS]:
        plot(results, options.methods, drawn, options.out / "optimisers.png")


if __name__ == "__main__":
    main()
