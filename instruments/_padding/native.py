"""A qubit's π pulse in the gates that its target has, at any phase."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping

_PICOSECOND = 1e-12
_GATES = get_standard_gate_name_mapping()
_FRAMES = ("rz", "p", "u1")
# Each way to a π pulse, the best first: its gate, that gate's parameters at phase 0, its repeats.
_DRIVES = (
    ("x", (), 1),
    ("r", (math.pi, 0.0), 1),
    ("rx", (math.pi,), 1),
    ("y", (), 1),
    ("ry", (math.pi,), 1),
    ("sx", (), 2),
    ("rx", (math.pi / 2,), 2),
    ("u", (math.pi, 0.0, math.pi), 1),
    ("u3", (math.pi, 0.0, math.pi), 1),
)
_PHASED = ("r", "u", "u3")


def tick_of(target: Any) -> float:
    """The unit in which pulses are placed: the target's dt, or a picosecond if it has none."""
    return float(target.dt or _PICOSECOND)


class Spelling(NamedTuple):
    """A train as gates. `frames` has one before each pulse and one after the last, or None."""

    pulses: tuple[Any, ...]
    frames: tuple[Any, ...]
    global_phase: float


@dataclass(frozen=True)
class PiPulse:
    """`repeats` of `gate`, each `seconds` long and `stride` ticks after the one before.

    `frame` is a rotation about Z that takes no time, if there is one. `error` is the target's.
    """

    gate: str
    parameters: tuple[float, ...]
    repeats: int
    frame: str | None
    seconds: float
    stride: int
    width: int
    error: float | None

    def spell(self, phases: Sequence[float]) -> Spelling:
        """An even number of pulses at `phases`, in degrees, closed to make the identity."""
        return _spell(self.gate, self.parameters, self.repeats, self.frame, tuple(phases))

    @property
    def takes_phases(self) -> bool:
        return self.frame is not None or self.gate in _PHASED


def grid_of(target: Any) -> int:
    """Pulses start on multiples of this many ticks."""
    return math.lcm(target.granularity, target.pulse_alignment) if target.dt else 1


def pi_pulse(target: Any, qubit: int) -> PiPulse | None:
    """None if the qubit has no delay, or no pulse whose duration the target gives."""
    if not target.instruction_supported("delay", (qubit,)):
        return None
    free = (name for name in _FRAMES if _takes_any_angle(target, name, qubit))
    frame = next((name for name in free if not _stated(target, name, qubit, "duration")), None)
    tick, grid, found = tick_of(target), grid_of(target), []
    for gate, parameters, repeats in _DRIVES:
        seconds = _stated(target, gate, qubit, "duration") if gate in target else None
        if not seconds or not _takes(target, gate, qubit, parameters):
            continue
        ticks = target.seconds_to_dt(seconds) if target.dt else math.ceil(seconds / tick)
        stride, error = math.ceil(ticks / grid) * grid, _stated(target, gate, qubit, "error")
        width = stride * (repeats - 1) + ticks
        found.append(
            PiPulse(
                gate, parameters, repeats, frame, seconds, stride, width, error and error * repeats
            )
        )
    return max(found, key=lambda pulse: pulse.takes_phases, default=None)


def _stated(target: Any, gate: str, qubit: int, key: str) -> float | None:
    return getattr(target[gate].get((qubit,)) or target[gate].get(None), key, None)


def _takes(target: Any, gate: str, qubit: int, parameters: tuple[float, ...]) -> bool:
    if gate in _PHASED:
        return _takes_any_angle(target, gate, qubit)
    return bool(target.instruction_supported(gate, (qubit,), parameters=list(parameters) or None))


def _takes_any_angle(target: Any, gate: str, qubit: int) -> bool:
    return bool(target.instruction_supported(gate, (qubit,))) and all(
        isinstance(angle, Parameter) for angle in target.operation_from_name(gate).params
    )


@lru_cache(maxsize=1024)
def _spell(
    gate: str,
    parameters: tuple[float, ...],
    repeats: int,
    frame: str | None,
    degrees: tuple[float, ...],
) -> Spelling:
    phases = np.radians(degrees)
    # An even train is a rotation about Z, by twice this angle.
    left = math.remainder(float(phases[1::2].sum() - phases[::2].sum()), math.pi)
    turns = np.zeros(len(phases) + 1)
    if gate in _PHASED:
        phases[-1] -= left
        pulses = [_phased(gate, float(phase)) for phase in phases]
    else:
        pulses = [_GATES[gate].base_class(*parameters)] * len(phases)
        if frame:
            turns = -np.diff(phases, prepend=0, append=2 * left)
    angles = (math.remainder(turn, math.tau) for turn in turns)
    frames = [_GATES[frame].base_class(a) if abs(a) > 1e-12 else None for a in angles]
    product = np.eye(2)
    for turn, pulse in zip(frames, [*pulses, None], strict=True):
        for step in [turn, *[pulse] * repeats]:
            product = product if step is None else step.to_matrix() @ product
    return Spelling(tuple(pulses), tuple(frames), cmath.phase(product[0, 0]))


def _phased(gate: str, phase: float) -> Any:
    angles = (phase,) if gate == "r" else (phase - math.pi / 2, math.pi / 2 - phase)
    return _GATES[gate].base_class(math.pi, *angles)
