sequence: {gates: pauli, length: 16, mirror: true}
backend: {kind: bath, slot: 0.004, seed: 1, bath_qubits: 2, merit: fidelity, readout_error: 0.02}
measure: {cycles: 64, shots: 100}
optimizer: {kind: lstm, generation: 20, keep: 20, units: 4, steps: 2}
baselines: [EDD8, XY8]
stop: {evaluations: 400}
