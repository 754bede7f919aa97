"""Tries a setup on the qubit, and names the likely cause when it does not work."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labdd._backend.merit import Batch
from labdd._base.arrays import Complexes, Floats
from labdd._base.errors import BackendError
from labdd._sequences.gates import named_gate
from labdd._sequences.timing import Timing

from .._faults import Fault, Note
from .calibration import FEWEST, GROUP, UNKNOWN, Calibration, Discriminator
from .plan import Plan, require_shots
from .shots import Cycle, Shot, Turn, Vector, analysing, preparing

Take = Callable[[Plan, int], Complexes]
_TURNS = np.arange(13) / 4  # The rotations that are tried, in units of π.
_GAINS = np.arange(0.05, 3.5, 0.002)
_REFUSE, _WARN = 0.15, 0.03
_GROUPS = 8
_QUICK, _PATIENT = 200, 4000  # The repeats of a first try, and of one for a faint signal.
_APART = 8  # The standard errors between a calibration's two levels.
_SILENT, _CLEAR = 55, 300  # Noise alone passes the first χ² less than once in a million.


class Line(NamedTuple):
    """A line that drives the qubit about `gate`'s axis. `key` sets its π pulse's `amplitude`."""

    name: str
    gate: str
    key: str
    source: str
    amplitude: float | None = None
    unit: str = ""


class Rotation(NamedTuple):
    """What a π pulse turns the qubit by, in units of π, and the range that the shots allow."""

    gain: float
    low: float
    high: float

    def on(self, line: Line) -> str:
        return f"The π pulse on {line.name} turns the qubit by {180 * self.gain:.0f}°"

    def off_by(self, share: float) -> bool:
        return self.low > 1 + share or self.high < 1 - share


def diagnose(
    batch: Batch,
    timing: Timing,
    lines: Sequence[Line],
    discriminator: Discriminator,
    take: Take,
    note: Note,
) -> tuple[list[str], int]:
    """The findings, and the groups that a calibration needs at this contrast.

    Raises `BackendError` for a setup that would give wrong scores.
    """
    shots = require_shots(batch)
    plan = Plan(_probes(Cycle(batch.space, timing.slot_of(batch.space)), lines), _GROUPS)
    sweeps, references = _responding(take, plan, lines)
    rotations = [_checked(line, sweeps[:, 13 * k : 13 * (k + 1)]) for k, line in enumerate(lines)]
    try:
        calibration = Calibration.fit(references, discriminator)
    except Fault as fault:
        raise BackendError(str(fault)) from fault
    _require_single_shots(calibration, references, sweeps[:, [2, 6, 15, 19]])
    if len(lines) == 3 and calibration.populations(sweeps[:, -1]).mean() > 0.5:
        raise BackendError(
            "X, Y and Z form a left-handed set, so the gates are not what they are called. "
            "I and Q are swapped, or one line is inverted: swap the cables, or negate "
            "amplitude_q or amplitude_z."
        )
    scatter = math.sqrt(references.var(axis=0).mean()) or 1e-300
    separation = abs(calibration.levels[1] - calibration.levels[0]) / scatter
    needed = math.ceil(_APART**2 / (0.75 * separation**2))
    if max(4 * shots, UNKNOWN) < needed:
        raise BackendError(
            f"The readout's contrast is too low to calibrate with {shots} shots. Raise "
            f"measure.shots to {math.ceil(22 / separation**2)} or more."
        )

    ground, excited = (_reading(level) for level in calibration.levels)
    findings = [
        f"Readout: |0⟩ reads {ground} and |1⟩ reads {excited}"
        + (
            f", a contrast of {calibration.contrast:.1%}."
            if discriminator == "threshold"
            else f", {separation:.3g} times a shot's scatter apart."
        ),
    ]
    for line, rotation in zip(lines, rotations, strict=True):
        findings.append(f"{rotation.on(line)}.")
        if rotation.off_by(_WARN):
            note("warning", f"{findings[-1]} Recalibrate {line.key}.")
    leak, error = calibration.leak
    if leak > 4 * error > 0:
        note("warning", f"{leak:.1%} of each shot leaks into the next. Use a longer reset_time.")
    if needed > FEWEST:
        findings.append(
            f"At this contrast a batch needs {4 * needed} calibration shots. One with few shots "
            f"takes up to {4 * (needed - FEWEST)} more than the run counts."
        )
    return findings, max(needed, FEWEST)


def least_shots() -> int:
    """What `diagnose` takes on two lines, if the qubit responds clearly."""
    return _QUICK * (2 * len(_TURNS) + len(GROUP) * _GROUPS)


def _probes(empty: Cycle, lines: Sequence[Line]) -> list[Shot]:
    """A Rabi sweep on each line, never above the π amplitude. Z's lies between two π/2 pulses."""
    probes = []
    for line in lines:
        gate = named_gate(line.gate)
        state: Vector = (1.0, 0.0, 0.0) if gate.along_z else (0.0, 0.0, 1.0)
        first, last = preparing(state), analysing(state)
        for turn in _TURNS.tolist():
            angles = [180.0] * int(turn) + [180 * (turn % 1)] * bool(turn % 1)
            probes.append(Shot((*first, *(Turn(gate, a) for a in angles)), empty, after=last))
        if gate.along_z:  # A quarter turn takes +x to +y.
            probes.append(Shot((*first, Turn(gate, 90.0)), empty, after=analysing((0.0, 1.0, 0.0))))
    return probes


