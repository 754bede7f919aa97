"""Fill a Qiskit circuit's idle time with a run's winner.

labdd export DIR --format qasm3 --out winner.qasm
python examples/qiskit_padding.py winner.qasm
"""

import argparse
import math
from pathlib import Path

from qiskit import QuantumCircuit, qasm3
from qiskit.circuit.library import IGate, RGate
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
        pulses = [step.operation for step in slot.data if step.name != "delay"]
        if len(pulses) > 1:
            raise ValueError("A composite Z has two pulses in a slot. Search with gates: xy.")
        gate = pulses[0] if pulses else IGate()
        gates.append(RGate(math.pi, *gate.params) if gate.name == "phased" else gate)
    return gates


def padded(circuit, gates):
    """The pass spreads the gates evenly over each gap, as labdd's slots are."""
    lengths = {gate.name: PULSE for gate in gates} | {"h": PULSE}
    durations = InstructionDurations([(name, None, n) for name, n in lengths.items()], dt=DT)
    passes = [ALAPScheduleAnalysis(durations), PadDynamicalDecoupling(durations, gates)]
    return PassManager(passes).run(circuit)


def main():
    parser = argparse.ArgumentParser(description="Pad a circuit with a run's winner.")
    parser.add_argument("file", type=Path, help="from `labdd export DIR --format qasm3`")
    gates = slots_of(parser.parse_args().file.read_text())
    circuit = QuantumCircuit(1)
    circuit.h(0)
    # The pass needs a gap longer than the gates. The nearer to the run's cycle, the better.
    circuit.delay(len(gates) * (PULSE + 2), 0, unit="dt")
    circuit.h(0)
    print(padded(circuit, gates))


if __name__ == "__main__":
    main()
