backend: {kind: qiskit, provider: "lab:Lab", device: cloud, slot: 96 ns}
sequence: {gates: signed_xy, length: 4}
measure: {storage_time: 768 ns, shots: 50}
optimizer: {kind: random, generation: 8}
baselines: [XY4]
stop: {shots: 40000}
dataset: false
