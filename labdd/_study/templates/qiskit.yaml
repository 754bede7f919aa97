# A search on a processor that Qiskit reaches. Try it with no account first:
#   labdd run STUDY --dry-run                      the simulator, with the device's pulse and grid
#   labdd run STUDY --virtual --evaluations 200    the real circuits and jobs, on a stand-in
# Then name your device below, and see what it would cost: labdd check STUDY
# The account is the one saved by QiskitRuntimeService.save_account(). Put no token here.
backend:
  kind: qiskit
  device: ibm_kingston
  qubit: 0
  slot: 96 ns    # on the device's grid, and no shorter than its x gate. labdd tries others too
  mode: job      # or batch, or session, which holds the device for the whole run

measure: {storage_time: 30.72 us, shots: 100}    # the idle time that you want to protect
stop: {shots: 500000}
dataset: false    # true mirrors the run into your QCoDeS database
seed: 0

# The stand-in qubit for --dry-run and --virtual. With no t1 or t2 here, those and the readout's
# error come from Qiskit's snapshot of the device.
simulation:
  kind: device
  detuning: 100 kHz
  flip_error: 0.03
