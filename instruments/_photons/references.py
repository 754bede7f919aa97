"""Gives each list of shots the bright and dark references that suit its length.

They are played among the other shots in every repeat, so they see the same brightness and contrast,
however those wander.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Integers
from labdd._sequences.timing import Timing

from .._experiment.rounds import Part
from .._experiment.shots import Shot
from .._experiment.tomography import SURVIVAL

_LEAST_ROOM = 64  # The references of each kind for which even the shortest list has room.
_BRIGHT_A_DARK = 3  # A score leans on the bright level: even a scrambled qubit is half bright.
SHORTEST_SHOT = 1e-6
"""No optical readout is quicker. It stands in for an `overhead` that was left at zero."""


class Durations(NamedTuple):
    """How long shots take, in seconds. In a plan, each is taken to have the longest turns."""

    timing: Timing
    overhead: float

    @property
    def reference(self) -> float:
        return self.overhead + self.timing.width

    def one_repeat(self, batch: Batch) -> float:
        stored = batch.cycles * self.timing.cycle(batch.space)
        return len(SURVIVAL) * len(batch) * (self.overhead + 2 * self.timing.width + stored)

    def of(self, shot: Shot) -> float:
        turned = sum(turn.angle for turn in (*shot.before, *shot.after)) / 180
        stored = shot.cycles * shot.cycle.slot * len(shot.cycle.indices)
        return self.overhead + turned * self.timing.width + stored


class References(NamedTuple):
    """The `bright` and `dark` shots in a list.

    A list with very few repeats cannot hold enough of them to measure the contrast. Then one of
    each is first played by itself, for `apart` repeats.
    """

    bright: int
    dark: int
    apart: int

    def shots(self, repeats: int) -> int:
        return (self.bright + self.dark) * repeats + 2 * self.apart


def references_for(part: Part, durations: Durations, least: int) -> References:
    """Those that give the most precision for the qubit's time, and `least` of each in all.

    For one sequence, the variance times the time is least with √(6 · its time / a reference's)
    bright shots. Their error is common to the list, so a longer list gets somewhat more.
    """
    length = sum(map(durations.one_repeat, part.batches)) / max(durations.reference, SHORTEST_SHOT)
    bright = math.ceil(math.sqrt(len(SURVIVAL) * math.sqrt(part.sequences) * length))
    each = math.ceil(least / part.repeats)
    if each > max(_LEAST_ROOM, len(SURVIVAL) * part.sequences, bright):
        return References(bright, 0, least)
    return References(max(bright, each), max(math.ceil(bright / _BRIGHT_A_DARK), each), 0)


def costs(part: Part, durations: Durations, least: int) -> Iterator[tuple[int, float]]:
    """The shots and seconds of each of a part's batches. They bear the references by their time."""
    shared = references_for(part, durations, least).shots(part.repeats)
    times = [durations.one_repeat(batch) for batch in part.batches]
    borne = np.diff(np.rint(np.cumsum(times) / sum(times) * shared), prepend=0).tolist()
    for batch, time, share in zip(part.batches, times, borne, strict=True):
        own = len(SURVIVAL) * len(batch) * part.repeats
        yield own + int(share), time * part.repeats + share * durations.reference


def interleaving(sequences: int, settings: int, references: References) -> Integers:
    """The order in which to play a list: each sequence's settings, the bright, then the dark.

    The references are spread evenly, and the settings go through the sequences to and fro. So a
    steady drift cancels even on a setup that repeats each shot before it goes on to the next.
    """
    along = (np.arange(sequences) + 0.5) / sequences
    to_and_fro = [k + (1 - along if k % 2 else along) for k in range(settings)]
    places = [np.transpose(to_and_fro).ravel() / settings]
    places += [(np.arange(count) + 0.5) / max(count, 1) for count in references[:2]]
    return np.argsort(np.concatenate(places), kind="stable")
