"""The virtual rig, as a notebook or a test sees it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from labdd._study.settings import validated

from .faults import Fault, Stage
from .rack import Rack, pick
from .sequencer import STOPPED
from .settings import BathSimulation, DeviceSimulation, Simulation
from .wiring import Wiring

_KINDS: dict[str, type[Simulation]] = {"bath": BathSimulation, "device": DeviceSimulation}


class VirtualRig(Rack):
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
            simulation = validated(pick(_KINDS, keys["kind"], "kind of simulation"), keys)
        super().__init__(simulation, awg, readout)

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
