"""Finds the sequencers that a QCoDeS Station names."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from labdd._base.errors import InputError
from labdd._study.settings import SettingError

from .._faults import Note
from .._station.file import entry_of, read_instruments


def find(
    station: Any, roles: Mapping[str, Any], cleanup: ExitStack, retries: int, note: Note
) -> dict[str, Any]:
    """`cleanup` closes a Cluster that had to be opened."""
    from .._station.connector import Connector  # It imports QCoDeS.

    if isinstance(station, Path):
        instruments, opened = read_instruments(station), ()
    elif hasattr(station, "components"):
        instruments, opened = (station.config or {}).get("instruments", {}), station.components
    else:
        raise SettingError("station", f"is {station!r}. Give a QCoDeS Station, or its file.")
    for role, name in roles.items():
        cluster = name.partition(".")[0] if isinstance(name, str) else None
        if cluster in instruments and cluster not in opened:
            _require_reachable(entry_of(instruments, role, name), str(cluster))
    return Connector(station, cleanup, retries, note).find(roles, {})


def _require_reachable(entry: Mapping[str, Any], name: str) -> None:
    if not str(entry["type"]).startswith("qblox_instruments."):
        return
    if find_spec("qblox_instruments") is None:
        raise InputError('qblox-instruments is missing. Install it: pip install "labdd[qblox]"')
    # The driver would search the network for a Cluster of that name.
    if "<" in (identifier := str((entry.get("init") or {}).get("identifier"))):
        raise SettingError(
            "station",
            f"gives {name} the placeholder {identifier!r}. Put the Cluster's IP address in the "
            "station file, or try the study with --dry-run or --virtual.",
        )
