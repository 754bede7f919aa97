"""Simulated qubits, and the virtual rig that puts them behind instruments."""

from ._bath import Bath
from ._device import Device
from ._hamiltonian import paper_hamiltonian
from ._virtual.rig import VirtualRig

__all__ = ["Bath", "Device", "VirtualRig", "paper_hamiltonian"]
