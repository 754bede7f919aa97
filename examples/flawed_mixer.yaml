# A bench on which a search can beat the textbook families.
# No `sequence`: labdd chooses the gates, the length and the spacing, and recommends what to play.
backend:
  kind: device
  preset: flawed_mixer    # an I/Q line with no Z, whose pulses' errors depend on their phase
  seed: 0                 # draws the faults; see docs/simulators.md

measure: {storage_time: 204.8 us, shots: 100}
stop: {shots: 2e6}
seed: 0
