"""Reads a QCoDeS Station file without importing QCoDeS or connecting to anything."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from labdd._base.errors import InputError
from labdd._study.settings import SettingError, nearest
from labdd._study.text import read_text

_MOST_BYTES = 2**24
_NAMELESS = 'in "<unicode string>",'
_MODELS = {
    "awg": {"AWG5208": "AWG5208", "AWG5014": "AWG5014C"},
    "readout": {"SR860": "SR860", "SR865A": "SR865A", "34465A": "34465A"},
}


def read_station(path: Path) -> str:
    try:
        return read_text(path, _MOST_BYTES)
    except InputError as error:
        raise SettingError("station", f"is refused: {error} Name a Station file.") from error


def read_instruments(path: Path) -> dict[str, Any]:
    """With QCoDeS's own parser, which takes any tag and builds no object from one."""
    text = read_station(path)
    try:
        content = YAML().load(text)
    except RecursionError:
        raise SettingError("station", f"is {path}, which is nested too deeply.") from None
    except Exception as error:  # A value that its tag cannot take raises anything.
        reason = " ".join(str(error).split("To suppress")[0].split())
        problem = f"is {path}, which is not valid YAML: {reason.replace(_NAMELESS, 'at')}"
        raise SettingError("station", problem) from error
    instruments = content.get("instruments") if isinstance(content, dict) else None
    if not isinstance(instruments, dict) or not instruments:
        raise SettingError("station", f"is {path}, which lists nothing under `instruments:`.")
    return instruments


def entry_of(instruments: Mapping[str, Any], role: str, name: str) -> Mapping[str, Any]:
    """The entry of the instrument that `name`, such as `awg` or `card.shots`, starts with."""
    instrument = name.partition(".")[0]
    if instrument not in instruments:
        remedy = nearest(instrument, map(str, instruments))
        raise SettingError(role, f"is {name}, which the station does not have. {remedy}")
    entry = instruments[instrument]
    if not isinstance(entry, Mapping) or "." not in str(entry.get("type")):
        problem = f"gives {instrument} no `type`. Add its class, as package.module.Class."
        raise SettingError("station", problem)
    if not isinstance(entry.get("init") or {}, Mapping):
        raise SettingError("station", f"gives {instrument} an `init` that is not a mapping.")
    return entry


def address_of(entry: Mapping[str, Any]) -> str | None:
    address = entry.get("address", (entry.get("init") or {}).get("address"))
    return None if address is None else str(address)


def refuse_placeholder(entry: Mapping[str, Any], name: str) -> None:
    address = address_of(entry)
    if address is None and any(model_of(entry, role) for role in _MODELS):
        found = "no address"
    elif address is not None and (not address.strip() or "<" in address or ">" in address):
        found = f"the placeholder address {address!r}"
    else:
        return
    raise SettingError(
        "station",
        f"gives {name} {found}. Put the instrument's VISA address in the station file, or try "
        "the study with --dry-run or --virtual.",
    )


def model_of(entry: Mapping[str, Any], role: str) -> str | None:
    """The model behind one of QCoDeS's own drivers, or None for anything else."""
    driver = str(entry["type"])
    if not driver.startswith("qcodes."):
        return None
    return next((model for end, model in _MODELS[role].items() if driver.endswith(end)), None)
