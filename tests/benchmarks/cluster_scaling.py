"""The rate of scoring on local Dask workers, against one thread in this process.

The defaults take about two minutes on two idle cores.
"""

import argparse
import os
import time

import numpy as np

import labdd
from labdd.sims._bath.backend import Bath
from labdd.sims._bath.cluster import ClusterBath, ClusterSettings
from labdd.sims._bath.hamiltonian import paper_hamiltonian


def timed(merit, batches):
    """The seconds to start and build tables, the best seconds for a batch, and the scores."""
    start, seconds, scores = time.perf_counter(), [], []
    try:
        merit.open(batches[0].space)
        for batch in batches:
            scores.append(merit.evaluate(batch).values)
            seconds.append(time.perf_counter() - start)
            start = time.perf_counter()
    finally:
        merit.close()
    return seconds[0] - min(seconds[1:]), min(seconds[1:]), np.concatenate(scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bath-qubits", type=int, default=7)
    parser.add_argument("--length", type=int, default=32)
    parser.add_argument("--batch", type=int, default=200, help="tables are used from 100")
    parser.add_argument("--repeats", type=int, default=2, help="timed batches after the first")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()

    space, rng = labdd.SequenceSpace("pauli", options.length), np.random.default_rng(0)
    batches = [
        labdd.Batch(space, space.sample(options.batch, rng)) for _ in range(1 + options.repeats)
    ]
    model = (paper_hamiltonian(1, bath_qubits=options.bath_qubits), 0.004)
    merits = {"1 thread": Bath(*model, threads=1)}
    for count in options.workers:
        merits[f"{count} on Dask"] = ClusterBath(ClusterSettings(workers=count), *model)

    print(f"{options.bath_qubits} bath qubits, {options.length} slots, {os.cpu_count()} cores")
    print("workers     start (s)  sequences/s  speed-up  scores")
    serial = None
    for name, merit in merits.items():
        start, seconds, scores = timed(merit, batches)
        serial = serial or (seconds, scores)
        same = "equal" if np.array_equal(scores, serial[1]) else "DIFFERENT"
        rate, gain = options.batch / seconds, serial[0] / seconds
        print(f"{name:<12}{start:9.1f}{rate:13.1f}{gain:10.2f}  {same}", flush=True)


if __name__ == "__main__":
    main()
