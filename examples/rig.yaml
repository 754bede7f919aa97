# A search on a real setup. Try it with no hardware first:
#   labdd run examples/rig.yaml --dry-run    the simulator alone
#   labdd run examples/rig.yaml --virtual    the real drivers against the virtual rig
sequence: {gates: pauli, length: 32, mirror: true}

backend:
  kind: rig
  station: station.yaml
  slot: 40 ns
  z: channel

measure: {cycles: 32, shots: 100}
optimizer: {kind: lstm}
stop: {evaluations: 5000}
seed: 0

# The stand-in qubit for --dry-run and --virtual.
simulation:
  kind: bath
  seed: 1
  time_unit: 10 us    # so that a 40 ns slot is the paper's 0.004
  readout_error: 0.02
  faults: 0
