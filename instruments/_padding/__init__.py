"""Pulses for the idle windows of a user's Qiskit circuits.

`qiskit_pass` is the way in. It reads a schedule into `wires`, has `stagger` place the pulses
under a `tuning`, and writes them in the device's `native` gates.
"""

from importlib.util import find_spec

from .._qiskit import required


def __getattr__(name: str) -> object:
    if name != "QiskitPadding":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if find_spec("qiskit") is None:
        # `from labdd.instruments import *` must work without it, so only a call complains.
        return lambda *_, **__: required("qiskit")
    from .qiskit_pass import QiskitPadding

    return QiskitPadding
