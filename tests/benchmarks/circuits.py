"""Circuits' errors under labdd's padding, over those under the best of Qiskit's passes.

    python tests/benchmarks/circuits.py [--chips 6] [--first-seed 200] [--untuned]

Each chip has six to eight qubits. labdd's run and the genetic search each get 4e5 shots. The run
sees none of the circuits, and the search trains on the held GHZ state. Every circuit has one right
answer, and its error is the chance of another, without the readout's. For each circuit the best of
Qiskit's passes is picked afterwards, from XX, XY4 and the context-aware pass. The floor is the
error under XX with relaxation alone.

With fixed couplers the gates on two qubits are echoed; `--unechoed` lets ZZ act through them.
`--wander` sets how far the detunings wander. `--check` sets the fast simulation beside Aer's.
"""

import argparse
import copy
import math
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XGate, YGate
from qiskit.quantum_info import Statevector
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import PassManager, passes

import labdd
from labdd.instruments import QiskitBackend, QiskitPadding
from labdd.sims._chip.exact import probabilities
from labdd.sims._chip.model import ChipModel
from labdd.sims._chip.timeline import Clock

sys.path.append(str(Path(__file__).parents[1]))
from chips import chip
from circuit_noise import Noise
from genetic_padding import JOBS, Genetic, windows_of

SHOTS, ROUNDS = 400_000, 12
TRAINING = "GHZ, held for 20 µs"


def wait(circuit, seconds, target):
    circuit.barrier()
    circuit.delay(round(seconds / target.dt / 16) * 16)
    circuit.barrier()


def ghz(target, rng, held=0.0):
    """Made along the couplers, and unmade."""
    circuit, root = QuantumCircuit(target.num_qubits), int(rng.integers(target.num_qubits))
    circuit.h(root)
    for edge in rustworkx.dfs_edges(target.build_coupling_map().graph, root):
        circuit.cx(*edge)
    undone = circuit.inverse()
    wait(circuit, held, target)
    return circuit.compose(undone)


def qft(target, rng):
    """Of the state whose transform is a random number."""
    count = target.num_qubits
    circuit, number = QuantumCircuit(count), int(rng.integers(2**count))
    for qubit in range(count):
        circuit.h(qubit)
        circuit.p(-math.tau * number * 2**qubit / 2**count, qubit)
    return circuit.compose(synth_qft_full(count, do_swaps=False))


def bernstein_vazirani(target, rng):
    """With a secret of all ones, the hardest."""
    circuit = QuantumCircuit(target.num_qubits)
    circuit.x(0)
    circuit.h(circuit.qubits)
    circuit.barrier()
    circuit.cx(range(1, target.num_qubits), 0)
    circuit.barrier()
    circuit.h(circuit.qubits)
    return circuit


