"""Ready-made qubits: three typical ones, and four kinds of bench that a seed draws."""

from __future__ import annotations

import math
from collections.abc import Callable
from random import Random
from typing import Any, Literal

Preset = Literal[
    "transmon",
    "nv_centre",
    "silicon_dot",
    "flawed_mixer",
    "switched_paths",
    "broad_ensemble",
    "carbons",
]
_Draw = Callable[[float, float], float]

# docs/simulators.md says which of these figures were measured, and which are assumed.
_QUBITS: dict[str, dict[str, Any]] = {
    "transmon": {
        "slot": 100e-9,
        "width": 24e-9,
        "t1": 145e-6,
        "t2": 150e-6,
        "t2_star": 50e-6,
        "flicker": 2e3,
        "detuning": 10e3,
        "drift": 2e3,
        "flip_error": 0.005,
        "readout_error": (0.004, 0.012),
    },
    "nv_centre": {
        "slot": 200e-9,
        "width": 20e-9,
        "t1": 5e-3,
        "t2": 2e-3,
        "t2_star": 2e-6,
        "flicker": 830.0,
        "hyperfine": 2.16e6,
        "drift": 20e3,
        "flip_error": 0.02,
        "readout_error": (0.41, 0.41),
    },
    "silicon_dot": {
        "slot": 10e-6,
        "width": 1.6e-6,
        "t1": 1.0,
        "t2": 28e-3,
        "t2_star": 120e-6,
        "flicker": 220.0,
        "flicker_band": (10.0, 10e6),
        "drift": 1e3,
        "flip_error": 0.02,
        "readout_error": (0.03, 0.07),
    },
}
_BENCH: dict[str, Any] = {
    "slot": 200e-9,
    "width": 40e-9,
    "z": "none",
    "readout_error": (0.02, 0.02),
    "pulse_error": 1e-5,
    "wander": 30e3,
    "wander_time": 5e-6,
}


def preset_keys(name: str | None, seed: int) -> dict[str, Any]:
    """The keys that a preset fills in, those of its pulses included. None for an unknown one."""
    if name not in _BENCHES:
        return _QUBITS.get(name or "", {})
    # Python keeps this stream the same in every version, so that stored runs resume.
    stream = Random(f"{name} {seed}")

    def draw(low: float, high: float) -> float:
        return float(f"{low + (high - low) * stream.random():.3g}")

    return _BENCH | _BENCHES[name](draw)


def _flawed_mixer(draw: _Draw) -> dict[str, Any]:
    return {
        "hyperfine": 2.16e6,
        "t2_star": 1.5e-6,
        "iq_gain": math.copysign(draw(0.02, 0.04), draw(-1, 1)),
        "iq_skew": math.copysign(draw(2, 4), draw(-1, 1)),
        "leakage": draw(12.5e3, 37.5e3),
        "leakage_phase": draw(0, 360),
        "echo": draw(0.02, 0.04),
        "echo_delay": 10e-9,
        "echo_phase": draw(0, 360),
    }


def _switched_paths(draw: _Draw) -> dict[str, Any]:
    return {
        "hyperfine": 2.16e6,
        "t2_star": 1.5e-6,
        "path_errors": tuple((draw(-0.03, 0.03), draw(-3, 3)) for _ in range(4)),
        "shot_overhead": 5e-6,
    }


def _broad_ensemble(draw: _Draw) -> dict[str, Any]:
    return {"t2_star": draw(113e-9, 225e-9), "drive_spread": draw(0.04, 0.08)}


def _carbons(draw: _Draw) -> dict[str, Any]:
    return {
        "slot": 1.6e-6,
        "min_spacing": 1e-6,
        "pulse_error": 1e-4,
        "wander": 24e3,
        "wander_time": 50e-6,
        "larmor": 432e3,
        "carbons": tuple((draw(-60e3, 60e3), draw(0, 60e3)) for _ in range(8)),
    }


_BENCHES = {
    "flawed_mixer": _flawed_mixer,
    "switched_paths": _switched_paths,
    "broad_ensemble": _broad_ensemble,
    "carbons": _carbons,
}
