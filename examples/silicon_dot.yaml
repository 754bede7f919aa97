# A spin in a silicon quantum dot, with slow pulses and 1/f noise.
sequence: {gates: signed_xy, length: 32, mirror: true}

backend:
  kind: device
  preset: silicon_dot
  z: none    # an I/Q line, so no family may use a Z pulse

measure: {cycles: 16, shots: 1000}    # 5.1 ms of storage
optimizer: {kind: lstm}
stop: {evaluations: 6000}
seed: 0
