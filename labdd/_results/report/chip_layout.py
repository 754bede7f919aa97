"""Where to draw a chip's qubits and pairs. A device gives its coupling map, but no positions."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path

from labdd._base.arrays import Floats
from labdd._record.chip import ChipFindings, Pair

_LONGEST_ROW = 12  # A longer chain is folded, or its qubits would be too small to read.
_STEPS = 150  # Enough to straighten a 127-qubit heavy hexagon.


def positions(chip: ChipFindings) -> dict[int, Floats]:
    """Each qubit's (x, y), with coupled qubits about 1 apart."""
    qubits = tuple(row.qubit for row in chip.qubits)
    return dict(zip(qubits, _placed(qubits, chip.coupling), strict=True)) if qubits else {}


def link(pair: Pair, places: dict[int, Floats]) -> Floats:
    """Points along a pair's line. One that the map lacks bows, to pass the qubit in between."""
    start, end = places[pair.a], places[pair.b]
    if pair.coupled:
        return np.array([start, end])
    along, (x, y) = np.linspace(0, 1, 15)[:, None], end - start
    bow = 0.9 * along * (1 - along) * np.array([-y, x])
    sides = [start + along * (end - start) + sign * bow for sign in (1, -1)]
    every = np.array(list(places.values()))
    room = [np.linalg.norm(every - side[len(side) // 2], axis=1).min() for side in sides]
    # Along a straight row both sides have room, and neighbouring arcs take turns.
    side = pair.a % 2 if abs(room[0] - room[1]) < 0.05 else int(np.argmax(room))
    return np.asarray(sides[side])


@lru_cache(maxsize=8)
def _placed(qubits: tuple[int, ...], coupling: tuple[tuple[int, int], ...]) -> Floats:
    count, row = len(qubits), {qubit: k for k, qubit in enumerate(qubits)}
    links = np.zeros((count, count))
    for a, b in coupling:
        links[row[a], row[b]] = links[row[b], row[a]] = 1
    steps = shortest_path(links, unweighted=True)
    joined = np.isfinite(steps)
    if links.sum(axis=0).max() <= 2:  # Chains, rings and lone qubits: walk along each from an end.
        ends = np.lexsort((np.arange(count), links.sum(axis=0)))
        first = ends[joined[:, ends].argmax(axis=1)]
        if (links.sum(axis=0)[first] < 2).all():
            return _folded(np.lexsort((steps[first, np.arange(count)], first)).argsort())
    steps[~joined] = steps[joined].max() / 2 + 2
    return _relaxed(steps)


def _folded(order: np.ndarray) -> Floats:
    """Rows that run left and right in turn."""
    width = max(_LONGEST_ROW, math.ceil(math.sqrt(2.5 * len(order))))
    line, place = np.divmod(order, width)
    return np.column_stack([np.where(line % 2, width - 1 - place, place), -1.3 * line])


def _relaxed(steps: Floats) -> Floats:
    """Classical scaling of the distances in the map, then stress majorisation."""
    squares = steps**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    sizes, axes = np.linalg.eigh(-centred / 2)
    points = axes[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(0))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # Parts twins that coincide.
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_STEPS):
        pulls = weights * steps / np.linalg.norm(points[:, None] - points, axis=2).clip(1e-9)
        points = solver @ (np.diag(pulls.sum(axis=1)) - pulls) @ points
    return np.asarray(points)
