# Experiment E4 of arXiv:1604.00279 at the paper's full size.
sequence: {gates: {random: 10, seed: 0}, length: 32, mirror: true}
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
