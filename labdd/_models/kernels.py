"""The loops that numba compiles. Import this on first use, since numba is slow to load.

A rotation is a unit quaternion (w, x, y, z). A train's pulses are `starts[row]:starts[row + 1]`,
and `gap_of` numbers the gap after each. The innermost loops run over *cases*, the members of the
ensemble, so that the processor takes many at once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Array = Any
_F = TypeVar("_F", bound=Callable[..., Any])


def _compiled(function: _F) -> _F:
    options: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to, so it is compiled in every process.
        return cast(_F, numba.njit(**options)(function))


@_compiled
def _times(a: Array, b: Array) -> Array:
    """The rotation b, and then a."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@_compiled
def _turned(q: Array, cos: Array, sin: Array) -> Array:
    """The same rotation, with its axis moved around z."""
    return q[0], cos * q[1] - sin * q[2], sin * q[1] + cos * q[2], q[3]


@_compiled
def _pulse(table: Array, case: int, gain: Array) -> Array:
    """An X pulse that is too strong by `gain`. `table` holds a parabola for each component."""
    return (
        table[0, 0, case] + gain * (table[1, 0, case] + gain * table[2, 0, case]),
        table[0, 1, case] + gain * (table[1, 1, case] + gain * table[2, 1, case]),
        table[0, 2, case] + gain * (table[1, 2, case] + gain * table[2, 2, case]),
        table[0, 3, case] + gain * (table[1, 3, case] + gain * table[2, 3, case]),
    )


@_compiled
def _gap(table: Array, gap: int, case: int, field: Array) -> Array:
    reach = table[gap, 1, case]
    return table[gap, 0, case], reach * field.real, reach * field.imag, table[gap, 2, case]


@_compiled
def _polar(drive: Array) -> Array:
    size = np.sqrt(drive.real * drive.real + drive.imag * drive.imag)
    return size - np.float32(1), drive.real / size, drive.imag / size


@_compiled
def cycles(
    starts: Array, gap_of: Array, drives: Array, fields: Array, pulses: Array, gaps: Array
) -> Array:
    """Each train's cycle as a rotation, (4, rows, cases)."""
    rows, cases = len(starts) - 1, pulses.shape[2]
    found = np.empty((4, rows, cases), np.float32)
    w, x = np.empty(cases, np.float32), np.empty(cases, np.float32)
    y, z = np.empty(cases, np.float32), np.empty(cases, np.float32)
    for row in range(rows):
        for c in range(cases):
            w[c], x[c], y[c], z[c] = 1, 0, 0, 0
        for k in range(starts[row], starts[row + 1]):
            (gain, cos, sin), gap, field = _polar(drives[k]), gap_of[k], fields[k]
            for c in range(cases):
                after = _times(_turned(_pulse(pulses, c, gain), cos, sin), (w[c], x[c], y[c], z[c]))
                w[c], x[c], y[c], z[c] = _times(_gap(gaps, gap, c, field), after)
        for c in range(cases):
            found[0, row, c], found[1, row, c] = w[c], x[c]
            found[2, row, c], found[3, row, c] = y[c], z[c]
    return found


@_compiled
def half_angles(rotations: Array) -> Array:
    """The sines of the rotations' half angles, and those angles, from 0 to π/2.

    NumPy's arctangent is not vectorised on most processors, and would take a sixth of a fit's time.
    """
    flat = rotations.reshape(4, -1)
    w, x, y, z = flat[0], flat[1], flat[2], flat[3]
    sines, angles, one = np.empty_like(w), np.empty_like(w), np.float32(1)
    for k in range(len(w)):
        square = x[k] * x[k] + y[k] * y[k] + z[k] * z[k]
        sines[k] = np.sqrt(square)
        # Halved three times, the angle is so small that five terms of the series give every digit.
        t = sines[k] / (abs(w[k]) + np.sqrt(square + w[k] * w[k]))
        t /= one + np.sqrt(one + t * t)
        t /= one + np.sqrt(one + t * t)
        u = t * t
        angles[k] = 8 * t * (1 - u * (1 / 3 - u * (1 / 5 - u * (1 / 7 - u * (1 / 9)))))
    return sines.reshape(rotations.shape[1:]), angles.reshape(rotations.shape[1:])


