# Experiment E2 of arXiv:1604.00279 at the paper's full size.
sequence: {gates: pauli, length: 64, mirror: true}
backend: {kind: bath, slot: 0.004, seed: 1, bulk: true}
optimizer:
  kind: paper
  data: 100_000   # drawn each generation
  keep: 0.1
  models: 50
  best_models: 5
  epochs: 100
stop: {converged: 5}
seed: 0
