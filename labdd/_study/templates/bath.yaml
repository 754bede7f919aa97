# A search on the simulated qubit and bath of arXiv:1604.00279 (its experiment E2).
#   labdd run study.yaml
sequence:
  gates: pauli       # or xy, signed, signed_xy, or a list of gates and phases: [I, X, -X, 30]
  length: 64         # slots in a cycle, both halves counted
  mirror: true       # the second half is the first, reversed and negated

backend:
  kind: bath
  slot: 0.004        # in the inverse of the Hamiltonian's unit
  seed: 1            # draws the Hamiltonian; or give `hamiltonian: h0.npy`
  # To measure as a lab would, uncomment these two lines and `measure`:
  # merit: fidelity
  # readout_error: 0.02

# measure: {cycles: 256, shots: 100}

optimizer:
  kind: lstm         # or paper, ngram, random

stop:
  evaluations: 5000  # also shots, time, target, converged

seed: 0
