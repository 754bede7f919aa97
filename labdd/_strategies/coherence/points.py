"""From process matrices to lengths of the Bloch vector, with errors.

A backend states no error for χ, and each lab's tomography is its own. So the errors come from
the scatter of repeated measurements, which also holds the calibration's noise and any drift.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Complexes, Floats
from labdd._sequences.gates import PAULIS
from labdd._strategies.coherence.decay import Curve, first_crossing
from labdd._strategies.coherence.trains import FREE, HAHN, Train

_TO_BLOCH = np.einsum("iab,mbc,jcd,nda->ijmn", PAULIS[1:], PAULIS, PAULIS[1:], PAULIS) / 2
_FLOOR = 1e-3  # No number of shots makes tomography better than this.


class Point(NamedTuple):
    """What is left of a Bloch vector across z, whichever way it has turned, and along z."""

    train: Train
    across: float
    across_error: float
    along: float
    along_error: float
    blur: float
    turn: float
    """Radians about z."""
    uneven: float
    """Half the difference between the most and the least that is left of a vector across z."""

    def over(self, contrast: float) -> Point:
        sizes = {key: getattr(self, key) / contrast for key in self._fields[1:] if key != "turn"}
        return self._replace(**sizes)


class Noise(NamedTuple):
    """The variance of one shot a setting, at right angles to the transverse vector.

    Along a vector of length r it is 1 + slope · r² times that: a sure outcome scatters less,
    and a calibration's noise more.
    """

    variance: float
    across_slope: float
    along_slope: float


class Samples:
    """Every process matrix so far, as the matrix that acts on the Bloch vector."""

    def __init__(self) -> None:
        self._taken: dict[Train, list[tuple[int, Floats]]] = defaultdict(list)
        self._flipped: bool | None = None

    def __iter__(self) -> Iterator[Train]:
        return iter(self._taken)

    def add(self, train: Train, shots: int, chi: Complexes) -> None:
        matrix = np.tensordot(_TO_BLOCH, chi, 2).real
        if train.name == HAHN:  # A lab's own backend may leave its one π pulse in χ.
            if self._flipped is None and abs(matrix[2, 2]) > 0.3:
                self._flipped = bool(matrix[2, 2] < 0)
            matrix[1:] *= -1 if self._flipped else 1
        self._taken[train].append((shots, matrix))

    def noise(self) -> Noise:
        lengths, squares, freedoms = [], [], []
        for taken in self._taken.values():
            if len(taken) > 1:
                shots, turned, skewed, along = _columns(taken)
                mean = np.average(turned, weights=shots)
                aligned = turned * np.exp(-1j * np.angle(mean))
                # Drift turns a free qubit, which is no noise in its length: so not aligned.imag.
                parts = (skewed.real, skewed.imag, aligned.real, along)
                squares.append([shots @ (x - np.average(x, weights=shots)) ** 2 for x in parts])
                lengths.append([abs(mean), np.average(along, weights=shots)])
                freedoms.append(len(taken) - 1)
        if not freedoms:
            return Noise(1.0, 0.0, 0.0)
        (real, imag, across, along), (wide, tall) = np.array(squares).T, np.array(lengths).T ** 2
        freedom = np.array(freedoms)
        # A lab that reports only the diagonal of χ has no noise in `imag`.
        variance = max((real + imag).sum() / 2, real.sum() * 0.7) / freedom.sum() + 1e-12

        def slope(square: Floats, length: Floats) -> float:
            excess = (square / variance - freedom) @ length
            return max(float(excess / (freedom @ length**2 + 8)), -0.8)

        return Noise(float(variance), slope(across, wide), slope(along, tall))

    def points(self) -> list[Point]:
        """In order of duration."""
        noise, points = self.noise(), []
        for train in sorted(self._taken, key=lambda train: train.duration):
            shots, turned, skewed, along = _columns(self._taken[train])
            vector, skew, height = (np.average(x, weights=shots) for x in (turned, skewed, along))
            blur = math.sqrt(noise.variance / shots.sum())
            across_error, along_error = (
                math.hypot(blur * math.sqrt(1 + slope * min(float(abs(length)), 1) ** 2), _FLOOR)
                for slope, length in ((noise.across_slope, vector), (noise.along_slope, height))
            )
            length, rest = float(abs(vector)), (blur, float(np.angle(vector)), float(abs(skew)))
            points.append(Point(train, length, across_error, float(height), along_error, *rest))
        return points


def _columns(taken: list[tuple[int, Floats]]) -> tuple[Floats, Complexes, Complexes, Floats]:
    """The shots, the parts of the transverse map that turn and that mirror, and the z part."""
    shots, maps = (np.array(column) for column in zip(*taken, strict=True))
    (xx, xy, _), (yx, yy, _), (_, _, zz) = maps.transpose(1, 2, 0)
    return shots, (xx + yy + 1j * (yx - xy)) / 2, (xx - yy + 1j * (yx + xy)) / 2, zz


def contrast(points: Sequence[Point]) -> float:
    """What the backend reads of a qubit that has lost nothing: 1, unless it is clearly not."""
    waits = [point for point in points if point.train.name == FREE]
    if not waits or (first := waits[0]).along < 0.1 + 4 * first.along_error:
        return 1.0
    t1 = first_crossing(along(point.over(first.along) for point in waits))
    if (t1 or waits[-1].train.duration) < 200 * first.train.duration:
        return 1.0  # The loss may be relaxation.
    return first.along if abs(first.along - 1) > 0.005 + 4 * first.along_error else 1.0


def across(points: Iterable[Point]) -> Curve:
    rows = [(p.train.duration, p.across, p.across_error, p.blur) for p in points]
    return Curve(*np.reshape(rows, (-1, 4)).T)


def along(points: Iterable[Point]) -> Curve:
    rows = [(p.train.duration, p.along, p.along_error, 0.0) for p in points]
    return Curve(*np.reshape(rows, (-1, 4)).T)
