"""From batches to a provider's tasks, and from their counts to populations."""

from __future__ import annotations

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Booleans, Complexes
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing

from .._experiment.calibration import FEWEST, GROUP, Calibration
from .._experiment.plan import references, require_shots, tomography_shots
from .._experiment.shots import Cycle, Shot
from .._experiment.tomography import Populations, Settings
from .packing import Counts, Task
from .qubit import NativeQubit
from .rows import Row, rows_of

# IBM counts a pulse twice, an rz and a delay once, a measurement 10 times, a reset 17 times and
# the initialisation 50 times. A circuit has four π/2 pulses, and an rz and a delay to lead in.
_PULSE, _CIRCUIT = 4, 4 * 4 + 2 + 10 + 17 + 50


class Tasks:
    """`overhead` is the seconds that a shot takes beside its cycles."""

    def __init__(self, qubit: NativeQubit, timing: Timing, overhead: float) -> None:
        self._qubit, self._timing, self._overhead = qubit, timing, overhead
        self._pulse = _PULSE + 2 * (qubit.drive == "sx")
        # FEWEST groups are enough for a readout that is wrong one time in five.
        self.calibration = Task("", 0, len(GROUP), FEWEST, _CIRCUIT, overhead, self._group)

    def of_batch(self, batch: Batch, settings: Settings) -> Task:
        """Planning calls this often, so the circuits wait until they are asked for."""
        space, (text, driven, stretch) = batch.space, _facts(batch.space)
        pulses = int(driven[batch.indices].sum(axis=1).max()) * (1 + space.mirror)
        name = f"{text} {batch.cycles} {batch.shots} {len(settings)}".encode()
        return Task(
            _digest(name + batch.indices.astype(np.int64).tobytes()),
            batch.seed,
            len(batch) * len(settings),
            require_shots(batch),
            self._pulse * pulses * batch.cycles + _CIRCUIT,
            self._timing.slot * stretch * space.length * batch.cycles + self._overhead,
            lambda: rows_of(tomography_shots(batch, self._timing, settings), self._qubit),
            len(batch),
        )

    def of_shots(self, shots: Sequence[Shot], repeats: int) -> Task:
        rows = rows_of(shots, self._qubit)
        layouts = {row.layout for row in rows}
        pulses = max(len(layout.pulses) * layout.cycles for layout in layouts)
        ticks = max(layout.slot * layout.length * layout.cycles for layout in layouts)
        load = self._pulse * pulses + _CIRCUIT, ticks * self._qubit.tick + self._overhead
        return Task(_digest(repr(rows).encode()), 0, len(rows), repeats, *load, lambda: rows)

    def _group(self) -> list[Row]:
        states = references(Cycle(SequenceSpace("xy", 2), self._timing.slot))
        return rows_of([states[state] for state in GROUP], self._qubit)


def populations(settings: int, counts: list[Counts], calibration: Counts) -> list[Populations]:
    """Those of each batch of a sitting. Raises a `Fault` if the calibration is unsound.

    The repeats of a batch get averaged, and an error that they shared would not average away.
    So each has its own share of the calibration. Rivals that are repeated equally often get the
    same shares, and there the calibration's error cancels.
    """
    whole = Calibration.fit(readings(calibration), "threshold", in_order=False)
    repeats, seen = Counter(found.name for found in counts), Counter[str]()
    alike = defaultdict(list)  # Those with equal shots share what they know of the shot noise.
    for place, (name, _, shots) in enumerate(counts):
        alike[shots, seen[name], repeats[name]].append(place)
        seen[name] += 1
    found = {}
    for (shots, share, shares), places in alike.items():
        fit = replace(whole, marks=whole.marks[share::shares])
        ones = np.concatenate([counts[place].ones for place in places]).reshape(-1, settings)
        every = fit.populations(np.arange(shots)[:, None, None] < ones)
        ends = np.cumsum([len(counts[place].ones) // settings for place in places])[:-1]
        parts = np.split(every.mean(axis=0), ends), np.split(fit.variance(every), ends)
        found |= dict(zip(places, map(Populations, *parts), strict=True))
    return [found[place] for place in range(len(counts))]


def readings(counts: Counts) -> Complexes:
    """(shots, circuits). A provider promises no order of shots, so this one is drawn at random."""
    bits = np.arange(counts.shots)[:, None] < counts.ones[:, 0]
    return np.random.default_rng(0).permuted(bits, axis=0).astype(complex)


@lru_cache(maxsize=4096)
def _facts(space: SequenceSpace) -> tuple[str, Booleans, float]:
    """All that defines it, which of its gates are pulses, and its stretch."""
    text = f"{[gate.axis for gate in space.gates]} {space.length} {space.mirror} {space.stretch}"
    return text, np.array([gate.phase is not None for gate in space.gates]), float(space.stretch)


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:16]
