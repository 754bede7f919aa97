"""How true the diagnosis is, from whole searches on benches whose faults are known.

    python tests/benchmarks/diagnosis.py [--first 140] [--count 20] [--rounds 12] [--out FOLDER]

Each finished search is kept in the output folder, so the command can be interrupted and repeated.
"""

import argparse
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import labdd
from labdd._record.diagnosis import Diagnosis
from labdd._record.reader import RunReader
from labdd._sequences.families import member_from_json
from labdd.sims import Device

sys.path.append(str(Path(__file__).parents[1]))
from benches import MEASURE, LabsOwn, SlowShifter

MIXER = ("iq_gain", "iq_angle", "carrier_leak")
KEYS = dict(zip(MIXER, ("iq_gain", "iq_skew", "leakage"), strict=True))
OF_THE_QUBIT = {"hyperfine", "line_width", "incoherent_loss"}
FLOOR = 0.0107  # Of the last two benches: their wear is least with 734 pulses.
BENCHES = {
    "flawed mixer": lambda seed: Device({"preset": "flawed_mixer", "seed": seed}),
    "unknown fault": lambda seed: SlowShifter(seed, fault=0.007),
    "sound": lambda seed: LabsOwn(seed, flawed=False),
}


def truth(bench):
    if isinstance(bench, Device):
        keys = bench.snapshot()
        return keys["iq_gain"], keys["iq_skew"], keys["leakage"] * 2 * bench.timing.width
    y_over_x = (1 - bench.image) / (1 + bench.image)
    return abs(y_over_x) - 1, np.degrees(np.angle(y_over_x)), abs(bench.leak)


def true_cost(device, name, family):
    batch = labdd.Batch(family.space, [family.indices], family.cycles)
    mended = Device(device.snapshot() | {KEYS[name]: 0}, device.timing)
    return float(device.evaluate(batch).values[0] - mended.evaluate(batch).values[0])


def trial(kind, seed, shots, rounds):
    bench = BENCHES[kind](seed)
    with TemporaryDirectory() as folder:
        out, stop = Path(folder) / "run", {"shots": shots, "rounds": rounds}
        more = {"optimizer": {"lstm": False}, "progress": False}
        labdd.optimize(bench, measure=MEASURE, stop=stop, seed=seed, out=out, **more)
        with RunReader(out) as run:
            found, family = run.diagnosis(), member_from_json(run.meta("rival"))
    costs = {name: true_cost(bench, name, family) for name in MIXER if isinstance(bench, Device)}
    return {"truth": truth(bench), "diagnosis": found.to_json(), "costs": costs}


def report(kind, trials):
    found = [(t, Diagnosis.from_json(t["diagnosis"])) for t in trials]
    found = [(t, diagnosis) for t, diagnosis in found if diagnosis.trusted]
    print(f"\n{kind}: {len(found)} of {len(trials)} diagnosed")
    print(f"  {sum('does not know' in d.summary for _, d in found)} suspect an unknown fault")
    if kind != "flawed mixer":
        floors = [(d.floor - FLOOR) / d.floor_error for _, d in found if d.floor]
        print(f"  the floor: 2σ covers {np.sum(np.abs(floors) <= 2)} of the {len(floors)} given")
    if kind == "sound":
        invented = [f.name for _, d in found for f in d.faults if f.name not in OF_THE_QUBIT]
        print(f"  invented faults: {invented}; groups: {sum(len(d.groups) for _, d in found)}")
        return
    for k, name in enumerate(MIXER if found else ()):
        misses, covered = [], 0
        for each, diagnosis in found:
            (fault,) = (f for f in diagnosis.faults + diagnosis.absent if f.name == name)
            true = each["truth"][k] if fault.signed else abs(each["truth"][k])
            misses.append(abs(fault.value / true - 1))
            covered += abs(fault.value - true) <= 2 * fault.error
        print(f"  {name}: median miss {np.median(misses):.1%}, 2σ covers {covered} of {len(found)}")
    gains = []
    for each, diagnosis in found:
        top = next((f for f in diagnosis.faults if f.name in each["costs"]), None)
        if top and top.cost > 2 * top.cost_error:  # Otherwise labdd promises no gain.
            gains.append((each["costs"][top.name], top.cost, top.cost_error))
    if gains:
        true, predicted, error = np.transpose(gains)
        print(
            f"  {len(gains)} promised a gain from the costliest of those. Mending it gave a median "
            f"of {np.median(true / predicted):.2f} of that, from {min(true / predicted):.2f} to "
            f"{max(true / predicted):.2f}; 2σ covers {sum(abs(true - predicted) <= 2 * error)}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("first", 140), ("count", 20), ("rounds", 12), ("shots", 500_000)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--out", type=Path, default=Path("build/diagnosis"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    trials = {kind: [] for kind in BENCHES}
    for seed in range(args.first, args.first + args.count):
        for kind in BENCHES:
            path = args.out / f"{kind}-{seed}-{args.shots}-{args.rounds}.json"
            if not path.exists():
                path.write_text(json.dumps(trial(kind, seed, args.shots, args.rounds)))
            trials[kind].append(json.loads(path.read_text()))
    for kind, done in trials.items():
        report(kind, done)


if __name__ == "__main__":
    main()
