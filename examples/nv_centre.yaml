# An NV centre with its three hyperfine lines. Its readout has little contrast, so it needs many shots.
sequence: {gates: signed_xy, length: 32, mirror: true}

backend:
  kind: device
  preset: nv_centre
  z: none    # an I/Q line, so no family may use a Z pulse

measure: {cycles: 32, shots: 20_000}    # 205 µs of storage
optimizer: {kind: lstm}
stop: {evaluations: 6000}
seed: 0
