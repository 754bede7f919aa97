# A transmon, searched with X and Y pulses. Any key of the preset can be set here: see docs/simulators.md.
sequence: {gates: signed_xy, length: 32, mirror: true}

backend:
  kind: device
  preset: transmon
  z: none    # an I/Q line, so no family may use a Z pulse
  shape: gaussian

measure: {cycles: 16, shots: 1000}    # 51 µs of storage
optimizer: {kind: lstm}
stop: {evaluations: 6000}
seed: 0
