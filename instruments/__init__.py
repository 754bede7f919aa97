"""Real setups: controllers that play the sequences and return shots."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._chip.entry import QiskitBackend
from ._experiment.controller import Controller
from ._photons.controller import PhotonController
from ._qblox.backend import QbloxBackend
from ._samples.adapters import Limits, Player, Program, Readout

if _TYPE_CHECKING:
    from ._padding.qiskit_pass import QiskitPadding
    from ._rig.backend import RigBackend
    from ._rig.conformance import check_adapters
    from ._rig.instrument import Rig
    from ._vendors.parameter import ParameterReadout

__all__ = [
    "Controller",
    "Limits",
    "ParameterReadout",
    "PhotonController",
    "Player",
    "Program",
    "QbloxBackend",
    "QiskitBackend",
    "QiskitPadding",
    "Readout",
    "Rig",
    "RigBackend",
    "check_adapters",
]

# These import QCoDeS or Qiskit, which reading a study must not.
_ON_FIRST_USE = {
    "ParameterReadout": "._vendors.parameter",
    "QiskitPadding": "._padding",
    "Rig": "._rig.instrument",
    "RigBackend": "._rig.backend",
    "check_adapters": "._rig.conformance",
}


def __getattr__(name: str) -> object:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_ON_FIRST_USE[name], __name__), name)
