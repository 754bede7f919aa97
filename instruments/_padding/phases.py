"""The axes of a train's pulses, in degrees. They cancel the pulses' own errors."""

from __future__ import annotations

# The most robust short cycle of each length: X and -X, XY4, UR6 and XY8.
_CYCLES = {
    2: (0.0, 180.0),
    4: (0.0, 90.0, 0.0, 90.0),
    6: (0.0, 120.0, 0.0, 0.0, 120.0, 0.0),
    8: (0.0, 90.0, 0.0, 90.0, 90.0, 0.0, 90.0, 0.0),
}


def phases_for(count: int, cycle: tuple[float, ...] | None = None) -> tuple[float, ...]:
    """For an even `count`: a run's `cycle` as often as it fits, and known cycles for the rest."""
    phases: tuple[float, ...] = ()
    if cycle:
        even = cycle * 2 if len(cycle) % 2 else cycle
        phases = even * (count // len(even))
    while left := count - len(phases):
        phases += _CYCLES[6 if left == 10 else min(left, 8)]  # 6 and 4 are better than 8 and 2.
    return phases
