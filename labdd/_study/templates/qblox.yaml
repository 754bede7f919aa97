# A search on a Qblox Cluster. Try it with no hardware first:
#   labdd run STUDY --dry-run                      the simulator, within the Cluster's limits
#   labdd run STUDY --virtual --evaluations 100    the real programs, played by q1simulator
# Then put your address in cluster.yaml and your calibration below, and: labdd check STUDY
backend:
  kind: qblox
  station: cluster.yaml
  drive: cluster.module2.sequencer0      # both as you have configured them
  readout: cluster.module4.sequencer0

  # Your calibration. Amplitudes are shares of full scale.
  width: 20 ns       # the π pulse
  shape: square      # or gaussian, or drag
  amplitude: 0.4     # its peak
  slot: 60 ns        # a first spacing of the pulses. labdd tries others too
  readout_amplitude: 0.1
  readout_time: 400 ns
  time_of_flight: 150 ns    # from the start of the tone to that of the integration
  reset_time: 200 us        # several T1

measure: {storage_time: 7.68 us, shots: 100}    # the idle time that you want to protect
stop: {shots: 1000000}
seed: 0

# The stand-in qubit for --dry-run and --virtual.
simulation:
  kind: device
  t1: 40 us
  t2: 50 us
  t2_star: 2 us
  detuning: 300 kHz
  flip_error: 0.02
  readout_error: 0.02
