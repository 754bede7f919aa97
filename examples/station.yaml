# A standard QCoDeS Station file. Replace the two addresses.
instruments:
  awg:
    # Or qcodes.instrument_drivers.tektronix.TektronixAWG5014, where the level below is ch1.m1.high
    type: qcodes.instrument_drivers.tektronix.TektronixAWG5208
    address: TCPIP0::<awg-address>::inst0::INSTR
    parameters:
      # The readout's TTL input needs 2 V. Leave it unterminated, which doubles this level.
      ch1.marker1_high: {initial_value: 1.75}

  readout:
    # Or ...stanford_research.SR865A, or ...Keysight.Keysight34465A without the parameters below
    type: qcodes.instrument_drivers.stanford_research.SR860
    address: TCPIP0::<readout-address>::inst0::INSTR
    parameters:
      time_constant: {initial_value: 1.0e-6}    # it must settle within a shot
      filter_slope: {initial_value: 6}
