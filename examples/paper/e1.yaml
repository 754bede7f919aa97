# Experiment E1 of arXiv:1604.00279 at the paper's full size.
sequence: {gates: pauli, length: 32, mirror: true}
# On Hamiltonians 1 and 2 the best CDD16 is the optimum, and there is nothing to find.
backend: {kind: bath, slot: 0.002, seed: 3, bulk: true}
optimizer:
  kind: paper
  data: 100_000   # drawn each generation
  keep: 0.1
  models: 30
  best_models: 5
  epochs: 100
stop: {converged: 5}
seed: 0
