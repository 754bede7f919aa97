"""Many qubits of a Qiskit backend in the same shots. Qiskit itself is imported on first use."""
