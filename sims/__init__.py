"""Simulated qubits, and the virtual rig that puts them behind instruments."""

from ._bath.backend import Bath
from ._bath.hamiltonian import paper_hamiltonian
from ._device.backend import Device
from ._virtual.rig import VirtualRig

__all__ = ["Bath", "Device", "VirtualRig", "paper_hamiltonian"]
