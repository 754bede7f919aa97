"""The figure of merit around a `Rig`."""

from __future__ import annotations

import json
import os
import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from qcodes.instrument import InstrumentBase
from qcodes.station import Station
from qcodes.utils import NumpyJSONEncoder

from labdd._base.errors import InputError
from labdd._base.typed import typed_path
from labdd._sequences.space import SequenceSpace

from .._faults import in_section, weakly
from .._samples.controller import SampleController
from .._samples.render import Renderer
from .._station.connector import Connector
from .._vendors.visa import VisaAdapter
from .instrument import LENDERS, Rig, validated


class RigBackend(SampleController):
    """Scores sequences by their process infidelity on a real qubit.

    `source` is a `Rig`, a QCoDeS `Station` or the path of a Station file. With a station, `awg`
    and `readout` are names in it (or objects, as for a `Rig`), and the other keywords are a
    study's `backend` keys. `close` parks the AWG, and closes only what was opened here.
    """

    def __init__(
        self,
        source: Rig | Station | str | os.PathLike[str],
        *,
        awg: object = "awg",
        readout: object = "readout",
        **keys: Any,
    ) -> None:
        if isinstance(source, Rig):
            if keys:
                raise InputError(f"{', '.join(keys)}: a Rig has its own settings. Set them there.")
            keys = dict(source._setup())
        if not isinstance(source, Rig | Station | str | os.PathLike):
            raise InputError(
                f"The station is a {type(source).__name__}. Give a qcodes.Station, as in "
                "Station(awg, readout), or the path of a Station file."
            )
        self._source = source if isinstance(source, Rig | Station) else typed_path(source).resolve()
        self._roles = {"awg": awg, "readout": readout}
        super().__init__(validated(keys))
        self._virtual: Mapping[str, str] = {}
        self._cleanup = ExitStack()
        self._rig: Rig | None = None
        self._own: Renderer | None = None
        self._permitted: dict[tuple[float, ...], bool] = {}

    def open(self, space: SequenceSpace) -> None:
        with in_section(self._section):
            self._setup.require_playable(space)
            self._setup.amplitudes()
            if self._rig is None:
                self._rig = self._connect()
                self._acquisition, self._renderers = self._rig._acquisition, None
            self._ready(space)
            self._own, self._permitted = self._renderer(space), {}

    def close(self) -> None:
        self._rig = self._own = self._acquisition = self._renderers = None
        self._cleanup.close()

    def require_playable(self, space: SequenceSpace) -> None:
        super().require_playable(space)
        if self._own is None or space == self._own.space:
            return
        renderer, most = self._renderer(space), max(self._own.duty, self._setup.max_duty_cycle)
        if renderer.duty > most:
            raise InputError(f"Pulses would fill more than {most:.3g} of a slot.")
        renderer.require_room()
        if renderer.peaks != self._own.peaks and not self._permits(renderer):
            raise InputError(f"Pulses of {max(renderer.peaks):.4g} V are beyond the AWG's limits.")

    def snapshot(self) -> dict[str, Any]:
        """What is known already. Nothing is asked of the instruments."""
        if self._rig is None:
            return {"setup": self._setup.model_dump()}
        acquisition = self._rig._acquisition
        found: dict[str, Any] = {"setup": self._rig._setup().model_dump()}
        for role, adapter in (("awg", acquisition.player), ("readout", acquisition.readout)):
            driver = getattr(adapter, "driver", adapter)
            found[role] = {"class": type(driver).__name__}
            if isinstance(driver, InstrumentBase):
                found[role] |= _known(driver)
        return dict(json.loads(json.dumps(found, cls=NumpyJSONEncoder)))

    def _ready(self, space: SequenceSpace) -> None:
        if self._rig is not None and (setup := self._rig._setup()) != self._setup:
            self._adopt(setup)  # The lab changed a parameter of its `Rig`.
            self._permitted = {}
        super()._ready(space)

    def _permits(self, renderer: Renderer) -> bool:
        """Whether the AWG's offsets and the Station's limits leave room for these pulses."""
        if renderer.peaks not in self._permitted:
            acquisition, program = self._connected, renderer.program([])
            try:
                acquisition.attempt(
                    lambda: acquisition.player._require_permitted(program), self._setup
                )
                self._permitted[renderer.peaks] = True
            except InputError:
                self._permitted[renderer.peaks] = False
        return self._permitted[renderer.peaks]

    def _connect(self) -> Rig:
        if isinstance(self._source, Rig):
            rig = self._source
            self._cleanup.callback(setattr, rig._acquisition, "note", rig._acquisition.note)
            self._cleanup.callback(rig.park)
        else:
            connector = Connector(self._source, self._cleanup, self._setup.retries, self.note)
            found = connector.find(self._roles, self._virtual)
            rig = self._assemble([found["awg"], found["readout"]])
        rig._acquisition.note = weakly(self.note)
        return rig

    def _assemble(self, drivers: list[object]) -> Rig:
        """A driver has one owner, so one run at a time borrows it from a `Rig` that has it."""
        locks = []
        for lender in filter(Rig.is_valid, list(LENDERS)):
            theirs = lender._acquisition
            for role, adapter in enumerate((theirs.player, theirs.readout)):
                if isinstance(adapter, VisaAdapter) and adapter._driver is drivers[role]:
                    drivers[role] = adapter
                    locks.append(theirs.lock)
                    LENDERS.discard(lender)
                    self._cleanup.callback(LENDERS.add, lender)
        rig = Rig(f"labdd_rig_{secrets.token_hex(3)}", *drivers, **dict(self._setup))
        self._cleanup.callback(rig.close)
        LENDERS.discard(rig)
        if locks:
            rig._acquisition.lock = locks[0]
        return rig


def _known(instrument: InstrumentBase) -> dict[str, Any]:
    """The plain values that a driver has cached."""
    values = {
        name: parameter.cache.get(get_if_invalid=False)
        for name, parameter in instrument.parameters.items()
        if parameter.cache.valid and parameter.snapshot_value
    }
    known = {k: v for k, v in values.items() if isinstance(v, str | int | float | dict)}
    parts = {name: _known(module) for name, module in instrument.instrument_modules.items()}
    return known | {name: part for name, part in parts.items() if part}
