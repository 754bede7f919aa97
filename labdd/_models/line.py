"""The qubit's line: how its detuning is spread, in units of the Rabi frequency.

A `Histogram` can take any shape, and has no traps for a fit. `Gaussians` need far fewer scores.
Each gives the fit a `vector` of unknowns, with a prior and slopes.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy  # Its parts load on first use, so commands start sooner.

from labdd._base.arrays import Floats
from labdd._models.rotations import Cases

# Steps of 1/250 resolve a few hundred pulse widths. They are finer near 0, and coarser far out.
_OUTWARD = np.r_[2.0 ** np.arange(-6, 0) / 250, np.arange(1, 60) / 250, np.geomspace(0.24, 1, 38)]
DETUNINGS = np.r_[-_OUTWARD[::-1], 0, _OUTWARD]
_CELLS = np.gradient(DETUNINGS)
_EDGES = np.r_[DETUNINGS[0], DETUNINGS + _CELLS / 2]
_NODES = 48
_UNIT = 0.02  # A likely step for a Gaussian's centre, splitting or width.
_GOLDEN = (5**0.5 - 1) / 2


def _bell(centre: float, width: float) -> Floats:
    return np.asarray(np.diff(scipy.special.ndtr((_EDGES - centre) / max(width, 1e-6))))


@dataclass(frozen=True, eq=False)
class Histogram:
    """The share of the line at each of `DETUNINGS`."""

    vector: Floats = field(default_factory=lambda: (_bell(0, 0.15) + _bell(0, 0.01)) / 2)
    positive = True

    def prior(self) -> tuple[Floats, Floats]:
        """Its precision and its pull. Neighbours are alike, far cells faint, and the sum near 1."""
        steps, whole = np.diff(np.eye(len(DETUNINGS)), axis=0) / 0.04, 0.02**-2
        faint = np.diag(1 + (DETUNINGS**2 / _CELLS / 0.3) ** 2)
        return steps.T @ steps + faint + whole, np.full(len(DETUNINGS), whole)

    def cases(self, spread: float) -> Cases:
        """Each cell with a stronger drive, then with a weaker. Neighbours make a normal spread."""
        sigmas = np.resize([0.25, 1.57, 0.69], len(DETUNINGS))
        sigmas[np.abs(DETUNINGS) < 0.006] = 1
        return Cases(np.tile(DETUNINGS, 2), np.r_[sigmas, -sigmas], np.tile(self.vector, 2) / 2)

    def slopes(self, lost: Floats, by_detuning: Floats, spread: float) -> Floats:
        """Of the coherent error, from what is `lost` in each case and how that moves."""
        cells = len(DETUNINGS)
        return np.asarray((lost[:, :cells] + lost[:, cells : 2 * cells]) / 2)

    def histogram(self) -> Histogram:
        return self

    def quantiles(self, places: Floats) -> Floats:
        shares = np.r_[0, np.cumsum(self.vector + 1e-12)]
        return np.asarray(np.interp(places * shares[-1], shares, _EDGES))

    @property
    def shape(self) -> tuple[float, float, float]:
        """As for `Gaussians`. The outermost hundredths are left out, since noise fills them."""
        detunings = self.quantiles(np.linspace(0.015, 0.985, 98))
        return float(detunings.mean()), 0.0, float(detunings.std())

    def without(self, part: int) -> Line:
        """With that part of its `shape` made zero."""
        if part == 2:
            return Gaussians.of(self.shape[0], 0, 0, 1)
        shares = np.r_[0, np.cumsum(self.vector)]
        return Histogram(np.diff(np.interp(_EDGES + self.shape[part], _EDGES, shares)))

    def like_gaussians(self, count: int) -> Gaussians:
        """Those that match its quartiles, which stray cells do not move."""
        places = (np.arange(count)[:, None] + [0.25, 0.5, 0.75]) / count
        low, centres, high = self.quantiles(places).T
        splitting = np.ptp(centres) / max(count - 1, 1)
        width = np.median(high - low) / 1.35
        return Gaussians(np.array([centres.mean(), splitting, width]) / _UNIT, count)


@dataclass(frozen=True, eq=False)
class Gaussians:
    """One line, or two or three equal hyperfine lines."""

    vector: Floats
    count: int
    positive = False

    @classmethod
    def of(cls, centre: float, splitting: float, width: float, count: int) -> Gaussians:
        return cls(np.array([centre, splitting, width]) / _UNIT, count)

    @property
    def shape(self) -> tuple[float, float, float]:
        """The centre, the splitting, and each line's standard deviation."""
        centre, splitting, width = (self.vector * _UNIT).tolist()
        return centre, abs(splitting) * (self.count > 1), abs(width)

    def without(self, part: int) -> Line:
        return Gaussians(self.vector * (np.arange(3) != part), self.count)

    @property
    def _centres(self) -> Floats:
        return self.shape[0] + self.shape[1] * (np.arange(self.count) - (self.count - 1) / 2)

    def prior(self) -> tuple[Floats, Floats]:
        return np.eye(3) * (_UNIT / 0.5) ** 2, np.zeros(3)

    def cases(self, spread: float, nodes: int = _NODES) -> Cases:
        """A grid over the lines and the drive, less its corners. A small spread takes 2 drives."""
        drives = np.array([-1.0, 1.0]) if abs(spread) < 0.012 else np.linspace(-3, 3, 7)
        sigmas, step = np.linspace(-3.5, 3.5, nodes // self.count, retstep=True)
        # Each drive has detunings of its own, or a wide spacing would find them all in phase.
        shifts = (3 * np.arange(len(drives)) % len(drives) + 0.5) / len(drives) - 0.5
        sigmas = np.add.outer(shifts * step, sigmas)
        weights = np.exp(-(drives[:, None] ** 2 + sigmas**2) / 2)
        used = weights > 1e-3
        detunings = np.add.outer(self._centres, self.shape[2] * sigmas[used]).ravel()
        weights = np.tile(weights[used], self.count)
        return Cases(
            detunings, np.tile(drives[used.nonzero()[0]], self.count), weights / weights.sum()
        )

    def slopes(self, lost: Floats, by_detuning: Floats, spread: float) -> Floats:
        here = self.cases(spread).detunings
        moved = [
            Gaussians(self.vector + 1e-6 * step, self.count).cases(spread) for step in np.eye(3)
        ]
        shifts = np.array([cases.detunings - here for cases in moved]).T / 1e-6
        return np.asarray(by_detuning[:, : len(here)] @ shifts)

    def histogram(self) -> Histogram:
        return Histogram(np.mean([_bell(centre, self.shape[2]) for centre in self._centres], 0))

    def quantiles(self, places: Floats) -> Floats:
        line, within = np.divmod(places * self.count, 1)
        sigmas = scipy.special.ndtri(within.clip(1e-4, 1 - 1e-4))
        return np.asarray(self._centres[line.astype(int)] + self.shape[2] * sigmas)


Line = Histogram | Gaussians


def even_cases(line: Line, count: int, shift: float = 0.5) -> Cases:
    """Equally likely cases, spread evenly over the line and the drive."""
    ranks = ((np.arange(count) * _GOLDEN + shift) % 1).argsort().argsort()
    drives = scipy.special.ndtri((ranks + 0.5) / count)
    weights = np.full(count, line.cases(0).weights.sum() / count)
    return Cases(line.quantiles((np.arange(count) + shift) / count), drives / drives.std(), weights)
