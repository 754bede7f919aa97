"""Regenerate the tables and convergence plots of arXiv:1604.00279.

    python examples/paper/reproduce.py --size reduced

Each experiment is an ordinary run in the output folder. One that was interrupted is resumed, and
one that has finished is only read. `labdd stop FOLDER` ends the one in progress.
"""

import argparse
import time
from itertools import permutations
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
    **{f"e4-{draw}": ("e4", {"draw": draw}) for draw in range(3)},
    "e3-no-reuse": ("e3", {"reuse": False}),
    "e3-ngram": ("e3", {"kind": "ngram"}),
    "e3-ngram-no-reuse": ("e3", {"kind": "ngram", "reuse": False}),
    "e3-from-e2": ("e3", {"kind": "ngram", "start": "e2"}),
}
# The paper's data, but one small model, which goes on from its last weights for a few epochs.
REDUCED = {"models": 1, "best_models": 1, "layers": [2], "units": [32, 32], "epochs": 3}
REDUCED |= {"peepholes": [False], "projections": [False], "batch_sizes": [200], "rates": [0.02]}
REDUCED |= {"beta1": [0.9], "beta2": [0.99], "epsilon": [1e-8]}
# Models drawn as the paper draws them, but fewer. In 5 epochs such models learn almost nothing.
DRAWN = {"models": 12, "best_models": 2, "epochs": 20, "patience": 2, "probe_size": 4000}
TINY = REDUCED | {"data": 1000, "units": [8, 8], "epochs": 1, "probe_size": 20}
PAPER = {
    "e1": {"EDD8": (1.51e-4, 1.33e-4), "CDD16": (1.07e-2, 7.4e-5), "set": (1.12e-4, 7.0e-5)},
    "e2": {"EDD8": (2.40e-3, 2.11e-3), "CDD32": (5.33e-2, 8.03e-4), "set": (7.12e-4, 3.81e-4)},
    "e3": {"EDD8": (4.79e-3, 4.22e-3), "CDD64": (3.15e-2, 1.51e-3), "set": (8.27e-4, 7.98e-4)},
    **{f"e4-{draw}": {"set": (7.18e-3, 8.2e-5)} for draw in range(3)},
    "e3-no-reuse": {"set": (None, 8.74e-4)},
}
PAPER_MODEL = {"e1": 3.09e-3, "e2": 1.67e-2, "e3": 2.93e-2}
PAPER_FIRST = {"e1": 0.125, "e2": 0.342, "e3": 0.449, "e3-from-e2": 3.72e-2}


def study(name, size):
    base, changes = EXPERIMENTS[name]
    keys = yaml.safe_load((HERE / f"{base}.yaml").read_text())
    optimizer = keys["optimizer"] | changes
    if "draw" in optimizer:
        keys["sequence"]["gates"]["seed"] = optimizer.pop("draw")
    if size in ("drawn", "reduced"):
        optimizer |= DRAWN if size == "drawn" else REDUCED
        keys["stop"] = {"converged": 3}
    if size == "tiny":
        optimizer |= TINY
        keys["backend"]["bulk"] = False
        keys["stop"] = {"evaluations": 2500}
    if "start" in optimizer:  # Only the first generation matters, and E2's model draws it.
        keys["stop"] = {"target": 1}
    if optimizer["kind"] == "ngram":
        shared = ("kind", "data", "keep", "reuse", "start")
        optimizer = {key: value for key, value in optimizer.items() if key in shared}
    return keys | {"optimizer": optimizer}


def result_of(name, size, out):
    """Run or resume, and add the processor time to the experiment's account."""
    path, account = out / f"{name}.yaml", out / f"{name}.seconds"
    started = time.process_time() - (float(account.read_text()) if account.exists() else 0)
    try:
        if (out / name / "run.sqlite").exists():
            return labdd.resume(out / name, progress=True)
        path.write_text(yaml.safe_dump(study(name, size)))
        return labdd.run(path, out / name, progress=True)
    finally:
        account.write_text(f"{time.process_time() - started:.0f}")


def line(*cells):
    shown = ["" if c is None else c if isinstance(c, str) else f"{c:.2e}" for c in cells]
    return f"| {' | '.join(shown)} |"


def effort(name, result, out):
    rows, ended = result.generations, result.state == "finished"
    minutes = float((out / f"{name}.seconds").read_text()) / 60
    cells = (f"{len(rows)}", f"{rows.evaluations.iloc[-1]:,}", f"{minutes:.1f}")
    return line(name, *cells, "ended" if ended else "stopped early")


def best_pattern(name, space):
    """The best of abab… and abab baba…, over all pairs of gates."""
    backend = study(name, "full")["backend"]
    pairs = np.array(list(permutations(range(len(space.gates)), 2)))
    patterns = [np.resize(p, space.free) for p in ([0, 1], [0, 1, 0, 1, 1, 0, 1, 0])]
    rows = np.concatenate([pairs[:, pattern] for pattern in patterns])
    bath = Bath(paper_hamiltonian(backend["seed"]), backend["slot"])
    return bath.evaluate(labdd.Batch(space, rows)).values.min()


