"""From the points so far to the times, the spectrum and the advice that are reported."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from labdd._record.findings import Findings, Lifetime
from labdd._sequences.timing import Timing
from labdd._strategies.coherence.decay import LEVEL, Curve, Decay, decay
from labdd._strategies.coherence.points import Point, across
from labdd._strategies.coherence.schedule import Schedule
from labdd._strategies.coherence.series import Series
from labdd._strategies.coherence.spectrum import spectrum
from labdd._strategies.coherence.trains import HAHN, ROBUST

_WORTH_SEARCHING = 0.85  # What is left of the Bloch vector at a process infidelity near 0.1.
_TURNED = 0.5  # Radians.
_UNEVEN = 0.07  # Of the mean length.


def findings(schedule: Schedule, points: Sequence[Point], timing: Timing) -> Findings:
    t1, decays = schedule.t1, {series: decay(series.curve(points)) for series in schedule.all}
    if driven := _outlasted(t1.curve(points), points):
        decays[t1] = Decay(note="z lasts longer under pulses: a stray drive, and not relaxation")
    elif driven := any(not p.train.pulses and _tilted(p) for p in points):
        decays[t1] = Decay(note="z turns with no pulses: a stray drive, and not relaxation")
    rows = {series: _lifetime(series, points, found) for series, found in decays.items()}
    robust = [point for point in points if point.train.name in (HAHN, *ROBUST)]
    relaxation = _rate(decays[t1], t1.curve(points))
    return Findings(
        rows[t1],
        [rows[series] for series in (schedule.free, schedule.hahn, *schedule.ladder)],
        [rows[series] for series in schedule.repeated],
        spectrum(robust, schedule.tones.spacings, timing, relaxation, driven),
        _storage_time({series: decays[series] for series in schedule.all[2:]}, points),
    )


def _rate(relaxing: Decay, curve: Curve) -> float:
    """1 / T1, which the longest wait gives even if T1 is out of reach."""
    if relaxing.near:
        return 1 / relaxing.near.time
    if len(curve.times) and curve.values.min() > LEVEL:
        return max(float(-np.log(curve.values[-1]) / curve.times[-1]), 0)
    return 0.0


def _outlasted(waits: Curve, points: Sequence[Point]) -> bool:
    """No pulses undo relaxation."""
    time = waits.times[waits.values + 4 * waits.errors < 0.45].min(initial=np.inf)
    late = (point for point in points if point.train.duration > time and point.train.pulses > 1)
    return any(point.along - 4 * point.along_error > 0.5 for point in late)


def _lifetime(series: Series, points: Sequence[Point], found: Decay) -> Lifetime:
    curve, own, note = series.curve(points), series.points(points), found.note
    table = np.transpose([curve.times, curve.unblurred, curve.errors]).tolist()
    slot = own[0].train.spacing if own and series.pulses is None else None
    if series.read is across:
        note = "; ".join(filter(None, (note, *_caveats(own))))
    if found.near is None:
        return Lifetime(series.name, series.pulses, slot, note=note, points=table)
    fit, time = found.whole or found.near, found.near.time
    span = (curve.times[0], curve.times[-1]) if found.whole else (fit.when(0.7), fit.when(0.15))
    times = np.geomspace(max(span[0], time / 30), min(span[1], 30 * time), 60)
    return Lifetime(
        *(series.name, series.pulses, slot, time, found.near.error),
        exponent=found.whole and found.whole.exponent,
        note=note,
        points=table,
        fit=np.transpose([times, fit(times)]).tolist(),
    )


def _tilted(point: Point) -> bool:
    left = min(point.across, point.along)
    return left > 0.2 and point.tilt > _TURNED / 2 + 4 * point.blur / left


def _caveats(points: Sequence[Point]) -> Iterator[str]:
    """What pulse errors do that one length does not show."""
    alive = [p for p in points if p.train.pulses and p.across > max(0.3, 5 * p.across_error)]
    if any(abs(point.turn) > _TURNED + 4 * point.blur / point.across for point in alive):
        yield "the state also turns about z, which T2 ignores"
    if any(map(_tilted, alive)):
        yield "pulse errors also turn the state out of the equator, which T2 ignores"
    uneven = sum((point.uneven / point.blur) ** 2 - 2 for point in alive)  # Noise alone gives 2.
    whole = sum((point.across / point.blur) ** 2 for point in alive)
    if uneven > _UNEVEN**2 * whole + 12 * len(alive) ** 0.5:
        yield "one axis outlasts the other, and this is their mean"


def _storage_time(decays: dict[Series, Decay], points: Sequence[Point]) -> float | None:
    """Where the best pulses have lost enough to measure, and not so much that all look alike."""
    times = []
    for series, found in decays.items():
        curve = series.curve(points)
        kept = curve.times[curve.unblurred - 2 * curve.errors > _WORTH_SEARCHING - 0.1]
        if len(kept) and series.rough(points):
            fit = found.whole
            fitted = fit and fit.amplitude > 0.9 and fit.when(_WORTH_SEARCHING / fit.amplitude)
            times.append(min(fitted or kept[-1], 2 * kept[-1]))
    return float(f"{max(times):.2g}") if times else None
