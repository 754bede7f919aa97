sequence: {gates: [I, X, -X, Y, 30], length: 8, mirror: false}
backend: {kind: bath, slot: 0.004, seed: 1, bath_qubits: 2}
optimizer: {kind: paper, data: 60, models: 2, best_models: 1, epochs: 1, probe_size: 10, layers: [2], units: [4, 4], peepholes: [true], projections: [true]}
baselines: [XY8]
stop: {evaluations: 200}