def table(name, result):
    paper, last = PAPER.get(name, {}), result.generations.iloc[-1]
    families = result.families.drop_duplicates("family").set_index("family")
    for family in (key for key in paper if key in families.index):
        ours = families.loc[family]
        yield line(name, family, ours["mean"], paper[family][0], ours.score, paper[family][1])
    if name.startswith("e4"):
        yield line(name, "two-gate pattern", None, None, best_pattern(name, result.space), None)
    if name in PAPER_FIRST:
        first = result.generations["mean"][0]
        yield line(name, "first generation", first, PAPER_FIRST[name], None, None)
    if name == "e3-from-e2":
        yield line(name, "its best tenth", last.training_mean, None, last.best, None)
    if len(result.generations) > 1:
        mean, best = paper.get("set", (None, None))
        yield line(name, "last training set", last.training_mean, mean, last.best, best)
    if name in PAPER_MODEL:
        yield line(name, "best model", last.model_score, PAPER_MODEL[name], None, None)


def transfer(result):
    """E2's model only ever saw 32 gates, so score those and the next 32 apart."""
    drawn = result.evaluations.query("role == 'search'").sequence[:2000]
    first, second = np.hsplit(np.array([*map(result.space.parse, drawn)]), 2)
    bath = Bath(paper_hamiltonian(1), 0.004)
    for label, rows in (
        ("gates 1 to 32 alone", first),
        ("gates 33 to 64 alone", second),
        ("two draws of 32, end to end", np.hstack([first, np.roll(first, 1, axis=0)])),
    ):
        scores = bath.evaluate(labdd.Batch(labdd.SequenceSpace("pauli", 2 * rows.shape[1]), rows))
        yield line("e3-from-e2", label, scores.values.mean(), None, scores.values.min(), None)


def larger_bath(result, size):
    """E2's best sequences and families on a bath that the search never saw."""
    tiny = size == "tiny"
    bath = Bath(paper_hamiltonian(1, bath_qubits=2 if tiny else 7), 0.004, bulk=not tiny)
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
    ngrams = ["e3-ngram", "e3-ngram-no-reuse"]
    panels = (["e1", "e4-0", "e4-1", "e4-2"], ["e2"], ["e3", "e3-no-reuse", *ngrams])
    panels = [shown for names in panels if (shown := [name for name in names if name in results])]
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    for number, shown in enumerate(panels, 1):
        axis = figure.add_subplot(1, len(panels), number)
        for name, colour in zip(shown, ("#0072B2", "#D55E00", "#009E73", "#CC79A7"), strict=False):
            rows, space = results[name].generations, results[name].space
            label = name if results[name].state == "finished" else f"{name} (stopped)"
            axis.semilogy(rows.number, rows.training_mean, color=colour, label=label)
            axis.semilogy(rows.number, rows.best, color=colour, linestyle="--")
            if name.startswith("e4"):
                axis.axhline(best_pattern(name, space), color=colour, linestyle=":")
        if known := results[shown[0]].baseline:
            axis.axhline(known.score, color="black", linestyle=":", label=f"best {known.family}")
        axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small")
        axis.set(xlabel="generation", ylabel="D: training mean (solid), best (dashed)")
        axis.locator_params(axis="x", integer=True)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--size", choices=("full", "drawn", "reduced", "tiny"), default="full")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    parser.add_argument("--read", action="store_true", help="run nothing; tabulate what is there")
    options = parser.parse_args()
    out = options.out / options.size
    out.mkdir(parents=True, exist_ok=True)
    if options.read:
        results = {name: labdd.load(out / name) for name in options.only if (out / name).exists()}
    else:
        results = {name: result_of(name, options.size, out) for name in options.only}

    lines = [line("experiment", "generations", "evaluations", "minutes", ""), "|---" * 5 + "|"]
    lines += [*(effort(name, result, out) for name, result in results.items()), ""]
    lines += [line("experiment", "sequences", "mean", "paper", "best", "paper"), "|---" * 6 + "|"]
    lines += [row for name, result in results.items() for row in table(name, result)]
    if "e3-from-e2" in results:
        lines += transfer(results["e3-from-e2"])
    if "e2" in results:
        lines += larger_bath(results["e2"], options.size)
    for length in (2, 3) if "e3" in results else ():
        shares = results["e3"].subsequences(length)
        gap = (shares.training - shares.samples).abs().max()
        lines += [
            "",
            f"E3's commonest subsequences of length {length} (the largest gap is {gap:.2%}):",
            shares.nlargest(6, "training").to_string(index=False),
        ]
    (out / "tables.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    plot(results, out / "convergence.png")
    print(*lines, f"\nThe tables and the plot are in {out}.", sep="\n")


if __name__ == "__main__":
    main()
