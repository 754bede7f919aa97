"""Any Qiskit backend as a controller. Qiskit itself is imported on first use."""

from importlib import import_module
from types import ModuleType

from labdd._base.errors import InputError


def required(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f'{package} cannot be imported: {error}. Install it with: pip install "labdd[qiskit]"'
        ) from error
