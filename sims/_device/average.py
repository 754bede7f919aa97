"""From one cycle's evolution to a whole shot's, averaged over the noise."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebpts1, chebvander

from labdd._base.arrays import Floats

from .channel import Channel, product
from .noise import Ensemble, Noise
from .products import CHUNK_BYTES

_MAX_ENTRIES = 4_000_000


class Average:
    """Repeats cycles that are known for each member of `ensemble`, and averages over the noise.

    Many cycles need a fine grid of detunings. One cycle is smooth in the detuning, so where that
    saves work it is computed at Chebyshev nodes, which fix it to rounding error.
    """

    def __init__(
        self, noise: Noise, cycle: float, repeats: int, ensemble: Ensemble, opening: int
    ) -> None:
        self._cycle, self._repeats, self._margin = cycle, repeats, noise.margin
        self.ensemble, self._weights = ensemble, ensemble.weights
        grid = ensemble.offsets
        reach = float(np.abs(grid).max())
        # A spinor turns half as fast as a Bloch vector, and single precision needs fewer nodes.
        phase, spare = (reach * cycle / 2, 6) if noise.unitary else (reach * cycle, 12)
        count = math.ceil(phase + spare * phase ** (1 / 3) + 4)
        most = min(len(grid) / (1 + noise.unitary), _MAX_ENTRIES / len(grid))
        self._interpolates = noise.on_grid and count < most
        self._thins = self._interpolates and not (noise.unitary or opening)
        if self._interpolates:
            points = chebpts1(count)
            if noise.unitary:
                self._to_grid = _barycentric(points, grid / reach)
            else:
                fit = np.linalg.inv(chebvander(points, count - 1))
                self._to_grid = chebvander(grid / reach, count - 1) @ fit
                self._to_slopes = chebvander(points, count - 2) @ chebder(fit) / reach
            self.ensemble = replace(ensemble, offsets=reach * points)

    def __call__(self, cycles: Channel) -> Floats:
        """`cycles` is (n, m): each sequence's opening cycles, and then the one that it repeats."""
        if self._thins:
            return np.array([self._thinned(cycles[k, 0]) for k in range(len(cycles))])
        if not self._interpolates:
            return self._repeated(cycles)
        fine, coarse = self._to_grid.shape
        size = max(CHUNK_BYTES * coarse // (cycles[0].static.nbytes * fine), 1)
        chunks = (cycles[start : start + size] for start in range(0, len(cycles), size))
        return np.concatenate([self._repeated(self._on_grid(chunk)) for chunk in chunks])

    def _repeated(self, cycles: Channel) -> Floats:
        *opening, steady = (cycles[:, k] for k in range(cycles.static.shape[1]))
        whole: Channel = product([*opening, steady ** (self._repeats - len(opening))])
        return whole.average(self._weights)

    def _on_grid(self, cycles: Channel) -> Channel:
        values = cycles.static.reshape(-1, len(self.ensemble.offsets))
        static = np.empty((len(values), len(self._to_grid)), values.dtype)
        static.real = values.real.copy() @ self._to_grid.T
        if np.iscomplexobj(values):
            static.imag = values.imag.copy() @ self._to_grid.T
        return replace(cycles, static=static.reshape(*cycles.static.shape[:-1], -1))

    def _thinned(self, cycle: Channel) -> Floats:
        values = cycle.static.reshape(-1, len(self.ensemble.offsets))
        # A sequence that decouples gathers phase for less than its duration, so it needs only
        # every few points of the grid. The slope bounds that time; the rest is a safety margin.
        slopes = (values @ self._to_slopes.T).reshape(16, -1)
        exposed = 1.25 * math.sqrt((slopes**2).sum(axis=0).max() / 2) * self._repeats + self._cycle
        stride = int((self._cycle * self._repeats + self._margin) / (exposed + 2 * self._margin))
        kept = slice(None, None, max(stride, 1))
        static = (values @ self._to_grid[kept].T).reshape(4, 4, -1)
        whole = replace(cycle, static=static) ** self._repeats
        return whole.average(self._weights[kept])


def _barycentric(nodes: Floats, points: Floats) -> Floats:
    """The matrix that interpolates from Chebyshev nodes to `points`, in single precision."""
    weights = np.sqrt(1 - nodes**2)
    weights[::2] *= -1
    gaps = np.subtract.outer(points, nodes).astype(np.float32)
    gaps[gaps == 0] = 1e-20
    terms = weights.astype(np.float32) / gaps
    return np.asarray(terms / terms.sum(axis=1, keepdims=True))
