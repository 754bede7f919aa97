"""What a rig's rounds cost, from its models' nominal limits, for a dry run."""

from __future__ import annotations

import math
from collections.abc import Mapping

from labdd._backend.merit import NoteKind

from .._experiment.unconnected import Unconnected
from .._samples.acquisition import MOST_SHOTS
from .._samples.adapters import Limits
from .._samples.controller import SampleController
from .._samples.setup import Setup

_AWGS = {"AWG5208": (16_383, 2400), "AWG5014C": (8000, 250)}  # Steps, and the shortest waveform.
_READOUTS = {"34465A": (50_000, 200e-6)}  # Its memory, and the least time between triggers.


class UnconnectedRig(Unconnected, SampleController):
    """It takes no shots. Volts and wiring are left for `--virtual` to judge."""

    def __init__(self, setup: Setup, models: Mapping[str, str]) -> None:
        lenient = {"max_amplitude": None, "max_duty_cycle": 1.0, "amplitude": setup.amplitude or 1}
        super().__init__(setup.model_copy(update=lenient))
        self._models = models
        self.overhead = max(self.overhead, setup.readout_delay + self._readout_limits()[1])

    def note(self, kind: NoteKind, message: str) -> None:
        """Its instruments are not there, so it has nothing to report."""

    def _limits(self) -> Limits:
        steps, shortest = _AWGS.get(self._models.get("awg", ""), (Limits.steps, 1))
        channels, markers = max(self._setup.channels), self._setup.marker
        return Limits(
            volts=math.inf, channels=channels, markers=markers, steps=steps, min_samples=shortest
        )

    def _readout_limits(self) -> tuple[int, float]:
        return _READOUTS.get(self._models.get("readout", ""), (MOST_SHOTS, 0.0))
