"""Regenerate the tables and convergence plots of arXiv:1604.00279.

    python examples/paper/reproduce.py --size reduced

Each experiment is an ordinary run in the output folder. One that was interrupted is resumed, and
one that has finished is only read.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure

import labdd
from labdd.sims import Bath, paper_hamiltonian

HERE = Path(__file__).parent
# Each experiment's study, and what it changes in the optimiser.
EXPERIMENTS = {
    "e1": ("e1", {}),
    "e2": ("e2", {}),
    "e3": ("e3", {}),
    "e4": ("e4", {}),
    "e3-no-reuse": ("e3", {"reuse": False}),
    "e3-ngram": ("e3", {"kind": "ngram"}),
    "e3-ngram-no-reuse": ("e3", {"kind": "ngram", "reuse": False}),
    "e3-from-e2": ("e3", {"kind": "ngram", "start": "e2"}),
}
# With few models to choose from, leave out the settings that learn little in a few epochs.
SMALL = {"models": 2, "best_models": 1, "units": [40, 64], "layers": [2], "rates": [0.01]}
SMALL |= {"batch_sizes": [200], "beta1": [0.9], "epochs": 12, "probe_every": 4, "probe_size": 500}
# Changes to the optimiser, and the number of generations.
REDUCED = {
    "e1": ({"models": 6, "best_models": 2, "epochs": 8, "probe_every": 2}, 9),
    "e2": (SMALL | {"data": 60_000}, 16),
    "e3": (SMALL | {"data": 30_000}, 18),
    "e4": (SMALL, 14),
}
TINY = (SMALL | {"data": 1000, "units": [8, 8], "epochs": 1, "probe_size": 20}, 2)
PAPER = {
    "e1": {"EDD8": (1.51e-4, 1.33e-4), "CDD16": (1.07e-2, 7.4e-5), "set": (1.12e-4, 7.0e-5)},
    "e2": {"EDD8": (2.40e-3, 2.11e-3), "CDD32": (5.33e-2, 8.03e-4), "set": (7.12e-4, 3.81e-4)},
    "e3": {"EDD8": (4.79e-3, 4.22e-3), "CDD64": (3.15e-2, 1.51e-3), "set": (8.27e-4, 7.98e-4)},
    "e4": {"set": (7.18e-3, 8.2e-5)},
    "e3-no-reuse": {"set": (None, 8.74e-4)},
}
PAPER_MODEL = {"e1": 3.09e-3, "e2": 1.67e-2, "e3": 2.93e-2}
PAPER_FIRST = {"e1": 0.125, "e2": 0.342, "e3": 0.449, "e3-from-e2": 3.72e-2}


def study(name, size):
    base, changes = EXPERIMENTS[name]
    keys = yaml.safe_load((HERE / f"{base}.yaml").read_text())
    optimizer = keys["optimizer"] | changes
    if size != "full":
        cuts, generations = REDUCED[base] if size == "reduced" else TINY
        optimizer |= cuts
        # Half a generation more leaves room for the families and the probes.
        keys["stop"] = {"evaluations": int((generations + 0.5) * optimizer["data"])}
    if "start" in optimizer:  # Only the first generation matters, and E2's model draws it.
        keys["stop"] = {"target": 1}
    if optimizer["kind"] == "ngram":
        shared = ("kind", "data", "keep", "reuse", "start")
        optimizer = {key: value for key, value in optimizer.items() if key in shared}
    return keys | {"optimizer": optimizer}


def result_of(name, size, out):
    if (out / name / "run.sqlite").exists():
        return labdd.resume(out / name, progress=True)
    path = out / f"{name}.yaml"
    path.write_text(yaml.safe_dump(study(name, size)))
    started = time.process_time()
    result = labdd.run(path, out / name, progress=True)
    print(f"{name} took {(time.process_time() - started) / 60:.1f} minutes of processor time.")
    return result


def line(*cells):
    shown = ["" if c is None else c if isinstance(c, str) else f"{c:.2e}" for c in cells]
    return f"| {' | '.join(shown)} |"


def table(name, result):
    paper, last = PAPER.get(name, {}), result.generations.iloc[-1]
    families = result.families.drop_duplicates("family").set_index("family")
    for family in (key for key in paper if key in families.index):
        ours = families.loc[family]
        yield line(name, family, ours["mean"], paper[family][0], ours.score, paper[family][1])
    if name in PAPER_FIRST:
        first = result.generations["mean"][0]
        yield line(name, "first generation", first, PAPER_FIRST[name], None, None)
    if len(result.generations) > 1:
        mean, best = paper.get("set", (None, None))
        yield line(name, "last training set", last.training_mean, mean, last.best, best)
    if name in PAPER_MODEL:
        yield line(name, "best model", last.model_score, PAPER_MODEL[name], None, None)


def larger_bath(result, size):
    """E2's best sequences and families on a bath that the search never saw."""
    tiny = size == "tiny"
    bath = Bath(paper_hamiltonian(1, bath_qubits=2 if tiny else 7), 0.004)
    top = np.array([result.space.parse(best.sequence) for best in result.top(500)])
    scores = bath.evaluate(labdd.Batch(result.space, top)).values
    yield line("7-qubit bath", "E2's best 500", scores.mean(), 1.08e-3, scores.min(), 6.26e-4)
    paper = {"EDD8": (2.78e-3, 2.20e-3), "CDD32": (5.38e-2, 4.32e-4)}
    run = labdd.optimize(
        bath, result.space, evaluations=160, optimizer="random", baselines=[*paper]
    )
    for family, row in run.families.set_index("family").iterrows():
        yield line(
            "7-qubit bath", family, row["mean"], paper[family][0], row.score, paper[family][1]
        )


def plot(results, path):
    panels = (["e1", "e4"], ["e2"], ["e3", "e3-no-reuse", "e3-ngram", "e3-ngram-no-reuse"])
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    for axis, names in zip(figure.subplots(1, 3), panels, strict=True):
        shown = [name for name in names if name in results]
        for name, colour in zip(shown, ("#0072B2", "#D55E00", "#009E73", "#CC79A7"), strict=False):
            rows = results[name].generations
            axis.semilogy(rows.number, rows.training_mean, color=colour, label=name)
            axis.semilogy(rows.number, rows.best, color=colour, linestyle="--")
        if shown:
            known = results[shown[0]].baseline
            axis.axhline(known.score, color="black", linestyle=":", label=f"best {known.family}")
            axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
        axis.set(xlabel="generation", ylabel="D: training mean (solid), best (dashed)")
        axis.locator_params(axis="x", integer=True)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--size", choices=("full", "reduced", "tiny"), default="full")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    options = parser.parse_args()
    out = options.out / options.size
    out.mkdir(parents=True, exist_ok=True)
    results = {name: result_of(name, options.size, out) for name in options.only}

    lines = [line("experiment", "sequences", "mean", "paper", "best", "paper"), "|---" * 6 + "|"]
    lines += [row for name, result in results.items() for row in table(name, result)]
    if "e2" in results:
        lines += larger_bath(results["e2"], options.size)
    for length in (2, 3) if "e3" in results else ():
        shares = results["e3"].subsequences(length).nlargest(4, "training")
        lines += [
            "",
            f"E3's commonest subsequences of length {length}:",
            shares.to_string(index=False),
        ]
    (out / "tables.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    plot(results, out / "convergence.png")
    print(*lines, f"\nThe tables and the plot are in {out}.", sep="\n")


if __name__ == "__main__":
    main()
