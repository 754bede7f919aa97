"""Tries a setup on the qubit, and names the likely cause when it does not work."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from labdd._arrays import Complexes, Floats
from labdd._errors import BackendError
from labdd._merit import Batch
from labdd._sequences.gates import named_gate
from labdd._study.values import format_time

from .._faults import Fault
from .._samples.render import UP, Renderer, Shot, Vector
from .calibration import Calibration, groups
from .experiment import Experiment, require_shots
from .tomography import SURVIVAL

_TURNS = np.arange(13) / 4  # The rotations that are tried, in units of π.
_GAINS = np.arange(0.05, 3.5, 0.002)
_REFUSE, _WARN = 0.15, 0.03
_GROUPS = 8
_SILENT, _CLEAR = 55, 300  # Noise alone passes the first χ² less than once in a million.
_PLUS_X: Vector = (1.0, 0.0, 0.0)
_LINES = (("I", "X", "amplitude"), ("Q", "Y", "amplitude_q"), ("Z", "Z", "amplitude_z"))


class Rotation(NamedTuple):
    """What a π pulse turns the qubit by, in units of π, and the range that the shots allow."""

    gain: float
    low: float
    high: float

    def off_by(self, share: float) -> bool:
        return self.low > 1 + share or self.high < 1 - share


def diagnose(experiment: Experiment, batch: Batch) -> list[str]:
    """The findings. Raises `BackendError` for a setup that would give wrong scores."""
    setup, limits = experiment.setup, experiment.limits
    shots = require_shots(batch)
    renderer = experiment.renderer(batch.space)
    busiest = np.full(batch.space.free, renderer.busiest)
    experiment.shots(batch, busiest, SURVIVAL)  # It refuses too high a duty cycle.

    with experiment.parking():
        sweeps, references = _responding(experiment, renderer)
        rotations = [
            _checked(experiment, line, sweeps[:, 13 * line : 13 * (line + 1)])
            for line in range(len(setup.channels))
        ]
        try:
            calibration = Calibration.fit(references, setup.discriminator)
        except Fault as fault:
            raise BackendError(str(fault)) from fault
        _require_single_shots(calibration, references, sweeps[:, [2, 6, 15, 19]])
        if len(rotations) == 3 and calibration.populations(sweeps[:, -1]).mean() > 0.5:
            raise BackendError(
                "X, Y and Z form a left-handed set, so the gates are not what they are called. "
                "I and Q are swapped, or one line is inverted: swap the cables, or negate "
                "amplitude_q or amplitude_z."
            )
        scatter = math.sqrt(references.var(axis=0).mean()) or 1e-300
        separation = abs(calibration.levels[1] - calibration.levels[0]) / scatter
        if separation * math.sqrt(0.75 * groups(1, shots) * shots) < 8:
            raise BackendError(
                f"The readout's contrast is too low to calibrate with {shots} shots. Raise "
                f"measure.shots to {math.ceil(22 / separation**2)} or more."
            )

    ground, excited = (_reading(level) for level in calibration.levels)
    findings = [
        f"The AWG holds {limits.steps} steps of {limits.min_samples} samples or more, and the "
        f"readout {experiment.acquisition.readout.capacity} shots.",
        f"The strongest pulse is {max(renderer.peaks):.3g} V, and a π/2 pulse lasts "
        f"{format_time(renderer.half / setup.sample_rate)}.",
        f"Readout: |0⟩ reads {ground} and |1⟩ reads {excited}"
        + (
            f", a contrast of {calibration.contrast:.1%}."
            if setup.discriminator == "threshold"
            else f", {separation:.3g} times a shot's scatter apart."
        ),
    ]
    for (line, _, key), rotation in zip(_LINES, rotations, strict=False):
        findings.append(f"The π pulse on {line} turns the qubit by {180 * rotation.gain:.0f}°.")
        if rotation.off_by(_WARN):
            experiment.acquisition.note("warning", f"{findings[-1]} Recalibrate {key}.")
    leak, error = calibration.leak
    if leak > 4 * error > 0:
        warning = f"{leak:.1%} of each shot leaks into the next. Use a longer reset_time."
        experiment.acquisition.note("warning", warning)
    return findings


def _probes(renderer: Renderer) -> list[Shot]:
    """A Rabi sweep on each line, never above the π amplitude. Z's lies between two π/2 pulses."""
    probes = []
    for _, name, _ in _LINES[: len(renderer.peaks)]:
        gate, state = named_gate(name), _PLUS_X if name == "Z" else UP
        for turn in _TURNS:
            angles = [math.pi] * int(turn) + [math.pi * (turn % 1)] * bool(turn % 1)
            pulses = [renderer.pulse(gate, angle) for angle in angles]
            probes.append(renderer.probe(*pulses, prepare=state, analyse=state))
        if name == "Z":  # A quarter turn takes +x to +y.
            quarter = renderer.pulse(gate, math.pi / 2)
            probes.append(renderer.probe(quarter, prepare=state, analyse=(0.0, 1.0, 0.0)))
    return probes


def _responding(experiment: Experiment, renderer: Renderer) -> tuple[Complexes, Complexes]:
    """The sweeps and calibration shots, with as many rounds as it takes to see the qubit."""
    probes = _probes(renderer)
    for rounds in (200, 4000):
        sweeps, references = experiment.readings(renderer, probes, len(probes), _GROUPS, rounds)
        if max(_response(sweeps[:, :13]), _response(sweeps[:, 13:26])) > _CLEAR:
            return sweeps, references
    if max(_response(sweeps[:, :13]), _response(sweeps[:, 13:26])) > _SILENT:
        return sweeps, references
    i, q = experiment.setup.channels[:2]
    raise BackendError(
        "The qubit does not respond: triggers arrive, but no pulse changes the readings. Check "
        f"the cables from AWG channels {i} and {q}, that the microwave source is on and resonant "
        "(mind the sign of intermediate_frequency), the amplitude, and the readout's signal cable."
    )


def _response(sweep: Complexes) -> float:
    """χ² against readings that do not depend on the pulse."""
    means, variance = sweep.mean(axis=0), sweep.var(axis=0).mean() / len(sweep)
    return float((np.abs(means - means.mean()) ** 2).sum() / max(variance, 1e-300))


def _checked(experiment: Experiment, line: int, sweep: Complexes) -> Rotation:
    name, _, key = _LINES[line]
    channel, volts = experiment.setup.channels[line], experiment.setup.amplitudes()[line]
    if _response(sweep) < _SILENT:
        raise BackendError(
            f"The qubit does not respond to pulses on {name}. Check the cable from AWG channel "
            f"{channel}, and {key}."
        )
    rotation = _fit(sweep)
    if rotation.off_by(_REFUSE):
        raise BackendError(
            f"The π pulse on {name} turns the qubit by {180 * rotation.gain:.0f}°, so the "
            f"amplitude is wrong. Try {key}: {1000 * volts / rotation.gain:.3g} mV "
            f"instead of {1000 * volts:g} mV."
        )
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
