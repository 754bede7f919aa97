"""Seeded chips behind a `BackendV2` that is not IBM's, for tests and benchmarks."""

import numpy as np
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CXGate, CZGate, RZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, Target

from labdd.sims._chip.model import ChipModel, Transmon
from labdd.sims._chip.processor import ChipProcessor

LAYOUTS = {
    3: [(0, 1), (1, 2)],
    4: [(0, 1), (1, 2), (2, 3)],
    6: [(0, 1), (1, 2), (2, 3), (2, 4), (4, 5)],
    7: [(0, 1), (1, 2), (1, 3), (3, 5), (4, 5), (5, 6)],
    8: [(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (6, 7)],
}


def target_of(edges, tunable=False):
    """Tunable couplers come with fast gates and a fine grid, as they do at IBM."""
    count = 1 + max(map(max, edges))
    dt, grid = (4e-9, 1) if tunable else (0.5e-9, 16)
    pulse, pair, gate = (32e-9, 68e-9, CZGate()) if tunable else (56e-9, 528e-9, CXGate())
    target = Target(
        num_qubits=count, dt=dt, granularity=grid, pulse_alignment=grid, acquire_alignment=grid
    )
    lengths = [
        (XGate(), pulse),
        (SXGate(), pulse),
        (RZGate(Parameter("a")), 0),
        (Measure(), 1.2e-6),
    ]
    for operation, seconds in lengths:
        each = {(q,): InstructionProperties(duration=seconds) for q in range(count)}
        target.add_instruction(operation, each)
    target.add_instruction(Delay(Parameter("t")), {(q,): None for q in range(count)})
    both = [*edges, *(edge[::-1] for edge in edges)]
    target.add_instruction(gate, {edge: InstructionProperties(duration=pair) for edge in both})
    return target


def model_of(edges, seed, tunable=False, **figures):
    """ZZ of 30 to 90 kHz, and 8 to 20 kHz on two hidden pairs; or 2 to 8 kHz, and none hidden."""
    rng = np.random.default_rng(seed)
    zz = {edge: rng.uniform(2e3, 8e3) if tunable else rng.uniform(30e3, 90e3) for edge in edges}
    touching = [set(a) ^ set(b) for a in edges for b in edges if a < b and set(a) & set(b)]
    for k in [] if tunable else rng.permutation(len(touching))[:2]:
        zz[tuple(sorted(touching[k]))] = rng.uniform(8e3, 20e3) * rng.choice([-1, 1])
    qubits = {}
    for qubit in range(1 + max(map(max, edges))):
        t1 = rng.uniform(200e-6, 400e-6)
        drawn = {
            "t1": t1,
            "t2": t1 * rng.uniform(1.2, 2),
            "detuning": rng.normal(0, 5e3),
            "spread": 3e3,
            "wander": rng.uniform(2e3, 6e3),
            "flip_error": rng.normal(0, 0.01),
            "pulse_error": 1e-4,
            "readout_error": (rng.uniform(0.005, 0.015), rng.uniform(0.01, 0.03)),
        }
        qubits[qubit] = Transmon(**drawn | figures)
    return ChipModel(qubits, zz)


def chip(count=6, seed=0, tunable=False, exact=False, **figures):
    """Its `model` is the truth. With `exact` Aer plays it, gates on two qubits included."""
    edges = LAYOUTS[count]
    model = model_of(edges, seed, tunable, **figures)
    return ChipProcessor(f"chip {seed}", target_of(edges, tunable), model, exact, seed=seed)
