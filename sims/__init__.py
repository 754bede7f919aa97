"""Simulated qubits, and the virtual rig that puts them behind instruments."""

from ._bath import Bath
from ._hamiltonian import paper_hamiltonian

__all__ = ["Bath", "paper_hamiltonian"]
