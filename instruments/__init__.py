"""A real setup: an AWG that plays the sequences, and a readout that returns shots."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._seams import Limits, Player, Program, Readout

if _TYPE_CHECKING:
    from ._backend import RigBackend
    from ._conformance import check_adapters
    from ._readouts import ParameterReadout
    from ._rig import Rig

__all__ = [
    "Limits",
    "ParameterReadout",
    "Player",
    "Program",
    "Readout",
    "Rig",
    "RigBackend",
    "check_adapters",
]

# These import QCoDeS, which reading a study must not.
_ON_FIRST_USE = {
    "ParameterReadout": "._readouts",
    "Rig": "._rig",
    "RigBackend": "._backend",
    "check_adapters": "._conformance",
}


def __getattr__(name: str) -> object:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_ON_FIRST_USE[name], __name__), name)
