# Tune the padding of your circuits on a chip's qubits. Try it with no account first:
#   labdd run STUDY --dry-run    each qubit simulated among its neighbours; any number of qubits
#   labdd run STUDY --virtual    the same circuits, played whole by Aer; up to 10 qubits
# Then name your device below, and see what it would cost: labdd check STUDY
# The account is the one saved by QiskitRuntimeService.save_account(). Put no token here.
backend:
  kind: qiskit
  device: ibm_sherbrooke
  qubits: [0, 1, 2, 3, 4, 14]    # or all
  mode: job                      # or batch, or session, which holds the device for the whole run

measure: {storage_time: 20 us}    # as long as the longer waits in your circuits
stop: {shots: 400000, rounds: 12}
dataset: false    # true mirrors the run into your QCoDeS database
seed: 0

# The stand-in for --dry-run and --virtual. Each qubit's T1, T2 and readout, and the ZZ of coupled
# pairs, come from Qiskit's snapshot of the device. A key here holds for every qubit.
simulation:
  kind: device
  t2_star: 60 us
  flip_error: 0.01
  pulse_error: 2e-4
  zz: [{qubits: [0, 2], value: 15 kHz}]    # a pair that the coupling map lacks
