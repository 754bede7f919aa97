"""Measures when the laser's light arrives, by sliding the signal window across its edge."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from labdd._base.arrays import Integers
from labdd._base.errors import BackendError
from labdd._study.values import format_time

from .._faults import Note
from .keys import StreamerKeys, ns
from .steps import Steps, joined, laser_pulse

_PLACES = 48
_LATEST = 2000  # Nanoseconds. Modulators and cables delay the light by less.
_PHOTONS = 2000  # In the brightest window. That gives the delay to about 1% of the window.
_FEWEST = 100  # With fewer than these in `_PATIENCE` seconds, the centre is dark.
_FIRST_REPEATS, _GROWTH, _PATIENCE = 2000, 3, 20.0
_REFUSE, _WARN = 1 / 3, 1 / 10  # Shares of the signal window that a wrong delay may lose.


def check_delay(keys: StreamerKeys, count: Callable[[Steps, int], Integers], note: Note) -> str:
    """The finding. Raises `BackendError` if the signal window would miss the spin's signal."""
    window, given = ns(keys.signal_time), ns(keys.laser_delay)
    latest = max(_LATEST, 2 * given)
    opens = np.linspace(-window, latest + window, _PLACES).astype(int)
    # Each laser pulse has a dark time before it, in which the last one's light has surely gone.
    lead = latest + window
    steps = joined([laser_pulse(keys, lead, [(lead + at, window)]) for at in opens.tolist()])
    counts, repeats, more = np.zeros(_PLACES), 0, _FIRST_REPEATS
    while counts.max() < _PHOTONS and repeats * float(steps["count"].sum()) < _PATIENCE * 1e9:
        counts += count(steps, more)
        repeats += more
        more = repeats * (_GROWTH - 1)
    if counts.max() < _FEWEST or counts.min() > counts.max() / 2:
        raise BackendError(
            f"The centre is dark: the laser's pulses hardly change the counts, which reach "
            f"{counts.max() / repeats:.2g} photons a window. Check the focus, the laser and its "
            f"cable from channel {keys.laser}, and the detector and its cable."
        )

    delays = np.arange(latest + 1)[:, None]
    lit = np.minimum(opens + window, delays + ns(keys.laser_time)) - np.maximum(opens, delays)
    shapes = np.maximum(lit, 0) - np.maximum(lit, 0).mean(axis=1, keepdims=True)
    delay = int((shapes @ counts / np.linalg.norm(shapes, axis=1)).argmax())
    finding = f"The light arrives {format_time(delay / 1e9)} after the laser's channel rises"
    remedy = f"{finding}, but laser_delay is {format_time(keys.laser_delay)}. Correct it."
    if abs(delay - given) > _REFUSE * window:
        raise BackendError(remedy)
    if abs(delay - given) > _WARN * window:
        note("warning", remedy)
    return f"{finding}."
