"""The faults that a diagnosis names: how to read each off a fitted qubit, and how to mend it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats
from labdd._models import losses
from labdd._models.losses import LOSSES
from labdd._models.qubit import Qubit
from labdd._models.terms import DRIVE_TERMS, PLACES, TERMS, drive_values, value_of
from labdd._models.trains import Trains


class Kind(NamedTuple):
    name: str
    unit: str
    read: Callable[[Qubit], float]
    mended: Callable[[Qubit], Qubit]
    signed: bool = False
    """Its value has a sign, and is not just a size."""


def mimicked(kind: Kind, qubit: Qubit) -> float:
    """How much of this fault an unknown one can pass for, if it is as large as a whole pulse."""
    always_on = {"carrier_leak": 0.03, "tail": 0.1}  # They act in the gaps, which are far longer.
    if kind.name in ("incoherent_loss", "resonance"):
        return 0.0
    return {"degrees": math.degrees(1), "Hz": 0.5 / qubit.width}.get(
        kind.unit, always_on.get(kind.name, 1.0)
    )


def kinds(measured: Trains, family: Trains) -> list[Kind]:
    """A fault that depends on the sequence is given as in the `measured` ones, or the `family`."""

    def in_pulses(name: str) -> Kind:
        return Kind(name, "", partial(_in_pulses, name, measured), partial(_without, name))

    return [
        Kind("amplitude", "", _amplitude, _right_amplitude, signed=True),
        Kind("iq_gain", "", lambda q: abs(_y_over_x(q)) - 1, _right_gain, signed=True),
        Kind("iq_angle", "degrees", _angle, _right_angle, signed=True),
        Kind("minus_x_path", "", partial(_unopposed, "x_paths"), partial(_opposed, "x_paths")),
        Kind("minus_y_path", "", partial(_unopposed, "y_paths"), partial(_opposed, "y_paths")),
        *(
            Kind(name, "", partial(_size, name), partial(_without, name))
            for name in ("carrier_leak", "drive_spread", "pulse_shape", "oblique_phases")
        ),
        *map(in_pulses, ("pulse_memory", "droop", "tail")),
        Kind("detuning", "Hz", partial(_of_line, 0), partial(_line_without, 0), signed=True),
        Kind("hyperfine", "Hz", partial(_of_line, 1), partial(_line_without, 1)),
        Kind("line_width", "Hz", partial(_of_line, 2), partial(_line_without, 2)),
        Kind("incoherent_loss", "", partial(_loss, family), partial(_rates_only, False)),
        Kind("resonance", "Hz", _resonance, partial(_rates_only, True)),
    ]


def _term(qubit: Qubit, name: str) -> complex:
    return complex(value_of(qubit.values, name))


def _with(qubit: Qubit, **terms: complex) -> Qubit:
    values = qubit.values.copy()
    for name, value in terms.items():
        values[PLACES[name]] = [value.real, value.imag][: len(values[PLACES[name]])]
    return replace(qubit, values=values)


def _without(fault: str, qubit: Qubit) -> Qubit:
    return _with(qubit, **{term.name: 0j for term in TERMS if term.fault == fault})


def _size(fault: str, qubit: Qubit) -> float:
    return float(np.linalg.norm(qubit.values - _without(fault, qubit).values))


def _in_pulses(fault: str, trains: Trains, qubit: Qubit) -> float:
    """The rms of what it adds to a pulse's drive."""
    own = [k for k, term in enumerate(DRIVE_TERMS) if term.fault == fault]
    added = drive_values(qubit.values)[own] @ trains.patterns[0][own, ::7]  # A sample is enough.
    return float(np.sqrt(np.mean(np.abs(added) ** 2)))


def _x_drive(qubit: Qubit) -> complex:
    return 1 + _term(qubit, "x_paths")


def _amplitude(qubit: Qubit) -> float:
    return (1 + _term(qubit, "amplitude").real) * abs(_x_drive(qubit)) - 1


def _right_amplitude(qubit: Qubit) -> Qubit:
    return _with(qubit, amplitude=1 / abs(_x_drive(qubit)) - 1)


def _y_over_x(qubit: Qubit) -> complex:
    """1 for a Y pulse that is the X pulse turned by 90°."""
    return (1 + _term(qubit, "q_line") - 1j * _term(qubit, "y_paths")) / _x_drive(qubit)


def _with_y(qubit: Qubit, over_x: complex) -> Qubit:
    return _with(qubit, q_line=over_x * _x_drive(qubit) - 1 + 1j * _term(qubit, "y_paths"))


def _angle(qubit: Qubit) -> float:
    return math.degrees(cmath.phase(_y_over_x(qubit)))


def _right_gain(qubit: Qubit) -> Qubit:
    return _with_y(qubit, _y_over_x(qubit) / abs(_y_over_x(qubit)))


def _right_angle(qubit: Qubit) -> Qubit:
    return _with_y(qubit, abs(_y_over_x(qubit)))


def _unopposed(paths: str, qubit: Qubit) -> float:
    return 2 * abs(_term(qubit, paths))


def _opposed(paths: str, qubit: Qubit) -> Qubit:
    """With the minus path the opposite of the plus path, and X and Y as they were."""
    mended = _with_y(_with(qubit, **{paths: 0j}), _y_over_x(qubit))
    return _with(mended, amplitude=(1 + _amplitude(qubit)) / abs(_x_drive(mended)) - 1)


def _of_line(part: int, qubit: Qubit) -> float:
    return qubit.line.shape[part] / (2 * qubit.width)


def _line_without(part: int, qubit: Qubit) -> Qubit:
    return replace(qubit, line=qubit.line.without(part))


def _rates_only(broad: bool, qubit: Qubit) -> Qubit:
    """With only the broad losses, or only the bands."""
    return replace(
        qubit, rates=qubit.rates * ((np.arange(len(qubit.rates)) < len(LOSSES)) == broad)
    )


def loss_scores(trains: Trains, qubit: Qubit) -> Floats:
    """What perfect pulses would score."""
    return losses.score(np.zeros(len(trains)), losses.exposures(trains, qubit.bands), qubit.rates)


def _loss(family: Trains, qubit: Qubit) -> float:
    return float(loss_scores(family, _rates_only(True, qubit))[0])


def _resonance(qubit: Qubit) -> float:
    """The frequency of the strongest band."""
    rates = qubit.rates[len(LOSSES) :]
    return qubit.bands[rates.argmax()].frequency / qubit.width if rates.any() else 0.0
