"""How much light a centre gives, and what follows for the number of repeats."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._experiment.tomography import SURVIVAL

# The relative error to which each upload measures the contrast. It scales that upload's scores,
# and is part of their errors. Dividing by a contrast so well known adds a bias of only 0.25%.
_CONTRAST_ERROR = 0.05


class Light(NamedTuple):
    """The `photons` in the signal window of one bright shot, and the share that |1⟩ lacks."""

    photons: float
    contrast: float

    @property
    def shot_noise(self) -> float:
        """A good sequence's standard error after one repeat. A score is 1.5 populations."""
        return 1.5 * math.sqrt(self.photons / len(SURVIVAL)) / (self.photons * self.contrast)

    @property
    def references(self) -> int:
        """The bright shots that an upload needs at least, and as many dark ones.

        It is a power of two, so that two checks of one centre lead to the same plans.
        """
        variance = (2 - self.contrast) / (self.photons * self.contrast**2)
        # Even a very bright source has a few, whose scatter shows any noise beyond Poisson's.
        return int(2 ** max(round(math.log2(variance / _CONTRAST_ERROR**2)), 4))


TYPICAL = Light(0.03, 0.3)
"""One NV centre at room temperature. It stands in until the light has been measured."""
