"""Whether the qubit changed during a run, from the trains that were measured more than once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from labdd._base.arrays import Floats
from labdd._strategies.coherence.points import Readings, Repeats, Sample
from labdd._strategies.coherence.trains import FREE, HAHN

_BINS = 48  # A change is placed to one of so many parts of the run.
_SLACK = 0.04  # Of a decay's rate. So little spoils no result, and a calibration may mimic it.
_CHANCE = 2e-6  # For each span that is tried. A run tries about a thousand independent ones.


class Change(NamedTuple):
    """It came between the samples `when`. `stretches` lie wholly before, in or after it."""

    sureness: float
    what: str
    when: tuple[int, int]
    stretches: list[range]

    def in_words(self, samples: Sequence[Sample], kept: Readings, spent: int) -> str:
        shots = np.cumsum([0, *(sample.shots for sample in samples)])
        first, last = (float(f"{spent * shots[k] / shots[-1]:.3g}") for k in self.when)
        span = kept.stretch
        return (
            f"The qubit changed between shots {first:,.0f} and {last:,.0f}: {self.what}. "
            f"The results are from {'before' if span.stop <= self.when[0] else 'after'} that, "
            f"from evaluations {span.start + 1} to {span.stop} of {len(samples)} alone."
        )


def steady(samples: Sequence[Sample], readings: Readings) -> tuple[Readings, Change | None]:
    """The stretch with the most shots in which the qubit held still, and the clearest change."""
    first = change = find_change(readings)
    while change:
        stretch = max(change.stretches, key=lambda span: sum(samples[k].shots for k in span))
        change = find_change(readings := Readings(samples, stretch))
    return readings, first


def find_change(readings: Readings) -> Change | None:
    repeated = [one for one in readings.repeats if len(one.shots) > 1]
    groups = {"along z": [(one, one.along) for one in repeated]}
    for one in repeated:
        name = {FREE: "with no pulses", HAHN: "of the echo"}.get(one.train.name, "under pulses")
        groups.setdefault(name, []).append((one, one.across))
    found = (_change(name, own, readings) for name, own in groups.items() if own)
    return max(filter(None, found), key=lambda change: change.sureness, default=None)


def _change(name: str, trains: list[tuple[Repeats, Floats]], readings: Readings) -> Change | None:
    """For each span of the run, fits the share by which all these trains decayed faster in it."""
    places = np.sort(np.concatenate([one.places for one, _ in trains]))
    starts, freedom = places[:: len(places) // _BINS + 1], len(places) - len(trains) - 1
    weights, pulls = np.zeros((len(trains), len(starts) + 1)), np.zeros(len(starts) + 1)
    slopes, misfit = np.zeros(len(trains)), 0.0
    for k, (one, lengths) in enumerate(trains):
        own, mean = one.shots / readings.variance, np.average(lengths, weights=one.shots)
        if mean > 3 / np.sqrt(own.sum()):  # A dead train tells nothing.
            slopes[k] = mean * min(np.log(mean), -0.1)  # Of the length against log rate.
        bins = np.searchsorted(starts, one.places, "right")
        np.add.at(weights[k], bins, own)
        np.add.at(pulls, bins, slopes[k] * own * (lengths - mean))
        misfit += float(own @ (lengths - mean) ** 2)
    first, last = np.triu_indices(len(starts) + 1, 1)
    first, last = first[first > 0], last[first > 0]
    if freedom < 4 or not len(first):
        return None
    weights, pulls = weights.cumsum(axis=1), pulls.cumsum()
    inside = weights[:, last] - weights[:, first]
    information = slopes**2 @ (inside * (1 - inside / weights[:, -1:])) + 1e-9
    shares = (pulls[last] - pulls[first]) / information
    gains = shares**2 * information
    best = gains.argmax()
    scatter = max((misfit - gains[best]) / freedom, 1)
    sureness = (abs(shares[best]) - _SLACK) * np.sqrt(information[best] / scatter)
    if sureness < student.isf(_CHANCE, freedom):
        return None
    likely = gains > gains[best] - 9 * scatter  # Within three standard errors of the best span.
    if lasting := (likely & (last == len(starts))).any():  # The simpler story, where it will do.
        likely &= last == len(starts)
        best = np.where(likely, gains, 0).argmax()
    start, stop = readings.stretch.start, readings.stretch.stop
    edges = [*starts.tolist(), stop, stop]
    begins, ends = ((edges[k.min() - 1], edges[k.max() + 1]) for k in (first[likely], last[likely]))
    what = f"the decay {name} became {'faster' if shares[best] > 0 else 'slower'}"
    spans = (start, begins[0]), (begins[1], stop if lasting else ends[0]), (ends[1], stop)
    stretches = [range(*span) for span in spans]
    return Change(float(sureness), what + " for a while" * (not lasting), begins, stretches)
