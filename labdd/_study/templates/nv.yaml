# Find the best sequence for an NV centre behind a Pulse Streamer 8/2. Try it with no hardware first:
#   labdd run STUDY --dry-run    a simulated centre, with this setup's photons and times
#   labdd run STUDY --virtual    the vendor's client against a virtual Pulse Streamer
# Then put your address, serial number and calibration below, and: labdd check STUDY

measure: {storage_time: 204.8 us}
stop: {qubit_time: 2 h}    # the shots' own time. A night of 12 h finds more
seed: 0

backend:
  kind: pulse_streamer
  # address: 192.168.1.100

  # The digital channels, 0 to 7.
  laser: 0
  gate: 1                # to the counter
  paths: [2, 3, 4, 5]    # the switches of X, Y, -X and -Y. With only X and Y, list two
  # For a mixer on analog outputs 0 (I) and 1 (Q), give these in place of paths:
  # switch: 2
  # amplitude: 500 mV

  # For a counter of your own, give lab_code: my_lab.py in place of this section.
  time_tagger:
    # serial: 1740000JG2
    click: 1
    gate: 2

  # Your calibration.
  width: 40 ns           # a π pulse
  slot: 200 ns           # only a first guess at the time from one pulse to the next
  laser_time: 3 us
  laser_delay: 500 ns    # from the laser's channel to the first photons. labdd check measures it
  wait: 1 us             # from the last light to the first microwave pulse
  signal_time: 300 ns

# The stand-in centre for --dry-run and --virtual.
simulation:
  kind: nv
  preset: switched_paths    # each path has its own gain and phase. For a mixer: flawed_mixer
  seed: 0                   # draws the size of each fault
  photons: 0.1              # from |0⟩, in the first 300 ns
  contrast: 0.3
  wiring: {laser: 0, gate: 1, paths: [2, 3, 4, 5], drive: 12.5 MHz, laser_delay: 500 ns}
