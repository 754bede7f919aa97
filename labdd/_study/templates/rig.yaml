# A search on a real setup. Try it with no hardware first:
#   labdd run STUDY --dry-run    the simulator alone
#   labdd run STUDY --virtual    the real drivers against the virtual rig
# Then put your addresses in station.yaml and your calibration below, and: labdd check STUDY
sequence: {gates: pauli, length: 32, mirror: true}

backend:
  kind: rig
  station: station.yaml
  sample_rate: 1 GS/s

  # Wiring. Marker 1 of the I channel triggers the readout.
  channel_i: 1
  channel_q: 2
  channel_z: 3
  z: channel                # with no Z line: composite or frame

  # Your calibration.
  slot: 40 ns               # a π pulse fills it, unless you add a shorter `width`
  amplitude: 250 mV         # the peak of that π pulse
  tomography_width: 14 ns   # π/2 pulses: shorter is stronger, here 357 mV
  readout_time: 20 us
  reset_time: 10 us         # several T1 on a qubit that resets by decaying

  # What your setup can stand.
  max_amplitude: 375 mV     # offsets included. It is all that an AWG5208 without Option DC gives
  max_duty_cycle: 1

measure: {cycles: 256, shots: 100}    # 328 µs of storage, in which good sequences differ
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
  awg_options: [SEQ]    # add DC if your AWG5208 has it
