"""From an upload's summed photons to populations, with their variances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from labdd._base.arrays import Floats

from .._experiment.tomography import Populations
from .._faults import Fault
from .light import Light

# Standard errors. A night has thousands of uploads, and none should raise a false alarm.
_SIGNIFICANT = 5
_CHANCE = 1e-6  # The same, for a χ².
_DIVISIBLE = 30  # The photons that a reference window needs before one can divide by it.


class Counts(NamedTuple):
    """Each shot's photons in the two windows, summed over the repeats."""

    signal: Floats
    reference: Floats


@dataclass(frozen=True)
class Layout:
    """A list's counts are each sequence's settings, then the bright shots, then the dark.

    `copies` says of each sequence how often the list has it, if their scores are to be averaged.
    """

    sequences: int
    settings: int
    bright: int
    copies: Sequence[int] = ()

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        wanted = self.sequences * self.settings
        own, bright, dark = np.split(values, [wanted, wanted + self.bright])
        return own.reshape(self.sequences, self.settings), bright, dark


def populations(
    counts: Counts, repeats: int, layout: Layout, apart: tuple[Floats, int] | None, divide: bool
) -> tuple[Populations, Light]:
    """`apart` has the signal of a bright and a dark shot that were played alone, and its repeats.

    With `divide`, each shot is scaled by its own reference window. The estimate is linear in the
    sequences' own counts, so it has no bias however few they are.
    """
    signal, reference = counts
    scale, scale_variance = np.ones_like(signal), np.zeros_like(signal)
    if divide and reference.mean() >= _DIVISIBLE:
        # For Poisson counts it is 1 / (n + 1) that averages to one over their mean.
        scale, scale_variance = reference.mean() / (reference + 1), 1 / (reference + 1)
    levels = signal * scale
    own, bright, dark = layout.split(levels)
    if apart:
        high, low = apart[0] * repeats / apart[1]
    else:
        high, low = bright.mean(), dark.mean()
    gap = high - low

    # The variance is that of the expected counts. A shot that happened on few may well be bright.
    expected = np.clip(levels + math.sqrt(high), min(low, high), high)
    variances = expected * scale + expected**2 * scale_variance
    variances *= _excess(bright, layout.split(variances)[1])
    own_variance, bright_variance, dark_variance = layout.split(variances)
    top = bright_variance.mean() / len(bright)
    if apart:
        gap_variance = (high + low) * repeats / apart[1]
    else:
        gap_variance = top + dark_variance.mean() / len(dark)
    if gap <= _SIGNIFICANT * math.sqrt(gap_variance):
        raise Fault(_unresolved(high / repeats, low / repeats))

    values = (bright.mean() - own) / gap
    likely = np.clip(values, 0, 1)
    # Each shot finds the spin in one state or the other, which matters only when it is bright.
    projection = gap**2 * likely * (1 - likely) / repeats
    mean = np.clip(values.mean(axis=1), 0, 1)
    # The bright level is in the gap too, unless that was measured apart.
    calibration = top + mean**2 * gap_variance - (0 if apart else 2 * mean * top)
    # The references' error does not average away among copies, so each bears it that many times.
    calibration *= layout.copies or 1
    variance = (own_variance + projection).mean(axis=1) / layout.settings + calibration
    return Populations(values, variance / gap**2), Light(high / repeats, gap / high)


def _excess(bright: Floats, variances: Floats) -> float:
    """By how much equal shots scatter more than their photons explain, or 1 if they do not."""
    freedom = len(bright) - 1
    if freedom < 1 or bright.mean() < _DIVISIBLE:
        return 1.0
    ratio = float(bright.var(ddof=1) / variances.mean())
    return ratio if ratio * freedom > chdtri(freedom, _CHANCE) else 1.0


def _unresolved(bright: float, dark: float) -> str:
    return (
        f"The bright references gave {bright:.2g} photons a shot and the dark ones {dark:.2g}, "
        "which shows no contrast. The centre is out of focus, or the microwaves have stopped."
    )


class Evenness:
    """Watches whether the reference window finds every shot equally bright.

    While it does, dividing by it would only double the variance. It may not: a long wait in the
    dark can change a laser's power, or the centre's charge.
    """

    def __init__(self) -> None:
        self.is_even = True
        self._excess = self._weight = 0.0

    def observe(self, reference: Floats, layout: Layout) -> None:
        own, bright, _ = layout.split(reference)
        totals = np.append(own.sum(axis=1), bright.sum())
        sizes = np.append(np.full(layout.sequences, layout.settings), layout.bright)
        expected = totals.sum() * sizes / sizes.sum()
        if expected.min() < _DIVISIBLE:
            return
        scatter = ((totals - expected) ** 2 / expected).sum()
        # A small difference between sequences and references shows only over many uploads.
        self._excess += expected[-1] - totals[-1]
        self._weight += expected[-1] * own.size / sizes.sum()
        offset = abs(self._excess) / math.sqrt(self._weight)
        if scatter > chdtri(layout.sequences, _CHANCE) or offset > _SIGNIFICANT:
            self.is_even = False
