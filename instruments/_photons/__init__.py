"""Qubits that are read by counting photons, such as NV centres."""
