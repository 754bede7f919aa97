"""Tries a centre with as many repeats as its light needs, and names the cause if it fails."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from labdd._base.arrays import Floats
from labdd._base.errors import BackendError
from labdd._sequences.gates import phase_gate
from labdd._study.values import format_time

from .._experiment.diagnosis import Rotation
from .._experiment.shots import Cycle, Shot, Turn
from .light import Light

Count = Callable[[Sequence[Shot], int], Floats]
"""Gives each shot's photons in the signal window."""

_TURNS = np.arange(9) / 2  # Each path's Rabi sweep, in units of π.
_GAINS = np.arange(0.05, 2.001, 0.002)
REFUSE, WARN = 0.15, 0.03
"""The errors of a π pulse's angle at which the check refuses, and warns."""
_FIRST_REPEATS, _MOST_GROWTH = 2000, 8
# The χ² of the sweeps against constant light, for each shot in them. The first gives a π pulse's
# angle to about 0.3% and the contrast to 2%. A faint centre settles for the second.
_CLEAR, _ENOUGH = 80, 20
_PATIENCE = 120.0  # The qubit's seconds in which a response must begin to show.
_CHANCE = 1e-6
# Photons a shot. A detector's dark counts stay under the first, and stray light under the second.
_DARK, _DIM = 1e-3, 1e-2
_WRONG_PHASE = 0.3  # In population. A path in another's place is off by 0.5 or more.


class Findings(NamedTuple):
    light: Light
    rotations: dict[str, Rotation]
    """What each path's π pulse turns the qubit by."""


def examine(count: Count, empty: Cycle, phases: Sequence[float], shot_time: float) -> Findings:
    """Raises `BackendError` for a setup that would give wrong scores."""
    gates = [phase_gate(phase) for phase in phases]
    pairs = list(combinations(gates, 2))
    shots = [
        Shot((Turn(gate, 180.0),) * int(turn) + (Turn(gate, 90.0),) * bool(turn % 1), empty)
        for gate in gates
        for turn in _TURNS.tolist()
    ]
    shots += [Shot((Turn(first, 90.0), Turn(second, 90.0)), empty) for first, second in pairs]
    counts, repeats = _responding(count, shots, shot_time)
    sweeps, crossed = counts[: -len(pairs)].reshape(len(gates), -1), counts[-len(pairs) :]
    bright, rotations = sweeps[:, 0].mean(), {}
    if counts.mean() > bright:
        raise BackendError(
            "The pulses make the centre brighter, but |0⟩ must be the bright state. The counts "
            "may be those of other shots, or the laser may not reset the spin."
        )
    for gate, sweep in zip(gates, sweeps, strict=True):
        rotations[gate.name] = _rotation(gate.name, sweep)
    gap = bright - sweeps[:, 2].mean()
    for (first, second), photons in zip(pairs, crossed, strict=True):
        found, expected = (bright - photons) / gap, (1 + np.dot(first.axis, second.axis)) / 2
        if abs(found - expected) > _WRONG_PHASE + 4 * math.sqrt(bright) / gap:
            raise BackendError(
                f"A π/2 pulse on {first.name} and then one on {second.name} leave {found:.0%} of "
                f"the spin in |1⟩, where {expected:.0%} is right, so they do not have the phases "
                "that they are called by. Two paths are swapped, a phase shifter is wrong, or the "
                "drive is far off resonance."
            )
    return Findings(Light(float(bright / repeats), float(gap / bright)), rotations)


def _responding(count: Count, shots: Sequence[Shot], shot_time: float) -> tuple[Floats, int]:
    """The shots' photons and their repeats, of which there are more until the pulses show."""
    counts, repeats, more = np.zeros(len(shots)), 0, _FIRST_REPEATS
    while True:
        counts += count(shots, more)
        repeats += more
        seconds, photons = repeats * len(shots) * shot_time, float(counts.mean() / repeats)
        response = _response(counts)
        responds = response > chdtri(len(shots) - 1, _CHANCE)
        wanted = len(shots) * (_CLEAR if seconds < _PATIENCE / 2 else _ENOUGH)
        if response >= wanted:
            return counts, repeats
        is_dark = counts.sum() + 5 * math.sqrt(counts.sum() + 5) < _DARK * repeats * len(shots)
        if not responds and (is_dark or seconds >= _PATIENCE):
            raise BackendError(_silence(photons, seconds))
        # Aim a little high, so as not to creep up on it.
        growth = min(1.2 * wanted / response, _MOST_GROWTH) if responds else _MOST_GROWTH
        more = math.ceil(repeats * (growth - 1))
        if seconds < _PATIENCE:
            more = min(more, math.ceil(repeats * (_PATIENCE / seconds - 1)) + 1)


def _response(counts: Floats) -> float:
    """χ² against light that does not depend on the pulses."""
    return float(((counts - counts.mean()) ** 2).sum() / max(counts.mean(), 1))


def _silence(photons: float, seconds: float) -> str:
    if photons < _DIM:
        return (
            f"The centre is dark: {photons:.2g} photons a shot, which is no more than background. "
            "Check the focus, the laser, the detector and the delay of its gate, and that the "
            "counts are summed over the repeats."
        )
    return (
        f"The drive does nothing: {photons:.2g} photons a shot arrive, but in "
        f"{format_time(seconds, 2)} no pulse changed them. Check that the microwave source is on "
        "and resonant, its switch, amplifier and antenna, and that the signal window opens as the "
        "laser's light arrives."
    )


def _rotation(name: str, sweep: Floats) -> Rotation:
    """Fit a + b · cos(gain · angle) to one path's sweep, and refuse a gain far from 1."""
    if _response(sweep) < chdtri(len(sweep) - 1, _CHANCE):
        raise BackendError(
            f"The centre responds to other pulses, but not to those on {name}. Check that path's "
            "cable and switch."
        )
    centred = sweep - sweep.mean()
    curves = np.cos(np.pi * np.outer(_GAINS, _TURNS))
    curves -= curves.mean(axis=1, keepdims=True)
    misfit = (centred**2).sum() - (curves @ centred) ** 2 / (curves**2).sum(axis=1)
    variance = max(sweep.mean(), misfit.min() / (len(_TURNS) - 3))
    allowed = _GAINS[misfit <= misfit.min() + 4**2 * variance]
    rotation = Rotation(float(_GAINS[misfit.argmin()]), float(allowed[0]), float(allowed[-1]))
    if rotation.off_by(REFUSE):
        raise BackendError(
            f"The π pulse on {name} turns the qubit by {180 * rotation.gain:.0f}°. Divide the "
            f"pulse's width, or that path's amplitude, by {rotation.gain:.3g}."
        )
    return rotation
