"""A chip of qubits that share ZZ, behind Qiskit's `BackendV2`."""
