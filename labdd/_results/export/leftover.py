"""The rotation that a cycle leaves even with perfect pulses, and how to undo it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from labdd._sequences.gates import PAULIS, Gate

_NOTHING = 1e-6  # Radians. Phases are kept to 1e-7 degrees, and their errors add up.
_MOST_REPEATS = 64


@dataclass(frozen=True)
class Leftover:
    """A rotation by `angle`, 0 to π, about the unit vector `axis`."""

    angle: float
    axis: tuple[float, float, float]

    @property
    def repeats(self) -> int | None:
        """The fewest cycles that make the identity, if a few do."""
        for count in range(2, _MOST_REPEATS + 1):
            if abs(math.remainder(count * self.angle, math.tau)) < count * _NOTHING:
                return count
        return None

    def in_words(self) -> list[str]:
        degrees = f"{math.degrees(self.angle):.9g} degrees about {self._axis_name()}"
        repeat = f"play a multiple of {self.repeats} cycles, or " if self.repeats else ""
        return [
            f"This cycle is not the identity: even perfect pulses leave a rotation of {degrees}.",
            f"To undo it, {repeat}follow N cycles with a rotation of N times -{degrees}.",
        ]

    def _axis_name(self) -> str:
        for name, component in zip("XYZ", self.axis, strict=True):
            if abs(component) == 1:
                return name if component > 0 else f"-{name}"
        return f"the axis ({', '.join(f'{component:.9g}' for component in self.axis)})"


def leftover_of(pulses: Iterable[Gate]) -> Leftover | None:
    """None if the pulses make the identity."""
    product = PAULIS[0]
    for gate in pulses:
        product = gate.unitary @ product
    parts = np.einsum("iab,ba->i", PAULIS, product) / 2
    cosine, vector = parts[0].real, -parts[1:].imag
    sine = float(np.linalg.norm(vector))
    angle = 2 * math.atan2(sine, abs(cosine))
    if angle < _NOTHING:
        return None
    # A half turn is the same about an axis and its opposite, so the plainer one is named.
    sign = vector[np.abs(vector).argmax()] if math.pi - angle < _NOTHING else cosine
    x, y, z = (np.round(vector / math.copysign(sine, sign), 9) + 0.0).tolist()
    return Leftover(angle, (x, y, z))
