"""Tells a mistake in a Station file from an instrument that is out of reach."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from pyvisa import Error as VisaError
from pyvisa.rname import InvalidResourceName, parse_resource_name
from pyvisa_py.protocols.rpc import RPCError
from qcodes.instrument import InstrumentBase

from labdd._base.errors import BackendError, InputError
from labdd._study.settings import SettingError, nearest

from .._faults import Fault, describe
from .file import address_of

_OUT_OF_REACH = (VisaError, OSError, EOFError, RPCError)


def explain(
    error: Exception, name: str, entry: Mapping[str, Any], made: InstrumentBase | None
) -> Exception:
    """What to raise for an `error` in loading an entry. `made` is its driver, if that opened."""
    address, cause = address_of(entry), describe(error)
    if isinstance(error, InputError | BackendError):
        return error
    if made is not None and not isinstance(error, _OUT_OF_REACH):
        problem = next(_unknown_parameters(name, entry, made), None)
        return SettingError("station", problem or f"gives {name} a setting that fails. {cause}")
    if isinstance(error, TypeError) and "argument" in cause:
        return SettingError("station", f"gives {name} an `init` that its type refuses. {cause}")
    if made is None and address and "resource" in cause.lower().replace("rsrc", "resource"):
        try:
            parse_resource_name(address)
        except InvalidResourceName:
            return SettingError(
                "station",
                f"gives {name} the address {address!r}, which VISA does not know. "
                "Write it as in TCPIP0::192.0.2.1::inst0::INSTR.",
            )
    where = f"{name} at {address}" if address else name
    if isinstance(error, _OUT_OF_REACH):
        return Fault(f"Cannot open {where}. {cause} Check that it is on, and its address.")
    return Fault(f"Cannot open {where} as a {entry['type']}. {cause} Check its type and address.")


def _unknown_parameters(name: str, entry: Mapping[str, Any], made: InstrumentBase) -> Iterator[str]:
    for section in ("parameters", "add_parameters"):
        if not isinstance(entry.get(section, {}), Mapping):
            yield f"lists nothing under {name}'s `{section}:`. Add some, or remove that line."
    added = entry.get("add_parameters", {}).values()
    sources = [keys["source"] for keys in added if isinstance(keys, Mapping) and "source" in keys]
    for path in map(str, [*entry.get("parameters", {}), *sources]):
        part: Any = made
        for word in [] if "[" in path else path.split("."):
            if not hasattr(part, word):
                known = [*getattr(part, "parameters", ()), *getattr(part, "submodules", ())]
                yield f"sets {path} on {name}, which has no {word}. {nearest(word, known)}"
                break
            part = getattr(part, word)
