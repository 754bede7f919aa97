"""Incoherent loss: what it may grow with, and how it adds to the coherent error."""

from __future__ import annotations

import numpy as np

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Floats
from labdd._models.trains import Trains

_WANDER_TIMES = {"fast_wander": 5.0, "wander": 40.0, "slow_wander": 300.0, "drift": 2500.0}
"""Correlation times of a wandering detuning, in pulse widths. Together they make any 1/f noise."""
DEPOLARISING = ("each_shot", "each_pulse", "relaxation", "wide_spacing")
LOSSES = (*DEPOLARISING, "white_dephasing", *_WANDER_TIMES)
_SPLIT = len(DEPOLARISING)


def exposures(trains: Trains) -> Floats:
    """(rows, losses): what each rate multiplies."""
    time, pulses = trains.durations, trains.counts * trains.repeats
    columns = [np.ones(len(trains)), pulses, time, time * (time / pulses) ** 2, time]
    columns += [_wander(trains, memory) for memory in _WANDER_TIMES.values()]
    return np.column_stack(columns)


def _wander(trains: Trains, memory: float) -> Floats:
    """Half the variance of the phase that an Ornstein–Uhlenbeck detuning of unit size leaves."""
    from labdd._models import kernels

    decays = trains.decays(memory)
    reach = memory * (1 - decays)
    signs = np.resize([1.0, -1.0], len(decays))  # Every row has an even number of pulses.
    before = kernels.remembered(trains.starts, signs * reach / decays, decays)
    return np.maximum(trains.total(signs * before * reach + memory * (trains.steps - reach)), 0)


def kept(exposed: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """What the losses leave of a score's distance from scrambled, and its log's slopes by them.

    Dephasing spares one axis of the three.
    """
    shrunk = np.exp(-exposed[:, :_SPLIT] @ rates[:_SPLIT])
    in_phase = 2 * np.exp(-exposed[:, _SPLIT:] @ rates[_SPLIT:])
    slopes = -exposed
    slopes[:, _SPLIT:] *= (in_phase / (1 + in_phase))[:, None]
    return shrunk * (1 + in_phase) / 3, slopes


def score(coherent: Floats, exposed: Floats, rates: Floats) -> Floats:
    return np.asarray(SCRAMBLED + (coherent - SCRAMBLED) * kept(exposed, rates)[0])
