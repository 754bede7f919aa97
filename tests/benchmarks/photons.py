"""What a night, or an hour, of photons buys on one NV centre. Prints the table of docs/nv.md.

    python tests/benchmarks/photons.py [--seeds 2] [--cases night hour faint rough] [--z frame]

The figure is the recommendation's true score over that of the best family at its best spacing.
Seeds alternate between switched paths and a flawed mixer. With `--z frame` the setup plays Z as a
change of phase, which admits every member of CDD and EDD, and not only those with no Z.
"""

import argparse
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from benches import textbook
from centre import STORAGE, Centre

import labdd
from labdd._record.reader import RunReader
from labdd._sequences.families import pauli_members

# Photons a shot, hours, and the size of the faults beside those of the usual bench.
CASES = {"night": (0.1, 12, 1), "hour": (0.1, 1, 1), "faint": (0.03, 12, 1), "rough": (0.1, 12, 3)}
PAULI_FAMILIES = ("EDD8", "CDD16", "CDD32", "CDD64")


def make(seed, z, flawed, photons=0.1):
    centre = Centre(seed, photons, paths=seed % 2 == 0, flawed=flawed)
    centre.timing = replace(centre.timing, z=z)
    return centre


def framed(text):
    """A Pauli string's phases, where Z is an idle slot that turns the later pulses by 180°."""
    turned = 180 * (np.cumsum([letter == "Z" for letter in text]) % 2)
    base = [{"X": 0, "Y": 90}.get(letter) for letter in text]
    return [None if p is None else p + int(t) for p, t in zip(base, turned, strict=True)]


def families(centre):
    """Lists of cycles of one length: the textbook's, and the members of EDD and CDD."""
    for phases in textbook().values():
        if centre.path_phases is None or set(np.mod(phases, 360)) <= set(centre.path_phases):
            yield [[phase % 360 for phase in phases]]
    for name in PAULI_FAMILIES:
        texts = [t for t in pauli_members(name) if centre.timing.z == "frame" or "Z" not in t]
        if not (halves := [framed(text) for text in texts]):
            continue
        yield halves
        yield [half + [p if p is None else (p + 180) % 360 for p in half[::-1]] for half in halves]


@cache
def best_family(seed, z, flawed):
    centre, best = make(seed, z, flawed), 1.0
    for rows in families(centre):
        length = len(rows[0])
        wanted = STORAGE / length / np.geomspace(50e-9, 3.2e-6, 100 if len(rows) == 1 else 40)
        for cycles in np.unique(np.maximum(wanted.round(), 1)).astype(int).tolist():
            slot = round(STORAGE / length / cycles, 9)
            if slot >= 50e-9 and abs(slot * length * cycles / STORAGE - 1) <= 0.005:
                best = min(best, centre.true_scores_of(rows, slot, cycles).min())
    return best


def true_score(centre, member):
    rows = np.array([member.indices])
    return centre.true_scores(labdd.Batch(member.space, rows, member.cycles))[0]


def true_faults(centre):
    """Those of `result.diagnosis` that the bench has by the same definition."""
    x, y = (1 + centre.path_errors[0] + centre.image), (1 + centre.path_errors[90] - centre.image)
    found = {"detuning": 0.0, "carrier_leak": abs(centre.leak) / abs(x * (1 + centre.echo))}
    if centre.path_phases is None:
        found |= {"iq_gain": abs(y / x) - 1, "iq_angle": np.degrees(np.angle(y / x))}
    return found


def run(seed, z, photons, hours, flawed):
    centre, start = make(seed, z, flawed, photons), time.process_time()
    result = labdd.optimize(
        centre, measure={"storage_time": STORAGE}, stop={"qubit_time": f"{hours} h"}, seed=seed
    )
    with RunReader(result.directory) as record:
        truth, rival = (true_score(centre, member) for member in (record.pick(), record.rival()))
    play, best = result.recommended, best_family(seed, z, flawed)
    ratio = truth / best
    is_false = result.verdict == "better" and truth >= min(rival, best)
    deviations = {}
    if result.diagnosis is not None and len(result.diagnosis):
        table = result.diagnosis.set_index("fault")
        for fault, value in true_faults(centre).items():
            if fault in table.index:
                deviations[fault] = (table.value[fault] - value) / table.error[fault]
    print(
        f"  seed {seed}: {ratio:.2f} ({result.verdict}, {play.family or 'search'} at "
        f"{play.slot * 1e9:.0f} ns), true {truth:.4f}, reported {play.score:.4f} ± "
        f"{play.error:.4f}, its rival {rival:.4f}, best family {best:.4f}; "
        f"{centre.seconds / 3600:.3f} h, {result.rounds} rounds, "
        f"{time.process_time() - start:.0f} s of CPU; diagnosis off by "
        + (
            ", ".join(f"{fault} {by:+.1f}σ" for fault, by in deviations.items())
            or "(nothing to compare)"
        ),
        flush=True,
    )
    return ratio, result.verdict == "better", is_false, centre.seconds > 3600 * hours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--z", choices=["none", "frame"], default="none")
    options = parser.parse_args()
    for case in options.cases:
        photons, hours, _ = CASES[case]
        seeds = range(options.first, options.first + options.seeds)
        ratios, better, false, over = np.transpose([run(k, options.z, *CASES[case]) for k in seeds])
        print(
            f"{case}, {hours} h at {photons} photons: median {np.median(ratios):.2f}, worst "
            f"{ratios.max():.2f}; better {better.sum():.0f}, falsely {false.sum():.0f}; "
            f"over budget {over.sum():.0f}; of {len(ratios)} runs",
            flush=True,
        )


if __name__ == "__main__":
    main()
