"""Incoherent loss: what it may grow with, and how it adds to the coherent error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Floats, Integers
from labdd._models.trains import Trains

_WANDER_TIMES = {"fast_wander": 5.0, "wander": 40.0, "slow_wander": 300.0, "drift": 2500.0}
"""Correlation times of a wandering detuning, in pulse widths. Together they make any 1/f noise."""
DEPOLARISING = ("each_shot", "each_pulse", "relaxation", "wide_spacing")
LOSSES = (*DEPOLARISING, "white_dephasing", *_WANDER_TIMES)
_SPLIT = len(DEPOLARISING)


GRAIN = 0.0025
"""The step in log frequency at which filter functions are computed."""


class Band(NamedTuple):
    """A peak in the detuning's noise, from nuclear spins or a tone. It harms some spacings."""

    frequency: float
    """In cycles a pulse width."""
    share: float
    """Its standard deviation, as a share of the frequency."""


def exposures(trains: Trains, bands: Sequence[Band] = ()) -> Floats:
    """(rows, losses): what each rate multiplies."""
    time, pulses = trains.durations, trains.counts * trains.repeats
    columns = [np.ones(len(trains)), pulses, time, time * (time / pulses) ** 2, time]
    columns += [_wander(trains, memory) for memory in _WANDER_TIMES.values()]
    for frequency, share in bands:
        offsets, weights = profile(share)
        filters, filter_of = filter_functions(trains, frequency * np.exp(offsets))
        columns.append((filters @ weights)[filter_of])
    return np.column_stack(columns)


def profile(share: float) -> tuple[Floats, Floats]:
    """A band's offsets in log frequency, and their weights."""
    reach = round(2.5 * share / GRAIN)
    offsets = GRAIN * np.arange(-reach, reach + 1)
    weights = np.exp(-((offsets / share) ** 2) / 2)
    return offsets, weights / weights.sum()


def filter_functions(trains: Trains, frequencies: Floats) -> tuple[Floats, Integers]:
    """Those that differ, (filters, frequencies), and which of them each row has."""
    from labdd._models import kernels

    # Rows whose pulses come at the same times share this sum, and no others do.
    place = np.arange(len(trains.steps)) - np.repeat(trains.starts[:-1], trains.counts)
    mark = trains.total(trains.steps * np.sqrt(place + np.pi)) + trains.leads
    _, first, filter_of = np.unique(mark, return_index=True, return_inverse=True)
    some = trains.only(np.isin(np.arange(len(trains)), first))
    found = kernels.filtered(some.starts, some.steps, some.leads, some.repeats, frequencies, GRAIN)
    return found, first.argsort().argsort()[filter_of]


def _wander(trains: Trains, memory: float) -> Floats:
    """Half the variance of the phase that an Ornstein–Uhlenbeck detuning of unit size leaves."""
    from labdd._models import kernels

    decays = trains.decays(memory)
    reach = memory * (1 - decays)
    signs = np.tile([1.0, -1.0], len(decays) // 2)  # Every row has an even number of pulses.
    before = kernels.remembered(trains.starts, signs * reach / decays, decays)
    return np.maximum(trains.total(signs * before * reach + memory * (trains.steps - reach)), 0)


def kept(exposed: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """What the losses leave of a score's distance from scrambled, and its log's slopes by them.

    Dephasing spares one axis of the three.
    """
    # The limits are for a fit's draws, whose rates may be negative. No loss can be a gain.
    shrunk = np.exp(np.minimum(-exposed[:, :_SPLIT] @ rates[:_SPLIT], 1))
    in_phase = 2 * np.exp(np.minimum(-exposed[:, _SPLIT:] @ rates[_SPLIT:], 1))
    slopes = -exposed
    slopes[:, _SPLIT:] *= (in_phase / (1 + in_phase))[:, None]
    return np.minimum(shrunk * (1 + in_phase) / 3, 1), slopes


def score(coherent: Floats, exposed: Floats, rates: Floats) -> Floats:
    return np.asarray(SCRAMBLED + (coherent - SCRAMBLED) * kept(exposed, rates)[0])
