"""The qubit's line: how its detuning is spread, in units of the Rabi frequency."""

from __future__ import annotations

import numpy as np
import scipy  # Its parts load on first use, so commands start sooner.

from labdd._base.arrays import Floats
from labdd._models.rotations import Cases

# Steps of 1/250 resolve a few hundred pulse widths. They are finer near 0, and coarser far out.
_OUTWARD = np.r_[2.0 ** np.arange(-6, 0) / 250, np.arange(1, 60) / 250, np.geomspace(0.24, 1, 38)]
DETUNINGS = np.r_[-_OUTWARD[::-1], 0, _OUTWARD]
CELLS = np.gradient(DETUNINGS)
_EDGES = np.r_[DETUNINGS[0], DETUNINGS + CELLS / 2]
# Each cell is tried with a stronger and a weaker drive. Neighbours make up a normal spread.
_SIGMAS = np.where(np.abs(DETUNINGS) < 0.006, 1.0, np.resize([0.25, 1.57, 0.69], len(DETUNINGS)))
_GOLDEN = (5**0.5 - 1) / 2


def cell_cases(cells: np.ndarray | slice) -> Cases:
    """Two for each of those cells: all the stronger drives, and then the weaker."""
    return Cases(np.tile(DETUNINGS[cells], 2), np.r_[_SIGMAS[cells], -_SIGMAS[cells]])


def by_cell(of_cases: Floats) -> Floats:
    half = of_cases.shape[1] // 2
    return np.asarray((of_cases[:, :half] + of_cases[:, half:]) / 2)


def drawn_cases(weights: Floats, count: int, rng: np.random.Generator) -> Cases:
    """Equally likely cases, spread evenly over the line and the drive."""
    shares = np.r_[0, np.cumsum(weights + 1e-12)]
    places = (np.arange(count) + rng.random()) / count
    drives = (np.arange(count) * _GOLDEN + rng.random()) % 1
    drives = scipy.special.ndtri((drives.argsort().argsort() + 0.5) / count)
    return Cases(np.interp(places * shares[-1], shares, _EDGES), drives / drives.std())


def bell(width: float, centre: float = 0.0) -> Floats:
    """The cells' weights for a Gaussian line."""
    return np.asarray(np.diff(scipy.special.ndtr((_EDGES - centre) / width)))
