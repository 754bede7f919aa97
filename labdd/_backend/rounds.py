"""Calling a backend, and refusing whatever it returns that is not a score for each sequence."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from labdd._backend.labels import in_batch_order
from labdd._backend.merit import BadScores, Batch, FigureOfMerit, Scores
from labdd._backend.outputs import refuse_if_ending
from labdd._base.arrays import Complexes
from labdd._base.errors import BackendError

_END = object()


def measure_round(
    merit: FigureOfMerit, batches: Sequence[Batch], tomography: bool = False
) -> Generator[tuple[Scores, Complexes | None], None, None]:
    """Each batch's scores as they come. With `tomography`, also χ of its only sequence."""
    method = "process_round" if tomography else "evaluate_round"
    name = f"{type(merit).__name__}.{method}"
    own = getattr(type(merit), method) is not getattr(FigureOfMerit, method)
    refuse_if_ending()
    copies = [replace(b, indices=b.indices.copy()) for b in batches]  # It may write to them.
    given = getattr(merit, method)(copies)
    advice = f"Give one for each of the round's {len(batches)} batches, in order."
    if not isinstance(given, Iterable):
        raise BackendError(f"{name} returned {type(given).__name__}, and not a list. {advice}")
    if isinstance(given, Sequence) and len(given) != len(batches):  # Whose is which?
        raise BackendError(f"{name} returned {len(given)} results. {advice}")
    results = iter(given)
    try:
        for count, batch in enumerate(batches):
            refuse_if_ending()
            if (result := next(results, _END)) is _END:
                raise BackendError(f"{name} ended after {count} results. {advice}")
            if tomography:
                chi = _checked_process(result, batch)
                yield Scores([1 - chi[0, 0].real]), chi
            else:
                yield _checked(result, batch, name if own else name.removesuffix("_round")), None
        if next(results, _END) is not _END:
            raise BackendError(f"{name} gave too many results. {advice}")
    finally:
        if isinstance(results, Generator):
            results.close()


def process_checked(merit: FigureOfMerit, batch: Batch) -> Complexes:
    """χ of a batch's only sequence."""
    return _checked_process(merit.process_matrix(batch), batch)


def evaluate_checked(merit: FigureOfMerit, batch: Batch) -> Scores:
    refuse_if_ending()
    scores = merit.evaluate(replace(batch, indices=batch.indices.copy()))
    return _checked(scores, batch, f"{type(merit).__name__}.evaluate")


def _checked_process(given: Any, batch: Batch) -> Complexes:
    chi = np.asarray(given, dtype=complex)
    if chi.shape != (1, 4, 4) or not np.isfinite(chi).all():
        raise BackendError(
            f"The process matrix of {batch.sequences[0]} is not finite, or has the shape "
            f"{chi.shape} where (1, 4, 4) is needed."
        )
    return chi.reshape(4, 4)


def _checked(scores: Any, batch: Batch, name: str) -> Scores:
    if not isinstance(scores, Scores):
        raise BackendError(f"{name} returned {type(scores).__name__}. Return labdd.Scores(values).")
    values, errors = (
        in_batch_order(array, labels, batch.space, batch.indices)
        for array, labels in zip((scores.values, scores.errors), scores._labels, strict=True)
    )
    for what, array in (("scores", values), ("errors", errors)):
        if array.shape != (len(batch),):
            raise BackendError(
                f"{name} returned {what} of shape {array.shape} for a batch of length "
                f"{len(batch)} that starts with {batch.space.format(batch.indices[0])}. "
                "Return one for each sequence."
            )
    reordered = values is not scores.values and not np.array_equal(values, scores.values, True)
    if reordered and scores._labels[1] is None and np.ptp(errors):
        raise BackendError(
            f"{name} returned scores labelled in another order than the batch, and errors "
            "with no labels, which could be in either order. Label them too."
        )
    good = np.isfinite(values) & np.isfinite(errors) & (errors >= 0)
    if not good.all():
        k = int(good.argmin())
        what = f"{values[k]} ± {errors[k]}"
        if np.isnan(values[k]):
            what = "no score (nan, not a number, or missing)"
        error = BadScores(
            f"{name} returned {what} for {batch.space.format(batch.indices[k])}. Scores must be "
            "finite (no NaN or infinity), and errors finite and not negative."
        )
        error.scores, error.good = Scores(values, errors), good
        raise error
    checked = Scores(values, errors)
    checked.details = scores.details
    return checked
