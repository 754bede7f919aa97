"""Measurements on a rig: shots in, calibrated populations out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from labdd._arrays import Complexes, Floats, Integers
from labdd._errors import BackendError, InputError
from labdd._merit import Batch, Scores
from labdd._sequences.space import SequenceSpace
from labdd._study.settings import SettingError

from .._faults import retrying
from .._samples.acquisition import Acquisition
from .._samples.render import Renderer, Shot
from .._samples.setup import Setup
from . import tomography
from .calibration import GROUP, Calibration, groups

PART = 64
"""The most sequences that share one calibration."""
_SIX = len(tomography.SURVIVAL)


def shot_cost(sequences: int, shots: int) -> int:
    sizes = (min(PART, sequences - start) for start in range(0, sequences, PART))
    return shots * sum(_SIX * size + len(GROUP) * groups(size, shots) for size in sizes)


class Experiment:
    """One setup, on instruments whose limits have been read."""

    def __init__(self, acquisition: Acquisition, setup: Setup) -> None:
        self.acquisition, self.setup = acquisition, setup
        self.limits = limits = acquisition.attempt(acquisition.player.limits, setup)
        self.renderer: Callable[[SequenceSpace], Renderer] = lru_cache(16)(
            lambda space: Renderer(setup, limits, space)
        )
        self.taken = 0
        """The shots so far."""

    def infidelity(self, batch: Batch) -> Scores:
        parts = [tomography.infidelity(*part) for part in self._measure(batch, tomography.SURVIVAL)]
        values = np.concatenate([[], *(part.values for part in parts)])
        return Scores(values, np.concatenate([[], *(part.errors for part in parts)]))

    def process_matrix(self, batch: Batch) -> Complexes:
        parts = [tomography.chi(part) for part, _ in self._measure(batch, tomography.PROCESS)]
        return np.concatenate([np.empty((0, 4, 4)), *parts])

    def shots(self, batch: Batch, row: Integers, settings: tomography.Settings) -> list[Shot]:
        """One sequence's shot for each setting."""
        if not batch.space.mirror:
            leftover = self.setup.timing().leftover(batch.space, row[None], batch.cycles)
            settings = tomography.undoing(leftover[0], settings)
        return self.renderer(batch.space).shots(row, batch.cycles, settings)

    def readings(
        self, renderer: Renderer, shots: Iterable[Shot], count: int, group_count: int, rounds: int
    ) -> tuple[Complexes, Complexes]:
        """The readings of `count` shots, (rounds, count), and of calibration groups among them."""
        before = np.bincount(np.arange(group_count) * count // group_count, minlength=count)
        group = [(renderer.ground, renderer.excited)[state] for state in GROUP]

        def interleaved() -> Iterator[Shot]:
            for shot, calibrations in zip(shots, before, strict=True):
                yield from group * calibrations
                yield shot

        with self.parking():
            readings = self.acquisition.take(renderer, interleaved(), rounds)
        self.taken += readings.size
        own = np.arange(count) + len(GROUP) * np.cumsum(before)
        return readings[:, own], np.delete(readings, own, axis=1).reshape(-1, len(GROUP))

    @contextmanager
    def parking(self) -> Iterator[None]:
        """Park the outputs if anything goes wrong."""
        try:
            yield
        except BaseException as error:
            try:
                self.acquisition.park()
            except BackendError as failure:
                if not isinstance(error, BackendError):
                    raise
                raise BackendError(f"{error} {failure}") from error
            raise

    def _measure(
        self, batch: Batch, settings: tomography.Settings
    ) -> Iterator[tuple[Floats, Calibration]]:
        """For each part, the populations of |1⟩, (shots, sequences, settings)."""
        shots = require_shots(batch)
        renderer = self.renderer(batch.space)
        for start in range(0, len(batch), PART):
            rows = batch.indices[start : start + PART]

            def measure(rows: Integers = rows) -> tuple[Floats, Calibration]:
                played = (shot for row in rows for shot in self.shots(batch, row, settings))
                group_count = groups(len(rows), shots) * len(settings) // _SIX
                data, references = self.readings(
                    renderer, played, len(rows) * len(settings), group_count, shots
                )
                fit = Calibration.fit(references, self.setup.discriminator)
                return fit.populations(data).reshape(shots, len(rows), -1), fit

            with self.parking():
                retries, note = min(self.setup.retries, 3), self.acquisition.note
                part = retrying(measure, retries, note, lambda: None)
            yield part


def require_shots(batch: Batch) -> int:
    if batch.shots is None:
        raise SettingError(
            "measure.shots", "is missing, but a rig has no exact score. Add measure: {shots: 100}."
        )
    if batch.shots < 1 or batch.cycles < 1:
        raise InputError(f"{batch.shots} shots of {batch.cycles} cycles: use 1 or more of each.")
    return batch.shots
