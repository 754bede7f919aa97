"""Finding slots that a backend can play, from its `plays` alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property

from labdd._sequences.gates import Gate
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

Plays = Callable[[SequenceSpace], bool]
TOLERANCE = 0.005
"""How far a storage time may stray. Any two that are compared are then equal within 1%."""
_PRIMES = [n for n in range(2, 128) if all(n % k for k in range(2, n))]
_NEAREST = 10
_FINEST = 10**6


class Spacings:
    """Slots are given as a space's `stretch`: in units of the backend's own slot.

    With a `spacing`, in seconds, that is the only slot, and every gate must be a pulse.
    """

    def __init__(self, plays: Plays, timing: Timing | None, spacing: float | None = None) -> None:
        self._plays, self._timing = plays, timing
        self.fixed = timing.in_slots(spacing) if timing and spacing else None
        self.least = self.fixed or (timing.in_slots(timing.width) if timing else Fraction(1))
        """No slot is shorter than its pulse."""

    def plays(self, space: SequenceSpace) -> bool:
        if self.fixed and self._timing:
            pulsed = all(self._timing.pulses(gate, self._timing.slot) for gate in space.gates)
            if space.stretch != self.fixed or not pulsed:
                return False
        return self._plays(space)

    def nearest(
        self,
        gates: Sequence[Gate | str],
        length: int,
        mirror: bool,
        stretch: Fraction,
        tolerance: float = TOLERANCE,
    ) -> SequenceSpace | None:
        """The playable space whose slot is nearest to `stretch`, and within that share of it."""
        gates = SequenceSpace(gates, length, mirror).gates
        for candidate in self._candidates(stretch, tolerance):
            space = SequenceSpace(gates, length, mirror, stretch=candidate)
            if self.plays(space):
                return space
        return None

    def _candidates(self, stretch: Fraction, tolerance: float) -> Iterator[Fraction]:
        if self.fixed:
            yield from [self.fixed] * (abs(self.fixed - stretch) <= tolerance * stretch)
            return
        if stretch >= self.least:
            yield stretch
        wanted, near = float(stretch), {self.least, Fraction(1)}
        for step in self._grids:
            middle, reach = round(stretch / step), min(tolerance * wanted / step + 1, _NEAREST)
            near |= {(middle + k) * step for k in range(-int(reach), int(reach) + 1)}
        # Fractions are slow, and a survey asks for thousands of slots.
        gaps = [(round(abs(float(other) / wanted - 1), 12), float(other), other) for other in near]
        for gap, _, other in sorted(gaps):
            if 0 < gap < tolerance and other >= self.least:
                yield other

    @cached_property
    def _grids(self) -> list[Fraction]:
        """Steps that the instrument's grid may be a multiple of. None if it has no grid."""

        def plays(stretch: Fraction | int) -> bool:
            return self._plays(SequenceSpace(["X", "Y"], 48, False, stretch=stretch))

        whole = next((2**k for k in range(12) if plays(2**k)), 1)
        if plays(whole + Fraction(1, 10_007)):
            return []
        # A slot of k samples can be lengthened by 1/q of itself only where q divides k.
        samples = 1
        for prime in _PRIMES:
            part = prime
            while part < _FINEST and any(
                plays(whole + extra + Fraction(1, part)) for extra in (0, 1)
            ):
                samples, part = samples * prime, part * prime
        timing = self._timing
        nanosecond = [timing.in_slots(1e-9)] if timing and timing.in_seconds else []
        return [Fraction(1, samples), *filter(None, nanosecond)]
