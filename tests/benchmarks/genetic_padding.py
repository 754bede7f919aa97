"""A genetic search for padding, after GADD (Tong, Zhang and Pokharel, arXiv:2403.02294).

A strategy gives each colour of the coupling map eight pulses that make the identity. They fill each
idle window once, and the colours are staggered. The sizes are the published defaults.
"""

import math

import numpy as np
import rustworkx

from labdd.sims._chip.timeline import Played

POPULATION, LENGTH, GENERATIONS, MUTATION = 16, 8, 20, 0.75
JOBS = GENERATIONS + 1
# A pulse is 2 × its Pauli + its sign. With I, X, Y, Z as 0 to 3, a product is an exclusive or.
PULSES = 8
SHIFTS = (0.5, 0.0, 1.0)  # Each colour's pulses are centred in their slots, early or late.


def windows_of(circuit, target):
    """(qubit, start, end) in seconds, of a circuit that is padded with delays."""
    found, used = [], set()
    for step, start in zip(circuit.data, circuit.op_start_times, strict=True):
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "delay" and qubits[0] in used:
            found.append((qubits[0], start * target.dt, (start + step.params[0]) * target.dt))
        elif step.name not in ("delay", "barrier", "rz"):
            used.update(qubits)
    return found


class Genetic:
    def __init__(self, target, seed):
        graph = target.build_coupling_map().graph.to_undirected()
        self.colours, self.rng = rustworkx.graph_greedy_color(graph), np.random.default_rng(seed)
        self.width = target["x"][(0,)].duration

    def pulses(self, strategy, windows):
        played = []
        for qubit, start, end in windows:
            colour, slot = self.colours[qubit], (end - start) / LENGTH
            for k, pulse in enumerate(strategy[colour] if slot >= self.width else ()):
                time = start + k * slot + self.width / 2 + SHIFTS[colour] * (slot - self.width)
                pauli, sign = divmod(int(pulse), 2)
                if pauli == 3:
                    played.append(Played(time, "rz", (math.pi,), (qubit,)))
                elif pauli:
                    phase = math.pi * (sign + (pauli - 1) / 2)
                    played.append(Played(time, "r", (math.pi, phase), (qubit,)))
        return played

    def train(self, error_of, shots):
        """`error_of(strategy)` is exact, and each circuit gets an equal share of the `shots`."""
        rng, each = self.rng, shots // (POPULATION * (1 + 2 * GENERATIONS))

        def measured(strategies):
            return [(rng.binomial(each, 1 - error_of(s)) / each, s) for s in strategies]

        def best(scored, count):
            return sorted(scored, key=lambda pair: -pair[0])[:count]

        # At first every pulse stands in every place equally often.
        shape = (max(self.colours.values()) + 1, LENGTH, 1)
        even = rng.permuted(np.tile(np.arange(POPULATION) % PULSES, shape), axis=2)
        parents = measured([self.closed(s, LENGTH - 1) for s in even.transpose(2, 0, 1)])
        for _ in range(GENERATIONS):
            odds = np.log1p([utility for utility, _ in parents]) + 1e-9
            children = []
            for _ in range(POPULATION):
                a, b = (parents[k][1] for k in rng.choice(POPULATION, 2, False, odds / odds.sum()))
                children += [self.child(a, b), self.child(b, a)]
            kept = best(parents, POPULATION // 4)
            parents = kept + best(measured(children), POPULATION - len(kept))
        return best(parents, 1)[0][1]

    def child(self, first, second):
        cut = self.rng.integers(LENGTH)
        child = self.closed(np.hstack([first[:, :cut], second[:, cut:]]), cut)
        for colour in range(len(child)):
            if self.rng.random() < MUTATION:
                changed, mended = self.rng.choice(LENGTH, 2, replace=False)
                child[colour, changed] = self.rng.integers(PULSES)
                child[colour] = self.closed(child[colour, None], mended)[0]
        return child

    @staticmethod
    def closed(strategy, place):
        """With the pulse at `place` changed so that each colour's make the identity."""
        strategy = strategy.copy()
        strategy[:, place] ^= 2 * np.bitwise_xor.reduce(strategy // 2, axis=1)
        return strategy
