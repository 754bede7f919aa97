# Find the best sequence for a qubit on an I/Q line. Try it with no hardware first:
#   labdd run STUDY --dry-run    the simulator alone, in a few minutes
#   labdd run STUDY --virtual    the real drivers against the virtual rig, which takes longer
# Then put your addresses in station.yaml and your calibration below, and: labdd check STUDY

# labdd chooses the gates, the length and the spacing. To fix them yourself, add a line such as
# sequence: {gates: signed_xy, length: 32, mirror: true}
measure: {storage_time: 204.8 us, shots: 100}    # the most shots in one look at one setting
stop: {shots: 2e6}                               # in all; also time, evaluations, target
seed: 0

backend:
  kind: rig
  station: station.yaml
  sample_rate: 1 GS/s

  # Wiring. Marker 1 of the I channel triggers the readout.
  channel_i: 1
  channel_q: 2
  z: none                   # with a Z line: channel, and its number as channel_z

  # Your calibration.
  width: 40 ns              # a π pulse
  amplitude: 100 mV         # the peak of that π pulse
  slot: 200 ns              # only a first guess at the time from one pulse to the next
  tomography_width: 6 ns    # π/2 pulses: the shorter, the truer the scores. These need 333 mV
  readout_time: 20 us
  reset_time: 10 us         # several T1 on a qubit that resets by decaying

  # What your setup can stand.
  max_amplitude: 375 mV     # offsets included. It is all that an AWG5208 without Option DC gives
  max_duty_cycle: 1

# The stand-in qubit for --dry-run and --virtual.
simulation:
  kind: device
  preset: flawed_mixer      # I/Q imbalance and skew, carrier leakage and a cable echo
  seed: 0                   # draws the size of each fault
  wiring: {drive: 125 MHz}  # its Rabi frequency at 1 V, which fits the calibration above
  faults: 0
  awg_options: [SEQ]        # add DC if your AWG5208 has it
