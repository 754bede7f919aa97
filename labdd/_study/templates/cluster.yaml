# A standard QCoDeS Station file. Replace the address.
instruments:
  cluster:
    type: qblox_instruments.Cluster
    init:
      identifier: <cluster-address>
    # labdd uses the Cluster as you left it. To set something on connecting instead:
    # parameters:
    #   module2.out0_lo_freq: {initial_value: 5.0e+9}
    #   module2.sequencer0.nco_freq: {initial_value: 100.0e+6}
