"""From batches to a provider's tasks, and from their counts to populations."""

from __future__ import annotations

import zlib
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

    def of_batch(self, batch: Batch, settings: Settings, averaged: bool = True) -> Task:
        """Its name has a word for each sequence: the same for its repeats, if they are `averaged`.

        Planning calls this often, so the circuits wait until they are asked for.
        """
        space, (text, driven, stretch) = batch.space, _facts(batch.space)
        pulses = int(driven[batch.indices].sum(axis=1).max()) * (1 + space.mirror)
        kind = zlib.crc32(f"{text} {batch.cycles} {batch.shots} {len(settings)}".encode())
        rows = np.ascontiguousarray(batch.indices, dtype=np.int64)
        words = (zlib.crc32(row, kind if averaged else kind ^ k) for k, row in enumerate(rows))
        return Task(
            " ".join(map("{:x}".format, words)),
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
        return Task(
            f"{zlib.crc32(repr(rows).encode()):x}", 0, len(rows), repeats, *load, lambda: rows
        )

    def _group(self) -> list[Row]:
        states = references(Cycle(SequenceSpace("xy", 2), self._timing.slot))
        return rows_of([states[state] for state in GROUP], self._qubit)


def populations(settings: int, counts: list[Counts], calibration: Counts) -> list[Populations]:
    """Those of each batch of a sitting. Raises a `Fault` if the calibration is unsound.

    The repeats of a sequence get averaged, and an error that they shared would not average away.
    So each has its own share of the calibration. Rivals that are repeated equally often get the
    same shares, and there the calibration's error cancels.
    """
    whole = Calibration.fit(readings(calibration), "threshold", in_order=False)
    sequences = [(word, found.shots) for found in counts for word in found.name.split()]
    repeats, seen = Counter(word for word, _ in sequences), Counter[str]()
    alike = defaultdict(list)  # Those with equal shots share what they know of the shot noise.
    for place, (word, shots) in enumerate(sequences):
        alike[shots, seen[word], repeats[word]].append(place)
        seen[word] += 1
    ones = np.concatenate([found.ones for found in counts]).reshape(-1, settings)
    means, variances = np.empty(ones.shape), np.empty(len(ones))
    for (shots, share, shares), places in alike.items():
        fit = replace(whole, marks=whole.marks[share::shares])
        every = fit.populations((np.arange(shots)[:, None, None] < ones[places]).astype(complex))
        means[places], variances[places] = every.mean(axis=0), fit.variance(every)
    ends = np.cumsum([len(found.ones) // settings for found in counts])[:-1]
    return list(map(Populations, np.split(means, ends), np.split(variances, ends)))


def readings(counts: Counts) -> Complexes:
    """(shots, circuits). A provider promises no order of shots, so this one is drawn at random."""
    bits = np.arange(counts.shots)[:, None] < counts.ones[:, 0]
    return np.random.default_rng(0).permuted(bits, axis=0).astype(complex)


@lru_cache(maxsize=4096)
def _facts(space: SequenceSpace) -> tuple[str, Booleans, float]:
    """All that defines it, which of its gates are pulses, and its stretch."""
    text = f"{[gate.axis for gate in space.gates]} {space.length} {space.mirror} {space.stretch}"
    return text, np.array([gate.phase is not None for gate in space.gates]), float(space.stretch)
