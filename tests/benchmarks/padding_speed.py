"""The time to schedule and pad 10,000 gates on 127 qubits, beside Qiskit's context-aware pass.

python tests/benchmarks/padding_speed.py
"""

import gc
import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, passes
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeSherbrooke

from labdd.instruments import QiskitPadding

QUBITS, GATES = 127, 10_000


def scattered(circuit, gate, edges, rng):
    for _ in range(100):
        if (kind := rng.random()) < 0.3:
            getattr(circuit, gate)(*edges[rng.integers(len(edges))])
        elif kind < 0.65:
            circuit.sx(int(rng.integers(QUBITS)))
        else:
            circuit.rz(1.0, int(rng.integers(QUBITS)))


def layer(circuit, gate, edges, rng):
    circuit.sx(circuit.qubits)
    busy = set()
    for k in rng.permutation(len(edges))[:40]:
        if busy.isdisjoint(edges[k]):
            getattr(circuit, gate)(*edges[k])
            busy.update(edges[k])
    circuit.barrier()


def layer_and_wait(circuit, gate, edges, rng):
    layer(circuit, gate, edges, rng)
    circuit.delay(4800 if gate == "cz" else 89_600, 0)  # About 20 µs, for every qubit.
    circuit.barrier()


def seconds(circuit, target, make):
    gc.collect()  # Or one pass would pay for the litter of the other.
    start = time.process_time()
    padded = PassManager([passes.ALAPScheduleAnalysis(target=target), make()]).run(circuit)
    return time.process_time() - start, padded.count_ops().get("x", 0)


for backend, gate in ((FakeSherbrooke(), "ecr"), (FakeKingston(), "cz")):
    target = backend.target
    edges = [edge for edge in target[gate] if max(edge) < QUBITS]
    for grow in (scattered, layer, layer_and_wait):
        circuit, rng = QuantumCircuit(QUBITS), np.random.default_rng(0)
        while circuit.size() < GATES:
            grow(circuit, gate, edges, rng)
        ours = seconds(circuit, target, lambda t=target: QiskitPadding(None, t))
        theirs = seconds(
            circuit, target, lambda t=target: passes.ContextAwareDynamicalDecoupling(t)
        )
        print(
            f"{backend.name:16} {grow.__name__:15} labdd {ours[0]:.1f} s, {ours[1]:,} pulses; "
            f"context-aware {theirs[0]:.1f} s, {theirs[1]:,}; ratio {ours[0] / theirs[0]:.2f}",
            flush=True,
        )
