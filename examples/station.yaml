# A standard QCoDeS Station file. Replace the two addresses.
instruments:
  awg:
    # Or qcodes.instrument_drivers.tektronix.TektronixAWG5014
    type: qcodes.instrument_drivers.tektronix.TektronixAWG5208
    address: TCPIP0::<awg-address>::inst0::INSTR

  readout:
    # Or ...stanford_research.SR865A, or ...Keysight.Keysight34465A without the parameters below
    type: qcodes.instrument_drivers.stanford_research.SR860
    address: TCPIP0::<readout-address>::inst0::INSTR
    parameters:
      time_constant: {initial_value: 1.0e-6}    # it must settle within a shot
      filter_slope: {initial_value: 6}