@_compiled
def slopes(
    starts: Array,
    gap_of: Array,
    drives: Array,
    fields: Array,
    pulses: Array,
    gaps: Array,
    waits: Array,
    axes: Array,
) -> Array:
    """How the cycles' half angles move with each pulse's drive, each gap's field, the table,
    and the detuning in the gaps, whose lengths times π/4 are `waits`.

    A small extra rotation adds its component along the cycle's axis, as that axis stands at that
    moment. So one pass carries `axes` (3, rows, cases) through the cycle. Their lengths weigh
    the cases.
    """
    rows, cases, zero = len(starts) - 1, pulses.shape[2], np.float32(0)
    by_drive, by_field = np.empty(len(drives), np.complex64), np.empty(len(drives), np.complex64)
    by_table, by_detuning = np.empty((rows, 4, cases), np.float32), np.empty_like(axes[0])
    waited = np.empty(cases, np.float32)
    x, y, z = np.empty(cases, np.float32), np.empty(cases, np.float32), np.empty(cases, np.float32)
    tw, tx = np.empty(cases, np.float32), np.empty(cases, np.float32)
    ty, tz = np.empty(cases, np.float32), np.empty(cases, np.float32)
    for row in range(rows):
        for c in range(cases):
            x[c], y[c], z[c] = axes[0, row, c], axes[1, row, c], axes[2, row, c]
            tw[c], tx[c], ty[c], tz[c], waited[c] = 0, 0, 0, 0, 0
        for k in range(starts[row], starts[row + 1]):
            (gain, cos, sin), gap, field = _polar(drives[k]), gap_of[k], fields[k]
            stronger = later = along_x = along_y = zero
            wait = waits[gap]
            for c in range(cases):
                q = _pulse(pulses, c, gain)
                t = _times(q, _turned((zero, x[c], y[c], z[c]), cos, -sin))
                tw[c], tx[c], ty[c], tz[c] = tw[c] + t[0], tx[c] + t[1], ty[c] + t[2], tz[c] + t[3]
                stronger += t[0] * (pulses[1, 0, c] + (gain + gain) * pulses[2, 0, c])
                stronger += t[1] * (pulses[1, 1, c] + (gain + gain) * pulses[2, 1, c])
                stronger += t[2] * pulses[1, 2, c] + t[3] * pulses[1, 3, c]
                later += t[2] * q[1] - t[1] * q[2]
                _, x[c], y[c], z[c] = _turned(_times(t, (q[0], -q[1], -q[2], -q[3])), cos, sin)
            # As one loop with the pulse's, this is not vectorised, and takes eight times as long.
            for c in range(cases):
                q, before = _gap(gaps, gap, c, field), z[c]
                t = _times(q, (zero, x[c], y[c], before))
                along_x += t[1] * gaps[gap, 1, c]
                along_y += t[2] * gaps[gap, 1, c]
                _, x[c], y[c], z[c] = _times(t, (q[0], -q[1], -q[2], -q[3]))
                waited[c] += (before + z[c]) * wait
            by_drive[k] = complex(stronger, later / (1 + gain)) * complex(cos, sin)
            by_field[k] = complex(along_x, along_y)
        for c in range(cases):
            by_table[row, 0, c], by_table[row, 1, c] = tw[c], tx[c]
            by_table[row, 2, c], by_table[row, 3, c] = ty[c], tz[c]
            by_detuning[row, c] = waited[c]
    return by_drive, by_field, by_table, by_detuning


