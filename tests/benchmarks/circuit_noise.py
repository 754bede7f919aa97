"""A circuit's error on a simulated chip, much faster than by Aer.

ZZ, detunings and flip errors act on state vectors, one for each draw of the detunings. Relaxation
and the pulses' depolarisation count at first order, from the ideal state's Bloch vectors.
`circuits.py --check` sets it beside Aer.
"""

import math
from functools import lru_cache

import numpy as np
from qiskit.circuit.library import RGate, get_standard_gate_name_mapping
from scipy.signal import lfilter

STEP, LONGEST = 50e-9, 200e-6
GATES = get_standard_gate_name_mapping()


@lru_cache(maxsize=10_000)
def matrix(name, params):
    return GATES[name].base_class(*params).to_matrix()


class Noise:
    """Every circuit meets the same draws, so that ratios of errors are sharp.

    `echoed` is the length of a gate on two qubits that averages their Z to nothing, as the echo
    and the rotary tone of a cross-resonance gate do. Spectators then feel half of the ZZ shift.
    With 0, ZZ acts right through every gate, as in the Aer model.
    """

    def __init__(self, model, echoed=0.0, draws=64, seed=0):
        self.model, self.echoed, rng = model, echoed, np.random.default_rng(seed)
        self.bits = (np.arange(2 ** len(model.qubits)) >> np.arange(len(model.qubits))[:, None]) & 1
        self.angles = {}
        for q, qubit in model.qubits.items():
            kept = math.exp(-STEP / qubit.wander_time)
            kicks = rng.standard_normal((round(LONGEST / STEP), draws // 2))
            kicks[1:] *= math.sqrt(1 - kept**2)
            varying = qubit.wander * lfilter([1], [1, -kept], kicks, axis=0)
            varying += qubit.spread * rng.standard_normal(draws // 2)
            hertz = qubit.detuning + np.hstack([varying, -varying])
            self.angles[q] = math.tau * STEP * np.vstack([np.zeros(draws), hertz.cumsum(axis=0)])

    def error(self, gates, end, read):
        """One less the chance of the right answer on the qubits `read`, at the time `end`."""
        model, bits = self.model, self.bits
        noisy = np.zeros((bits.shape[1], self.angles[0].shape[1]), complex)
        ideal = np.zeros((bits.shape[1], 1), complex)
        noisy[0] = ideal[0] = 1
        done, lost = dict.fromkeys([*model.qubits, *model.zz], 0.0), 0.0
        pairs = {q: [pair for pair in model.zz if q in pair] for q in model.qubits}
        excited = bits.astype(float)
        for gate in sorted([*gates, *self.echoes(gates)], key=lambda gate: gate.time):
            for q in gate.qubits if gate.name != "rz" else ():
                shift = np.zeros(len(noisy))
                for a, b in pairs[q]:
                    shift += model.zz[a, b] * (gate.time - done[a, b]) * excited[a] * excited[b]
                    done[a, b] = gate.time
                noisy *= np.exp(-1j * math.tau * shift)[:, None]
                if excited[q, 0] == 0:
                    behind = self.angle(q, gate.time) - self.angle(q, done[q])
                    noisy.reshape(-1, 2, 2**q, noisy.shape[1])[:, 1] *= np.exp(-1j * behind)
                lost += self.loss(ideal, q, gate.time - done[q], gate.is_pi_pulse)
                done[q] = gate.time
            if gate.name in ("echo", "echoed"):
                excited[list(gate.qubits)] = 0.5 if gate.name == "echo" else bits[list(gate.qubits)]
                continue
            perfect = played = matrix(gate.name, gate.params)
            if gate.is_pi_pulse:
                phase = gate.params[1] if gate.name == "r" else math.pi / 2 * (gate.name == "y")
                played = flipped(model.qubits[gate.qubits[0]].flip_error, phase)
            noisy = self.apply(played, gate.qubits, noisy)
            ideal = self.apply(perfect, gate.qubits, ideal)
        lost += sum(self.loss(ideal, q, end - done[q], False) for q in read)
        answer = int(np.abs(ideal).argmax())
        right = (bits[read] == bits[read, answer][:, None]).all(axis=0)
        assert np.square(np.abs(ideal[right])).sum() > 1 - 1e-9, "The circuit has no one answer."
        return 1 - np.square(np.abs(noisy[right])).sum(axis=0).mean() * math.exp(-lost)

    def echoes(self, gates):
        """Where each echoed gate begins and ends."""
        half = self.echoed / 2 * (1 - 1e-6)
        for gate in gates:
            if half and len(gate.qubits) == 2:
                yield gate._replace(time=gate.time - half, name="echo")
                yield gate._replace(time=gate.time + half, name="echoed")

    def angle(self, qubit, time):
        k, share = divmod(time / STEP, 1)
        before, after = self.angles[qubit][int(k) : int(k) + 2]
        return before + share * (after - before)

    def loss(self, ideal, q, time, pulse):
        qubit, halves = self.model.qubits[q], ideal.reshape(-1, 2, 2**q)
        up = np.vdot(halves[:, 1], halves[:, 1]).real
        across = abs(np.vdot(halves[:, 0], halves[:, 1])) ** 2
        dephasing = 1 / min(qubit.t2, 2 * qubit.t1) - 0.5 / qubit.t1
        lost = time * ((up - across) / qubit.t1 + 2 * up * (1 - up) * dephasing)
        return lost + pulse * qubit.pulse_error * (1 - (4 * across + (1 - 2 * up) ** 2) / 3)

    def apply(self, unitary, qubits, state):
        if len(qubits) == 1:
            return (unitary @ state.reshape(-1, 2, 2 ** qubits[0] * state.shape[1])).reshape(
                state.shape
            )
        # CX and CZ only move amplitudes and turn their signs.
        row = self.bits[qubits[0]] + 2 * self.bits[qubits[1]]
        column = np.abs(unitary).argmax(axis=1)[row]
        moved = (row ^ column) & 1, (row ^ column) >> 1
        source = np.arange(len(state)) ^ (moved[0] << qubits[0]) ^ (moved[1] << qubits[1])
        return state[source] * unitary[row, column][:, None]


@lru_cache(maxsize=1000)
def flipped(flip_error, phase):
    return RGate(math.pi * (1 + flip_error), phase).to_matrix()
