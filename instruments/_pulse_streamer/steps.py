"""Shots as the Pulse Streamer's steps: nanoseconds, a mask of channels, and two analog levels.

A shot is a wait, its microwave pulses, and a laser pulse with two gates. The laser pulse reads the
spin and resets it for the next shot. Each shot starts and ends with every output low.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labdd._base.arrays import Floats, Integers
from labdd._base.errors import InputError

from .._experiment.shots import Shot, Turn
from .keys import ANALOG_STEP, SHORTEST, StreamerKeys, ns

STEP = np.dtype([("count", "<u4"), ("digi", "<u1"), ("a0", "<i2"), ("a1", "<i2")])
"""The client's own, which it sends as it is."""
ONE_VOLT = 32767
MOST_STEPS = 1_000_000
"""In one upload. The client allows twice as many, but older firmware does not."""
Steps = NDArray[Any]


class Pulses(NamedTuple):
    """Their starts and widths in nanoseconds, and their phases in degrees."""

    starts: Integers
    widths: Integers
    phases: Floats


def uploads(keys: StreamerKeys, shots: Sequence[Shot]) -> Iterator[Steps]:
    """The list in order, in as few pieces as the device's memory allows."""
    start = ns(keys.laser_delay)
    windows = [(start, keys.signal_time), (start + ns(keys.reference_start), keys.reference_time)]
    readout = laser_pulse(keys, 0, [(at, ns(time)) for at, time in windows])
    rendered: dict[Shot, Steps] = {}  # A list has its references many times over.
    pieces: list[Steps] = []
    size = 0
    for shot in shots:
        if shot not in rendered:
            rendered[shot] = _microwaves(keys, _pulses(keys, shot))
        more = len(rendered[shot]) + len(readout)
        if size + more > MOST_STEPS:
            yield joined(pieces)
            pieces, size = [], 0
        pieces += [rendered[shot], readout]
        size += more
    yield joined(pieces)


def joined(pieces: Sequence[Steps]) -> Steps:
    """NumPy's concatenate is slow on many small records."""
    return np.frombuffer(b"".join(piece.tobytes() for piece in pieces), STEP)


def laser_pulse(keys: StreamerKeys, start: int, gates: Sequence[tuple[int, int]]) -> Steps:
    """The laser from `start`, and each (start, length) of the gate. It lasts until all is dark."""
    high = [(keys.laser, start, start + ns(keys.laser_time))]
    high += [(keys.gate, at, at + length) for at, length in gates]
    dark = max(high[0][2] + ns(keys.laser_delay), high[-1][2])
    edges = np.unique([0, _on_grid(dark + 1), *(time for _, *times in high for time in times)])
    steps = np.zeros(len(edges) - 1, STEP)
    steps["count"] = np.diff(edges)
    for channel, rises, falls in high:
        steps["digi"][(edges[:-1] >= rises) & (edges[:-1] < falls)] |= 1 << channel
    return steps


def gate_starts(keys: StreamerKeys, steps: Steps) -> Integers:
    """In nanoseconds from the start of the run."""
    is_open = (steps["digi"] >> keys.gate & 1).astype(np.int8)
    starts = np.cumsum(steps["count"], dtype=np.int64) - steps["count"]
    return np.asarray(starts[np.diff(is_open, prepend=0) > 0])


def _pulses(keys: StreamerKeys, shot: Shot) -> Pulses:
    before = _turns(keys, shot.before, ns(keys.wait))
    now = int(before.starts[-1] + before.widths[-1]) if shot.before else ns(keys.wait)
    if not shot.cycles:
        return _turns(keys, shot.before + shot.after, ns(keys.wait))
    slot, width, phases = ns(shot.cycle.slot), ns(keys.width), shot.cycle.phases
    filled = [place for place, phase in enumerate(phases) if phase is not None]
    if 3 * len(filled) * shot.cycles > MOST_STEPS - 100 or slot * len(phases) * shot.cycles >= 4e9:
        raise InputError(
            f"A shot of {len(filled) * shot.cycles:,} pulses in {shot.cycles:,} cycles is more "
            "than the Pulse Streamer holds. Keep it under 333,000 pulses and 4 s."
        )
    now -= keys.reach(sum(turn.angle for turn in shot.before))
    places = np.add.outer(np.arange(shot.cycles) * len(phases), np.array(filled, int)).ravel()
    stored = Pulses(
        now + places * slot + (slot - width) // 2,
        np.full(len(places), width),
        np.tile(np.array([phases[place] for place in filled], float), shot.cycles),
    )
    now += slot * len(phases) * shot.cycles - keys.reach(sum(turn.angle for turn in shot.after))
    # With no turn to end it, the storage time ends at a pulse of no length.
    after = _turns(keys, shot.after, now) if shot.after else Pulses(*np.array([[now], [0], [0]]))
    columns: list[Any] = [np.concatenate(each) for each in zip(before, stored, after, strict=True)]
    return Pulses(*columns)


def _turns(keys: StreamerKeys, turns: Sequence[Turn], start: int) -> Pulses:
    """Each turn is as strong as a π pulse. Those about one axis run into each other."""
    starts, widths = [], []
    for number, turn in enumerate(turns):
        width = turn.angle / 180 * ns(keys.width)
        if abs(width - round(width)) > 1e-3 or width < SHORTEST:
            raise InputError(f"A turn of {turn.angle:g}° is not a whole number of nanoseconds.")
        if number and turn.phase != turns[number - 1].phase:
            start += keys.least_gap
        starts.append(start)
        widths.append(round(width))
        start += round(width)
    phases = np.array([turn.phase for turn in turns], float)
    return Pulses(np.array(starts, int), np.array(widths, int), phases)


def _microwaves(keys: StreamerKeys, pulses: Pulses) -> Steps:
    """Each pulse is three steps: the last pulse's levels, its own levels, and its switch."""
    starts, widths, phases = pulses
    ends = starts + widths
    steps = np.zeros(3 * len(starts) + 1, STEP)
    changes = starts
    if keys.paths:
        channels = np.array(keys.paths)[np.rint(phases / 90).astype(int)]
    else:
        channels = np.full(len(starts), keys.switch)
        # I and Q change as soon as their grid allows, while the switch is off.
        changes = np.minimum(_on_grid(np.append(0, ends))[:-1], starts)
        levels = (keys.amplitude or 0) * ONE_VOLT * np.exp(1j * np.radians(phases))
        steps["a0"][1:], steps["a1"][1:] = np.repeat(np.rint([levels.real, levels.imag]), 3, axis=1)
    steps["digi"][2::3] = 1 << channels
    last = _on_grid(ends[-1] if len(ends) else ns(keys.wait))
    edges = np.append(np.column_stack([changes, starts, ends]), last)
    steps["count"] = np.diff(edges, prepend=0)
    return steps[steps["count"] > 0]


def _on_grid(time: Any) -> Any:
    return -(-time // ANALOG_STEP) * ANALOG_STEP