def _responding(take: Take, plan: Plan, lines: Sequence[Line]) -> tuple[Complexes, Complexes]:
    """The sweeps and calibration shots, with as many repeats as it takes to see the qubit."""
    for repeats, enough in ((_QUICK, _CLEAR), (_PATIENT, _SILENT)):
        sweeps, references = plan.split(take(plan, repeats))
        if max(_response(sweeps[:, :13]), _response(sweeps[:, 13:26])) > enough:
            return sweeps, references
    sources = " and ".join(dict.fromkeys(line.source for line in lines[:2]))
    raise BackendError(
        "The qubit does not respond: triggers arrive, but no pulse changes the readings. Check "
        f"the cables from {sources}, that the microwave source is on and resonant (mind the sign "
        "of the intermediate frequency), the amplitude, and the readout's signal cable."
    )


def _response(sweep: Complexes) -> float:
    """χ² against readings that do not depend on the pulse."""
    means, variance = sweep.mean(axis=0), sweep.var(axis=0).mean() / len(sweep)
    return float((np.abs(means - means.mean()) ** 2).sum() / max(variance, 1e-300))


def _checked(line: Line, sweep: Complexes) -> Rotation:
    if _response(sweep) < _SILENT:
        raise BackendError(
            f"The qubit does not respond to pulses on {line.name}. Check the cable from "
            f"{line.source}, and {line.key}."
        )
    rotation = _fit(sweep)
    if rotation.off_by(_REFUSE):
        remedy = f"Divide {line.key} by {rotation.gain:.3g}"
        if now := line.amplitude:
            better = f"{now / rotation.gain:.3g}{line.unit}"
            remedy = f"Try {line.key}: {better} instead of {now:g}{line.unit}"
        raise BackendError(f"{rotation.on(line)}, so the amplitude is wrong. {remedy}.")
    return rotation


def _fit(sweep: Complexes) -> Rotation:
    """Fit a + b · cos(gain · angle), which needs no calibration of the readout."""
    means = sweep.mean(axis=0) - sweep.mean()
    curves: Floats = np.cos(np.pi * np.outer(_GAINS, _TURNS))
    curves -= curves.mean(axis=1, keepdims=True)
    misfit = (np.abs(means) ** 2).sum() - np.abs(curves @ means) ** 2 / (curves**2).sum(axis=1)
    variance = max(sweep.var(axis=0).mean() / len(sweep), misfit.min() / (len(_TURNS) - 3))
    allowed = _GAINS[misfit <= misfit.min() + 16 * variance]
    return Rotation(float(_GAINS[misfit.argmin()]), float(allowed[0]), float(allowed[-1]))


def _require_single_shots(fit: Calibration, references: Complexes, halfway: Complexes) -> None:
    """A threshold is only right if a superposition reads as |0⟩ or |1⟩, never in between."""
    if fit.discriminator != "threshold":
        return
    spread = abs(fit.levels[1] - fit.levels[0]) ** 2 / 4
    noise = references.var(axis=0)[[1, 3]].mean()
    if noise < 2 * spread and halfway.var(axis=0).mean() < noise + spread / 3:
        raise BackendError(
            "After a π/2 pulse the readings lie between the two levels, as an ensemble's do, so "
            "a threshold would distort the scores. Use discriminator: average."
        )


def _reading(level: complex) -> str:
    return f"{level:.3g}".strip("()") if level.imag else f"{level.real:.3g}"
