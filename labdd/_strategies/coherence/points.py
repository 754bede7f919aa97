"""From process matrices to lengths of the Bloch vector, with errors.

A backend states no error for χ, and each lab's tomography is its own. So the errors come from
the scatter of repeated measurements, which also holds the calibration's noise.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Complexes, Floats
from labdd._sequences.gates import PAULIS
from labdd._strategies.coherence.decay import Curve, first_crossing
from labdd._strategies.coherence.trains import FREE, HAHN, Train

_TO_BLOCH = np.einsum("iab,mbc,jcd,nda->ijmn", PAULIS[1:], PAULIS, PAULIS[1:], PAULIS) / 2
_FLOOR = 1e-3  # No number of shots makes tomography better than this.
_CLEAR = 4  # Standard errors, beyond which a turn is no noise.


class Point(NamedTuple):
    """What is left of a Bloch vector across z and along z, whichever way it has turned."""

    train: Train
    across: float
    across_error: float
    along: float
    along_error: float
    blur: float
    uneven: float
    """Half the difference between the most and the least that is left of a vector across z."""
    turn: float
    """Radians about z."""
    tilt: float
    """Radians by which z itself has turned."""

    def over(self, contrast: float) -> Point:
        return self._replace(**{key: getattr(self, key) / contrast for key in self._fields[1:-2]})


class Sample(NamedTuple):
    """One evaluation: `matrix` acts on the Bloch vector, and `shots` are for each setting."""

    train: Train
    shots: int
    matrix: Floats

    @classmethod
    def of(cls, train: Train, shots: int, chi: Complexes) -> Sample:
        return cls(train, shots, np.tensordot(_TO_BLOCH, chi, 2).real)


class Repeats(NamedTuple):
    """A train's samples: their places in the run, their shots, and their lengths."""

    train: Train
    places: Floats
    shots: Floats
    across: Floats
    along: Floats


class Readings:
    """A stretch of a run's samples, as a point for each train, in order of duration."""

    def __init__(self, samples: Sequence[Sample], stretch: range) -> None:
        self.stretch, places = stretch, defaultdict(list)
        for k in sorted(stretch, key=lambda k: samples[k].train.duration):
            places[samples[k].train].append(k)
        shots = [np.array([samples[k].shots for k in own], float) for own in places.values()]
        maps = [np.array([samples[k].matrix for k in own]) for own in places.values()]
        # A lab's own backend may leave the echo's one π pulse in χ.
        if sum(s.shots * s.matrix[2, 2] for s in samples if s.train.name == HAHN) < 0:
            for train, own in zip(places, maps, strict=True):
                own[:, 1:] *= -1 if train.name == HAHN else 1
        skews = [_parts(own)[1] for own in maps]
        real = sum(map(_scatter, shots, (skew.real for skew in skews)))
        imag = sum(map(_scatter, shots, (skew.imag for skew in skews)))
        freedom = len(stretch) - len(places)
        # A lab that reports only the diagonal of χ has no noise in `imag`.
        self.variance = max((real + imag) / 2, 0.7 * real) / freedom + 1e-12 if freedom else 1.0
        """Of one shot a setting, at right angles to the transverse vector."""
        self.repeats: list[Repeats] = []
        turns = {
            train: _rotation(own, counts, self.variance)
            for train, own, counts in zip(places, maps, shots, strict=True)
        }
        # The same pulses turn z at any spacing, even where too little is left to show it.
        tilting = {(train.name, train.pulses) for train, (_, clear) in turns.items() if clear}
        rest: list[tuple[float, float, float, float]] = []
        for train, weights, own, skew in zip(places, shots, maps, skews, strict=True):
            rotation = turns[train][0] if (train.name, train.pulses) in tilting else np.eye(3)
            turned, _, height = _parts(rotation.T @ own)
            lengths = _lengths(turned, weights, self.variance)
            self.repeats.append(Repeats(train, np.array(places[train]), weights, lengths, height))
            blur, turn = (
                math.sqrt(self.variance / weights.sum()),
                np.angle(weights @ _parts(own)[0]),
            )
            tilt = math.acos(np.clip(rotation[2, 2], -1, 1))
            rest.append((blur, float(abs(weights @ skew) / weights.sum()), float(turn), tilt))
        columns = zip(places, self._means("across"), self._means("along"), rest, strict=True)
        points = [Point(train, *wide, *tall, *more) for train, wide, tall, more in columns]
        self.contrast = _contrast(points)
        self.points = [point.over(self.contrast) for point in points]

    def _means(self, axis: str) -> list[tuple[float, float]]:
        """With their errors. Along a vector of length r, the variance is 1 + slope · r² times
        that at right angles: a sure outcome scatters less, and a calibration's noise more."""
        pairs = [(one.shots, getattr(one, axis)) for one in self.repeats]
        rows = [(n.sum(), len(n) - 1, n @ x / n.sum(), _scatter(n, x)) for n, x in pairs]
        shots, freedom, means, scatter = np.reshape(rows, (-1, 4)).T
        squares = np.minimum(means**2, 1)
        slope = (scatter / self.variance - freedom) @ squares / (freedom @ squares**2 + 8)
        errors = np.sqrt(self.variance / shots * (1 + max(slope, -0.8) * squares) + _FLOOR**2)
        return list(zip(means.tolist(), errors.tolist(), strict=True))


def _scatter(shots: Floats, values: Floats) -> float:
    return float(shots @ (values - shots @ values / shots.sum()) ** 2)


def _parts(maps: Floats) -> tuple[Complexes, Complexes, Floats]:
    """The parts of the transverse map that turn and that mirror, and the z part."""
    (xx, yx, _), (xy, yy, _), (_, _, zz) = maps.T
    return (xx + yy + 1j * (yx - xy)) / 2, (xx - yy + 1j * (yx + xy)) / 2, zz


def _rotation(maps: Floats, shots: Floats, variance: float) -> tuple[Floats, bool]:
    """The rotation that is nearest to the maps, and whether it clearly turns z."""
    mean = np.average(maps, axis=0, weights=shots)
    after, _, before = np.linalg.svd(mean)
    after[:, 2] *= np.linalg.det(after @ before)
    turned, _, height = _parts(mean)
    fits = float(np.sum(after @ before * mean)), max(float(2 * abs(turned) + height), 0.0)
    # Log likelihoods of that rotation, and of one about z. Noise alone suits some rotation.
    free, flat = np.square(fits) * shots.sum() / (6 * variance)
    return after @ before, free - flat > _CLEAR**2 and free > (_CLEAR + 2) ** 2


def _lengths(turned: Complexes, shots: Floats, variance: float) -> Floats:
    """Each sample's length. A clear vector may turn from sample to sample."""
    mean, squares = np.average(turned, weights=shots), np.abs(turned) ** 2 - variance / shots
    clear = np.average(squares, weights=shots) > (_CLEAR + 1) ** 2 * variance / shots
    own = np.sqrt(np.maximum(squares, 0) + variance / shots.sum())
    return np.asarray(np.where(clear, own, (turned * np.exp(-1j * np.angle(mean))).real))


def _contrast(points: Sequence[Point]) -> float:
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
