"""A long run through the virtual rig, with faults and kills, checked against the simulator.

    python tests/benchmarks/soak.py [--candidates 10000] [--faults 0.02] [--awg AWG5208]

It exits with 1 unless every check holds.
"""

import argparse
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import yaml

import labdd
from labdd._record.reader import RunReader
from labdd._study.study import load_study

EXAMPLES = Path(__file__).parents[2] / "examples"
KILLS = (0.04, 0.1, 0.17, 0.25, 0.97)  # Shares of the run. The long life shows the memory.
DEADLINE = 3600
AWGS = {"AWG5014C": "TektronixAWG5014", "AWG5208": "TektronixAWG5208"}


def write_study(folder, evaluations, faults, awg):
    study = yaml.safe_load((EXAMPLES / "rig.yaml").read_text(encoding="utf-8"))
    study["sequence"]["length"] = 64
    study["simulation"] |= {"bath_qubits": 2, "faults": faults}
    study["backend"]["reset_time"] = "1 us"
    study |= {
        "measure": {"cycles": 1, "shots": 25},
        "optimizer": {"kind": "random"},
        "stop": {"evaluations": evaluations},
    }
    station = yaml.safe_load((EXAMPLES / "station.yaml").read_text(encoding="utf-8"))
    entry = station["instruments"]["awg"]
    entry["type"] = f"qcodes.instrument_drivers.tektronix.{AWGS[awg]}"
    if awg == "AWG5014C":
        entry["parameters"] = {"ch1.m1.high": entry["parameters"]["ch1.marker1_high"]}
    (folder / "station.yaml").write_text(yaml.safe_dump(station))
    (folder / "soak.yaml").write_text(yaml.safe_dump(study))
    return folder / "soak.yaml"


def recorded(run):
    with suppress(labdd.InputError), RunReader(run) as reader:
        return reader.totals().evaluations
    return 0


def live(arguments, run, kill_at, rng):
    """Run one command until it ends or is killed. Returns (evaluations, MB) as it went."""
    memory, start = [], time.monotonic()
    with (run.parent / "log.txt").open("a") as log:
        process = psutil.Popen([sys.executable, "-m", "labdd", *arguments], stdout=log, stderr=log)
    try:
        while process.poll() is None and time.monotonic() < start + DEADLINE:
            with suppress(psutil.Error):
                memory.append((recorded(run), process.memory_info().rss / 1e6))
            time.sleep(rng.uniform(0.2, 0.8))
            if memory and memory[-1][0] >= kill_at:
                break
        else:
            if process.returncode != 0:
                sys.exit((run.parent / "log.txt").read_text()[-2000:])
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()
    return np.array([row for row in memory if row[1]])


def searched(result):
    return result.evaluations.query("role == 'search'")


def soak(folder, candidates, faults, awg):
    evaluations = int(candidates * 1.12) + 400  # Baselines and the confirmation take some.
    path, run = write_study(folder, evaluations, faults, awg), folder / "run"
    rng, start = np.random.default_rng(0), time.monotonic()
    arguments, lives, at_kills = ["run", str(path), "--virtual", "--out", str(run)], [], []
    for share in KILLS:
        lives.append(live(arguments, run, share * candidates, rng))
        result = labdd.load(run)
        at_kills.append((result.state, result.evaluations))
        print(f"killed at {len(result.evaluations):,} evaluations: {result.state}", flush=True)
        arguments = ["resume", str(run)]
    live(arguments, run, np.inf, rng)
    seconds, result = time.monotonic() - start, labdd.load(run)
    cpu = sum(psutil.Process().cpu_times()[2:4])
    table, found = result.evaluations, searched(result)

    # Random search proposes the same candidates whatever their scores.
    undisturbed = searched(labdd.run(path, folder / "dry", mode="dry-run")).sequence
    shared = min(len(undisturbed), len(found))
    study = load_study(path)
    with study.open_backend("dry-run") as simulator:
        indices = np.array([result.space.parse(text) for text in found.sequence])
        exact = simulator.evaluate(labdd.Batch(result.space, indices)).values
    residuals = found.score.to_numpy() - exact
    error = np.sqrt(np.mean(found.error**2))
    pulls = np.abs(residuals / found.error.to_numpy())
    one, two = (pulls < 1).mean(), (pulls < 2).mean()
    by_batch = found.assign(residual=residuals).groupby("batch").residual.mean()

    longest = max(lives, key=lambda life: life[-1, 0] - life[0, 0])
    _, early, _, late = (np.median(part[:, 1]) for part in np.array_split(longest, 4))
    count = int((result.events.kind == "fault").sum())
    checks = {
        f"it finished, with {len(found):,} candidates in {seconds:.0f} s ({cpu:.0f} s of CPU)": (
            result.state == "finished" and len(found) >= candidates
        ),
        f"{count} faults were recorded": count > 0 or not faults,
        f"all {len(KILLS)} kills showed as interrupted": all(
            state == "interrupted" for state, _ in at_kills
        ),
        "no recorded row was lost or changed": all(
            before.equals(table.iloc[: len(before)]) for _, before in at_kills
        ),
        "nothing was recorded twice": (
            list(table.evaluation) == list(range(1, len(table) + 1)) and found.sequence.is_unique
        ),
        f"the first {shared:,} candidates are those of an undisturbed run": (
            shared >= candidates and list(found.sequence[:shared]) == list(undisturbed[:shared])
        ),
        f"the exact scores spread over {exact.std() / error:.1f} standard errors": (
            exact.std() > error  # Or scores credited to the wrong sequences would agree too.
        ),
        f"scores scatter about the simulator's by {residuals.std() / error:.3f} standard errors": (
            0.9 < residuals.std() / error < 1.1
        ),
        f"their mean offset is {residuals.mean():+.4f} ± {by_batch.sem():.4f}": (
            abs(residuals.mean()) < 0.2 * error
        ),
        f"one standard error covers {one:.1%} of them, and two {two:.1%}": (
            0.64 < one < 0.75 and 0.94 < two < 0.98
        ),
        f"the worst is off by {pulls.max():.1f} of its own standard errors": pulls.max() < 4.5,
        f"memory went from {early:.0f} MB to {late:.0f} MB in the longest life": late < 1.1 * early,
    }
    for claim, holds in checks.items():
        print("ok    " if holds else "FAILED", claim)
    return all(checks.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--candidates", type=int, default=10_000)
    parser.add_argument("--faults", type=float, default=0.02)
    parser.add_argument("--awg", choices=AWGS, default="AWG5014C")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not soak(Path(folder), options.candidates, options.faults, options.awg))


if __name__ == "__main__":
    main()
