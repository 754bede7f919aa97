"""A centre that knows only the edges that reach it: from one run's steps to each gate's light."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labdd._base.arrays import Floats, Integers
from labdd._base.errors import InputError

from ..._device.line import Line
from ..._device.noise import Noise
from ..._device.products import products
from .keys import DARK_COUNTS, MEMORY, CentreKeys

SAMPLE = 8
"""The nanoseconds between analog samples. An analog edge also takes about one to settle."""
_ONE_VOLT = 32767
_MEMBERS = 2**11  # Of the ensemble, where a grid of detunings will not do.


class Gates(NamedTuple):
    """One run of `length` nanoseconds: when each gate opens, and its mean photons.

    In the `first` run, no light has reset the spin before the first laser pulse.
    """

    length: int
    starts: Integers
    photons: Floats
    first: Floats


class Centre:
    """Light resets the spin at once, and microwaves move it only in the dark."""

    def __init__(self, keys: CentreKeys) -> None:
        self._keys, self._noise, self._line = keys, Noise(keys), Line(keys)

    def detuning(self, shots_before: int) -> float:
        return self._noise.detuning(shots_before)

    def gates(self, steps: NDArray[Any], detuning: float) -> Gates:
        wiring = self._keys.wiring
        edges = np.append(0, np.cumsum(steps["ns"], dtype=np.int64))
        length = -(-int(edges[-1]) // SAMPLE) * SAMPLE
        edges[-1] = length
        opens, closes = _high(edges, steps["mask"], wiring.gate)
        on, off = _high(edges, steps["mask"], wiring.laser) + round(wiring.laser_delay * 1e9)
        if not len(on):
            dark = DARK_COUNTS * (closes - opens) / 1e9
            return Gates(length, opens, dark, dark)
        # The dark time before the first pulse began in the run before.
        excited = self._excited(*self._drive(edges, steps), np.append(0, off[:-1]), on, detuning)

        def photons(excited: Floats) -> Floats:
            telling = np.minimum(on + round(MEMORY * 1e9), off)
            times = np.column_stack([on, telling, off]).ravel()
            lit = [0 * on, (telling - on) * (1 - self._keys.contrast * excited), off - telling]
            emitted = np.cumsum(np.transpose(lit)) * self._keys.photons / (MEMORY * 1e9)
            # Light that is late spills into the next run.
            times = np.append(times - length, times)
            emitted = np.append(emitted - emitted[-1], emitted)
            seen = np.interp(closes, times, emitted) - np.interp(opens, times, emitted)
            return np.asarray(np.maximum(seen, 0) + DARK_COUNTS * (closes - opens) / 1e9)

        return Gates(length, opens, photons(excited), photons(np.append(0.5, excited[1:])))

    def _drive(self, edges: Integers, steps: NDArray[Any]) -> tuple[Integers, NDArray[Any]]:
        """The times at which the microwaves change, and I + iQ from each of them on."""
        wiring, mask = self._keys.wiring, steps["mask"]
        if wiring.switch is None:
            masks = np.arange(256)
            each = sum((1j**k * (masks >> path & 1) for k, path in enumerate(wiring.paths)), 0j)
            return edges[:-1], (each + 0 * masks)[mask]
        samples = -(-edges[:-1] // SAMPLE) * SAMPLE + SAMPLE
        times = np.union1d(edges[:-1], samples)
        levels = np.append(0, (steps["a0"] + 1j * steps["a1"]) / _ONE_VOLT)
        is_closed = mask[np.searchsorted(edges[:-1], times, "right") - 1] >> wiring.switch & 1
        return times, is_closed * levels[np.searchsorted(samples, times, "right")]

    def _excited(
        self, times: Integers, drive: NDArray[Any], dark: Integers, light: Integers, detuning: float
    ) -> Floats:
        """The population of |1⟩ after each dark time, from `dark` until `light`."""
        changes = np.append(True, drive[1:] != drive[:-1])
        times, echo = times[changes], round(self._line.delay * 1e9)
        levels, level = np.unique(np.append(0, drive[changes]), return_inverse=True)
        cuts = np.unique(np.concatenate([times, times + echo, dark, light]))
        now, before = (level[np.searchsorted(times, cuts[:-1] - t, "right")] for t in (0, echo))
        # Each distinct segment is a kind: its length, its drive and its echo's.
        count = len(levels)
        kinds, kind = np.unique((np.diff(cuts) * count + now) * count + before, return_inverse=True)
        fields = 2 * math.pi * self._keys.wiring.drive * levels
        rates = np.c_[fields.real, fields.imag, np.zeros(count)]
        asked, seconds = rates[kinds // count % count], kinds // count**2 / 1e9
        segments = np.c_[self._line.delivered(asked, rates[kinds % count]), seconds]
        angles = np.linalg.norm(asked, axis=1) * seconds

        # Equal shots are evolved once, and those of like length together.
        alike: dict[tuple[int, int], dict[bytes, list[int]]] = defaultdict(dict)
        firsts, lasts = np.searchsorted(cuts, [dark, light]).tolist()
        for number, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            if last > first:
                sizes = int(cuts[last] - cuts[first]).bit_length(), (last - first).bit_length()
                alike[sizes].setdefault(kind[first:last].tobytes(), []).append(number)
        excited = np.zeros(len(light))
        for (bits, _), shots in alike.items():
            rows = [np.frombuffer(row, kind.dtype) for row in shots]
            found = self._evolved(segments, rows, 2**bits / 1e9, detuning)
            for numbers, row, population in zip(shots.values(), rows, found, strict=True):
                kept = self._line.shrinking(angles[row].sum())
                excited[numbers] = 0.5 + (population - 0.5) * kept
        return excited

    def _evolved(
        self, segments: Floats, rows: Sequence[Integers], horizon: float, detuning: float
    ) -> Floats:
        noise = self._noise
        try:
            ensemble = noise.grid(horizon) if noise.on_grid else noise.spiral(_MEMBERS)
        except InputError:  # A centre behind instruments has no way to refuse a shot.
            ensemble = noise.spiral(_MEMBERS)
        # Shorter rows are filled up with a segment that takes no time.
        padded = np.full((len(rows), max(map(len, rows))), len(segments))
        for place, row in zip(padded, rows, strict=True):
            place[: len(row)] = row
        used, numbers = np.unique(padded, return_inverse=True)
        table = noise.steps(np.vstack([segments, np.zeros(4)])[used], detuning, ensemble)
        channels = products(table, numbers.reshape(len(rows), 1, -1))
        transfer = np.concatenate([each.average(ensemble.weights)[:, 0] for each in channels])
        return np.asarray((1 - transfer[:, 3, 0] - transfer[:, 3, 3]) / 2)


def _high(edges: Integers, mask: NDArray[Any], channel: int) -> Integers:
    """When a channel rises, and when it falls, (2, pulses)."""
    level = (mask >> channel & 1).astype(np.int8)
    return np.asarray(edges[np.diff(level, prepend=0, append=0) != 0].reshape(-1, 2).T)
