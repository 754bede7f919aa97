# A search on a simulated qubit with T1, T2, slow noise and imperfect pulses.
#   labdd run study.yaml
sequence:
  gates: signed_xy   # I, X, Y, -X and -Y: all that an I/Q line needs
  length: 32         # slots in a cycle, both halves counted
  mirror: true       # the second half is the first, reversed and negated

backend:
  kind: device
  preset: transmon   # or nv_centre, silicon_dot; keys such as `t1: 100 us` override it
  z: none            # there is no Z line

measure:
  cycles: 16         # or storage_time, with a unit
  shots: 200         # for each of the six tomography settings

stop:
  shots: 5e6         # also evaluations, time, target, converged

seed: 0
