"""Watches the brightness, and says when it is time to refocus."""

from __future__ import annotations

import math

# Shares of the first brightness. At the first, a score takes a third longer for the same error.
_FALLEN, _RECOVERED = 0.75, 0.9
_ENOUGH = 1000  # The photons that give a brightness to 3%, so that noise is never taken for a fall.


class Focus:
    """`age` is the qubit's seconds since the centre was last found."""

    def __init__(self) -> None:
        self.age = 0.0
        self._first: float | None = None
        self._has_fallen = False
        self._photons, self._shots = 0.0, 0

    def expect(self, photons: float) -> None:
        """Set the photons a bright shot with which later ones are compared."""
        self._first, self._has_fallen = photons, False

    def is_due(self, every: float) -> bool:
        return self.age >= every

    def lose(self) -> None:
        self.age = math.inf

    def found(self) -> None:
        self.age, self._photons, self._shots = 0.0, 0.0, 0

    def observe(self, photons: float, shots: int) -> str | None:
        """Take in some bright shots. Gives a warning once for each fall."""
        self._photons, self._shots = self._photons + photons, self._shots + shots
        expected = self._photons if self._first is None else self._first * self._shots
        if expected < _ENOUGH:
            return None
        now = self._photons / self._shots
        self._photons, self._shots = 0.0, 0
        if self._first is None:
            self._first = now
        elif now > _RECOVERED * self._first:
            self._has_fallen = False
        elif now < _FALLEN * self._first and not self._has_fallen:
            self._has_fallen = True
            self.lose()
            return (
                f"The counts have fallen to {now:.2g} photons a shot, from {self._first:.2g}. "
                "Scores stay true, but are noisier. Refocus on the centre, or check the laser."
            )
        return None