@_compiled
def patterns(starts: Array, phases: Array, steps: Array, adjacent: Array, fading: Array) -> Array:
    """What each of `DRIVE_TERMS` multiplies in each pulse, but for the tails.

    `steps` is the time to the next pulse, `adjacent` says that no idle slot lies before it, and
    `fading` is what that time leaves of a fading memory.
    """
    found = np.empty((11, len(phases)), np.complex64)
    for row in range(len(starts) - 1):
        first, end = starts[row], starts[row + 1]
        cycle, before, older = 0.0, end - 1, end - 2
        for k in range(first, end):
            cycle += steps[k]
        for k in range(first, end):
            u = phases[k]
            found[0, k] = 1  # The carrier's leak.
            found[1, k] = 1j * u.imag  # The Q line.
            found[2, k] = u.real * u.real  # What X and −X share, so that they are not opposite.
            found[3, k] = u.imag * u.imag
            found[4, k] = (np.conj(u * u * u) - u) / 2  # Nothing at multiples of 90°.
            found[5, k] = phases[before] * adjacent[before]
            found[6, k] = phases[before] * (1 - adjacent[before])
            found[7, k] = phases[before] * fading[before]
            found[8, k] = phases[older]
            found[9, k] = u * fading[before]  # Droop just after a pulse.
            found[10, k] = u * ((end - first) / cycle)  # Droop with the duty cycle.
            before, older = k, before
    return found


@_compiled
def remembered(starts: Array, inputs: Array, decays: Array) -> Array:
    """Just before each pulse, what is left of all earlier `inputs`, in a train that repeats."""
    found = np.empty_like(inputs)
    for row in range(len(starts) - 1):
        left, kept = inputs[0] * 0, 1.0
        for k in range(starts[row], starts[row + 1]):
            left, kept = (left + inputs[k]) * decays[k], kept * decays[k]
        left /= 1 - kept
        for k in range(starts[row], starts[row + 1]):
            found[k] = left
            left = (left + inputs[k]) * decays[k]
    return found


@_compiled
def summed(starts: Array, pulls: Array, patterns: Array) -> Array:
    """For each row and pattern, the sum over its pulses of pull × the pattern's conjugate."""
    found = np.zeros((len(starts) - 1, len(patterns)), np.complex64)
    for term in range(len(patterns)):
        for row in range(len(starts) - 1):
            total = np.complex64(0)
            for k in range(starts[row], starts[row + 1]):
                total += pulls[k] * np.conj(patterns[term, k])
            found[row, term] = total
    return found


@_compiled
def filtered(
    starts: Array, steps: Array, leads: Array, repeats: Array, frequencies: Array, grain: float
) -> Array:
    """Each train's filter function, (rows, frequencies), for pulses that take no time.

    A peak that is narrower than `grain`, the frequencies' relative step, is widened to it.
    """
    found = np.empty((len(leads), len(frequencies)))
    for row in range(len(leads)):
        first, end, count = starts[row], starts[row + 1], repeats[row]
        if (
            steps[first:end].min() == steps[first:end].max()
        ):  # Two pulses make an even train's cycle.
            end, count = first + 2, count * (end - first) / 2
        for f in range(len(frequencies)):
            rate, time, sign, cycle = 2 * np.pi * frequencies[f], leads[row], 2.0, 0j
            for k in range(first, end):
                cycle += sign * np.exp(1j * rate * time)
                time, sign = time + steps[k], -sign
            phase = rate * (time - leads[row])
            cycle += np.exp(1j * phase) - 1
            if count * phase * grain < 2:
                comb = (np.sin(count * phase / 2) / (np.sin(phase / 2) + 1e-30)) ** 2
            else:
                left = np.exp(-phase * grain / 2)
                comb = count * (1 - left**2) / (1 - 2 * left * np.cos(phase) + left**2)
            found[row, f] = (cycle.real**2 + cycle.imag**2) / rate**2 * comb
    return found
