"""Fill a Qiskit circuit's idle time with a run's recommended sequence.

labdd export DIR --format qasm3 --out cycle.qasm
python examples/qiskit_padding.py cycle.qasm
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit.library import IGate, RGate, UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionDurations, PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

DT = 1e-9  # Your device's sample period,
PULSE = 40  # and its π pulse in samples.


def slots_of(text):
    """One gate a slot: the export has one slot a line, and a line with no gate is idle."""
    header, body = text.split("qubit[1] q;\n")
    gates = []
    for line in body.splitlines():
        slot = qasm3.loads(f"{header}qubit[1] q; {line}")
        steps = [step.operation for step in slot.data if step.name not in ("delay", "barrier")]
        names = [step.name for step in steps]
        if names.count("x") > 1:
            sys.exit("A composite Z has two pulses in a slot. Search with gates: signed_xy.")
        if "x" in names:  # The rz after it, if there is one, is its phase.
            gates.append(RGate(math.pi, steps[-1].params[0] if len(steps) > 1 else 0.0))
        elif "tilted" in names:
            gates.append(UnitaryGate(Operator(steps[0])))
        else:
            gates.append(steps[0] if steps else IGate())
    return gates


def closed(gates):
    """The fewest cycles that the pass takes: an even number of gates that make the identity."""
    cycle = np.linalg.multi_dot([np.eye(2), *(gate.to_matrix() for gate in reversed(gates))])
    for count in range(1, 65):
        whole = Operator(np.linalg.matrix_power(cycle, count))
        if count * len(gates) % 2 == 0 and whole.equiv(np.eye(2)):
            return gates * count
    sys.exit("The cycle leaves a rotation that repeats do not undo. The file's comments name it.")


def padded(circuit, gates):
    """The pass spreads the gates evenly over each gap, as labdd's slots are."""
    lengths = {gate.name: PULSE for gate in gates} | {"h": PULSE}
    durations = InstructionDurations([(name, None, n) for name, n in lengths.items()], dt=DT)
    passes = [ALAPScheduleAnalysis(durations), PadDynamicalDecoupling(durations, gates)]
    return PassManager(passes).run(circuit)


def native(circuit):
    """Spell the pulses as the export does, or the transpiler would change their axes.

    Leave this step out on a device whose own gate is `r`.
    """
    spelt = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "r":
            spelt.rz(-step.params[1], step.qubits)
            spelt.barrier(step.qubits)
            spelt.x(step.qubits)
            spelt.barrier(step.qubits)
            spelt.rz(step.params[1], step.qubits)
        elif step.name in ("id", "rz"):  # The pass gave them a pulse's time, and a device may not.
            spelt.delay(PULSE, step.qubits, unit="dt")
            if step.name == "rz":
                spelt.append(step)
        else:
            spelt.append(step)
    return spelt


def main():
    parser = argparse.ArgumentParser(description="Pad a circuit with a run's recommended sequence.")
    parser.add_argument("file", type=Path, help="from `labdd export DIR --format qasm3`")
    gates = closed(slots_of(parser.parse_args().file.read_text()))
    circuit = QuantumCircuit(1)
    circuit.h(0)
    # The pass needs a gap longer than the gates. The nearer to the run's cycles, the better.
    circuit.delay(len(gates) * (PULSE + 2), 0, unit="dt")
    circuit.h(0)
    print(native(padded(circuit, gates)))


if __name__ == "__main__":
    main()