def long_waits(target, rng):
    """Random layers and their inverse. After each, some qubits wait 3 to 20 µs, and so the rest."""
    count, layers = target.num_qubits, []
    edges = sorted(target.build_coupling_map().get_edges())
    for _ in range(2):
        layer = QuantumCircuit(count)
        for qubit in range(count):
            layer.u(math.acos(rng.uniform(-1, 1)), *rng.uniform(0, math.tau, 2), qubit)
        for k in rng.choice(len(edges), count // 2, replace=False):
            layer.cx(*edges[k])
        layers.append(layer)
    circuit = QuantumCircuit(count)
    for k, layer in enumerate([*layers, *(layer.inverse() for layer in layers[::-1])]):
        for qubit in rng.choice(count, count // 2, replace=False) if k else ():
            circuit.delay(round(rng.uniform(3e-6, 20e-6) / target.dt / 16) * 16, int(qubit))
        circuit.compose(layer, inplace=True)
    return circuit


KINDS = {
    "GHZ": ghz,
    "QFT": qft,
    "Bernstein-Vazirani": bernstein_vazirani,
    TRAINING: lambda target, rng: ghz(target, rng, 20e-6),
    "random, with long waits": long_waits,
}


def circuits_for(target, seed):
    rng, found = np.random.default_rng(seed), {}
    for name, make in KINDS.items():
        circuit = make(target, rng)
        circuit.measure_all()
        layout = list(range(target.num_qubits))
        found[name] = transpile(
            circuit,
            target=target,
            initial_layout=layout,
            optimization_level=1,
            seed_transpiler=seed,
        )
    return found


def with_y(target):
    """Qiskit's pass plays XY4 only where Y is native, so it is lent one."""
    target = copy.deepcopy(target)
    target.add_instruction(YGate(), dict(target["x"]))
    return target


def qiskits_passes(target):
    def plain(*gates):
        return passes.PadDynamicalDecoupling(target=with_y(target), dd_sequence=list(gates))

    return {
        "XX": plain(XGate(), XGate()),
        "XY4": plain(XGate(), YGate(), XGate(), YGate()),
        "context-aware": passes.ContextAwareDynamicalDecoupling(target),
    }


def padded(circuit, target, padding):
    return PassManager([passes.ALAPScheduleAnalysis(target=target), padding]).run(circuit)


def played(circuit, target):
    """What `Noise.error` takes."""
    line = Clock(with_y(target)).timeline(circuit)
    return line.gates, max(time for _, time in line.read.values()), sorted(line.read)


def genetic_errors(backend, circuits, noise, seed):
    target, search = backend.target, Genetic(backend.target, seed)

    def scorer(circuit, noise):
        bare = padded(circuit, target, passes.PadDelay(target=target))
        (gates, *rest), windows = played(bare, target), windows_of(bare, target)
        return lambda strategy: noise.error(gates + search.pulses(strategy, windows), *rest)

    other_draws = Noise(backend.model, noise.echoed, 16, seed + 1)
    strategy = search.train(scorer(circuits[TRAINING], other_draws), SHOTS)
    return {name: scorer(circuit, noise)(strategy) for name, circuit in circuits.items()}


def relaxation_only(model):
    quiet = {"detuning": 0, "spread": 0, "wander": 0, "flip_error": 0, "pulse_error": 0}
    return ChipModel({q: replace(qubit, **quiet) for q, qubit in model.qubits.items()})


def ratios_on(backend, seed, echoed, measure):
    """For each circuit and padding; and the jobs that the run took."""
    target, jobs = backend.target, []
    noise, calm = (
        Noise(backend.model, echoed, seed=seed),
        Noise(relaxation_only(backend.model), 0, 2),
    )
    circuits, qiskits = circuits_for(target, seed), qiskits_passes(target)
    others = {"no pulses": passes.PadDelay(target=target), "untuned": QiskitPadding(None, target)}
    if measure:
        submit = backend.run
        backend.run = lambda *given, **options: jobs.append(1) or submit(*given, **options)
        merit = QiskitBackend(backend, qubits=list(range(target.num_qubits)))
        stop = {"shots": SHOTS, "rounds": ROUNDS}
        result = labdd.optimize(merit, measure={"storage_time": "20 us"}, stop=stop)
        others["tuned"] = QiskitPadding(result, target)
    genetic = genetic_errors(backend, circuits, noise, seed) if measure else {}
    ratios = {}
    for name, circuit in circuits.items():
        lines = {
            k: played(padded(circuit, target, p), target) for k, p in (qiskits | others).items()
        }
        errors = {key: noise.error(*line) for key, line in lines.items()}
        errors |= {"genetic": genetic[name]} if measure else {}
        errors["floor"] = calm.error(*lines["XX"])
        best = min(errors.pop(key) for key in qiskits)
        ratios[name] = {"Qiskit's error": best} | {k: error / best for k, error in errors.items()}
    return ratios, len(jobs)


def compare(given):
    figures = {"wander": given.wander} if given.wander else {}
    for tunable in (False, True):
        table, jobs = defaultdict(lambda: defaultdict(list)), 0
        for seed in range(given.first_seed, given.first_seed + given.chips):
            backend = chip(6 + seed % 3, seed, tunable, **figures)
            echoed = 0 if tunable or given.unechoed else backend.target["cx"][0, 1].duration
            ratios, took = ratios_on(backend, seed, echoed, not given.untuned)
            jobs = max(jobs, took)
            for name, row in ratios.items():
                for key, ratio in row.items():
                    table[name][key].append(ratio)
                    table["all"][key].append(ratio)
        print(f"\n{'Tunable' if tunable else 'Fixed'} couplers: the median (and the worst)")
        for name in [*KINDS, "all"]:
            cells = (f"{k} {np.median(v):.3f} ({max(v):.3f})" for k, v in table[name].items())
            print(f"{name:24}", *cells, sep="  ")
        over = (f"{key} {sum(np.array(ratios) > 1)}" for key, ratios in table["all"].items())
        print(f"Over 1, of {len(KINDS) * given.chips}:", ", ".join(list(over)[1:]), flush=True)
        if jobs:
            print(f"Jobs: labdd {jobs}, the genetic search {JOBS}")


def readouts(circuit):
    steps = (step for step in circuit.data if step.name == "measure")
    return sorted(steps, key=lambda step: circuit.find_bit(step.clbits[0]).index)


def check(seed):
    for tunable in (False, True):
        backend = chip(6, seed, tunable)
        target, noise = backend.target, Noise(backend.model, draws=256)
        for name, circuit in circuits_for(target, seed).items():
            cells = []
            answer = Statevector(circuit.remove_final_measurements(False)).probabilities(
                [circuit.find_bit(step.qubits[0]).index for step in readouts(circuit)]
            )
            for padding in (qiskits_passes(target)["context-aware"], QiskitPadding(None, target)):
                result = padded(circuit, target, padding)
                aer = 1 - probabilities(result, target, backend.model, draws=16) @ answer
                cells.append(f"{noise.error(*played(result, target)):.4f} (Aer {aer:.4f})")
            print(f"{name:24} context-aware {cells[0]}  labdd {cells[1]}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chips", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--untuned", action="store_true", help="no run, and no genetic search")
    parser.add_argument("--unechoed", action="store_true")
    parser.add_argument("--wander", type=float, help="in Hz; otherwise 2 to 6 kHz")
    parser.add_argument("--check", action="store_true")
    given = parser.parse_args()
    if given.check:
        check(given.first_seed)
    else:
        compare(given)
