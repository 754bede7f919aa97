"""The virtual rig, as a notebook or a test sees it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from labdd._errors import InputError

from .._device.keys import validated
from .awg import Awg
from .awg5014 import AWG5014C
from .awg5208 import AWG5208
from .bench import Bench, Conversation
from .faults import Fault, Faults, Stage
from .instrument import Instrument
from .lockin import SR860, SR865A
from .multimeter import Keysight34465A
from .readout import Readout
from .sequencer import STOPPED, Sequencer
from .settings import BathSimulation, DeviceSimulation, Simulation
from .vxi11 import Server
from .wiring import Wiring

_AWGS: dict[str, type[Awg]] = {"AWG5208": AWG5208, "AWG5014C": AWG5014C}
_READOUTS: dict[str, type[Readout]] = {"SR860": SR860, "SR865A": SR865A, "34465A": Keysight34465A}
_KINDS: dict[str, type[Simulation]] = {"bath": BathSimulation, "device": DeviceSimulation}
_T = TypeVar("_T")


class VirtualRig:
    """An AWG and a readout on loopback, wired to a simulated qubit.

    `simulation` has the keys of a study's `simulation` section; the default is the paper's bath.
    It serves from its creation until `close`, the end of its `with` block, or the end of the
    process. Open `addresses["awg"]` and `addresses["readout"]` with `visalib="@py"`.
    """

    def __init__(
        self,
        simulation: Mapping[str, Any] | Simulation | None = None,
        *,
        awg: str | None = "AWG5208",
        readout: str | None = "SR860",
    ) -> None:
        if not isinstance(simulation, Simulation):
            keys = {"kind": "bath", **(simulation or {})}
            simulation = validated(_pick(_KINDS, keys["kind"], "kind of simulation"), keys)
        # The seed also draws the bath, so each use gets a stream of its own.
        for_faults, for_shots, for_noise = np.random.default_rng(simulation.seed).spawn(3)
        faults = Faults(simulation.faults, simulation.fault_kinds, for_faults)
        meter = _pick(_READOUTS, readout, "readout")(faults, for_noise) if readout else None
        sequencer = Sequencer(simulation.qubit(), meter, for_shots)
        self._awg = _pick(_AWGS, awg or "AWG5208", "AWG")(sequencer)
        self._bench = Bench(self._awg, simulation.wiring, faults)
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

    @property
    def outputs(self) -> list[int]:
        """The AWG's channels that are on."""
        return list(self._bench.worker.run(self._awg.outputs))

    @property
    def playing(self) -> bool:
        """Whether the AWG is running or waiting for a trigger."""
        return self._awg.sequencer.status != STOPPED

    @property
    def transcript(self) -> list[tuple[str, str]]:
        """The role and text of the latest commands, without quotes and with blocks abridged."""
        return list(self._bench.worker.run(self._bench.transcript.copy))

    @property
    def faults(self) -> dict[str, int]:
        """How often each kind of fault has struck."""
        return dict(self._bench.worker.run(self._bench.faults.counts.copy))

    def inject(self, kind: Fault, *, at: Stage | None = None) -> None:
        """Make one fault strike at its next chance, or the next at the stage `at`."""
        self._bench.worker.run(lambda: self._bench.faults.inject(kind, at))

    def slow_loads(self, seconds: float) -> None:
        """Make the AWG take this much real time over each file that it loads."""
        self._awg.load_time = seconds

    def rewire(self, **keys: Any) -> None:
        """Change keys of `simulation.wiring`, as in `rewire(trigger_marker=0)`."""
        self._bench.wiring = validated(Wiring, {**dict(self._bench.wiring), **keys})


def _pick(choices: Mapping[str, _T], name: str, what: str) -> _T:
    if name not in choices:
        raise InputError(f"The virtual rig has no {what} {name!r}. Use {' or '.join(choices)}.")
    return choices[name]
