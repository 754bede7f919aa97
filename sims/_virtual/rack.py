"""Puts the virtual instruments together, and serves each on loopback."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Literal, Self, TypeVar

import numpy as np
from pydantic import Field

from labdd._base.errors import InputError
from labdd._study.settings import Seed, Settings

from .awg import Awg
from .awg5014 import AWG5014C
from .awg5208 import AWG5208
from .bench import Bench, Conversation
from .faults import FAULTS, Fault, Faults
from .instrument import Instrument
from .lockin import SR860, SR865A
from .multimeter import Keysight34465A
from .qubit import Qubit
from .readout import Readout
from .sequencer import Sequencer
from .vxi11 import Server
from .wiring import Wiring

_AWGS: dict[str, type[Awg]] = {"AWG5208": AWG5208, "AWG5014C": AWG5014C}
_READOUTS: dict[str, type[Readout]] = {"SR860": SR860, "SR865A": SR865A, "34465A": Keysight34465A}
_T = TypeVar("_T")


class RackSettings(Settings):
    """The keys of the virtual rig, whatever its qubit."""

    seed: Seed = 0
    faults: float = Field(0.0, ge=0, le=1)
    fault_kinds: tuple[Fault, ...] = FAULTS
    wiring: Wiring = Wiring()
    awg_options: tuple[Literal["SEQ", "DC", "HV"], ...] = ("SEQ", "DC")

    @abstractmethod
    def qubit(self) -> Qubit: ...


class Rack:
    """It serves from its creation until `close`."""

    def __init__(self, settings: RackSettings, awg: str | None, readout: str | None) -> None:
        # The seed also draws the bath, so each use gets a stream of its own.
        for_faults, for_shots, for_noise = np.random.default_rng(settings.seed).spawn(3)
        faults = Faults(settings.faults, settings.fault_kinds, for_faults)
        meter = pick(_READOUTS, readout, "readout")(faults, for_noise) if readout else None
        sequencer = Sequencer(settings.qubit(), meter, for_shots)
        self._awg = pick(_AWGS, awg or "AWG5208", "AWG")(sequencer, settings.awg_options)
        self._readout = meter
        self._bench = Bench(self._awg, settings.wiring, faults)
        roles: dict[str, Instrument | None] = {"awg": self._awg if awg else None, "readout": meter}
        self._servers = {
            role: Server(partial(Conversation, self._bench, role, instrument))
            for role, instrument in roles.items()
            if instrument
        }
        self.addresses = {role: server.address for role, server in self._servers.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        for server in self._servers.values():
            server.close()
        self._bench.worker.close()


def pick(choices: Mapping[str, _T], name: str, what: str) -> _T:
    if name not in choices:
        raise InputError(f"The virtual rig has no {what} {name!r}. Use {' or '.join(choices)}.")
    return choices[name]
