"""`backend: {kind: pulse_streamer}`. Reading it imports no client and connects to nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from labdd._backend.merit import FigureOfMerit
from labdd._study.settings import ControllerSettings, SettingError, SimulationSettings

from .._faults import in_section
from .backend import StreamerBackend
from .counters import LabCode, TimeTagger, time_tagger_library
from .keys import StreamerKeys, TimeTaggerKeys
from .rehearsal import Rehearsal


class StreamerSettings(StreamerKeys, ControllerSettings):
    def build(self) -> FigureOfMerit:
        if self.address is None:
            raise SettingError("backend.address", "is missing. Give the device's IP address.")
        tagger = self.time_tagger
        if (
            tagger and tagger.serial is None
        ):  # With none, the library takes the first that it finds.
            raise SettingError("backend.time_tagger.serial", "is missing. Copy it from the device.")
        with in_section("backend"):
            code = LabCode.load(self.lab_code, tagger is None) if self.lab_code else LabCode()
            if tagger:
                counter = partial(TimeTagger, time_tagger_library(), tagger, self.timeout)
                code = code._replace(counter=counter)
        assert code.counter
        return StreamerBackend(self, self.address, code.counter, code.refocus)

    def _dry_run(self, simulation: SimulationSettings) -> FigureOfMerit:
        _require_photons(simulation)
        return Rehearsal(self, simulation.dry_run(self.timing()), simulation)

    @contextmanager
    def virtual(self, simulation: SimulationSettings) -> Iterator[FigureOfMerit]:
        """A lab's own code is left out, since it would reach for real instruments."""
        _require_photons(simulation)
        with simulation.stand_in("pulse_streamer") as rig:
            tagger = self.time_tagger or TimeTaggerKeys.model_validate(rig.tagger_inputs)
            # The stand-in has every gate at once, so there is nothing to wait for.
            yield StreamerBackend(self, rig.address, partial(TimeTagger, rig.library, tagger, 0.01))


def _require_photons(simulation: SimulationSettings) -> None:
    if not hasattr(simulation, "photons_in"):
        raise SettingError(
            "simulation.kind", f"is {simulation.kind}, which gives no photons. Use nv."
        )
