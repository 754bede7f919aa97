"""How gates become pulses in time. Simulators, drivers and pictures all follow this."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Literal, NamedTuple, get_args

import numpy as np

from labdd._base.arrays import Complexes, Floats, Integers
from labdd._base.errors import InputError
from labdd._sequences.gates import PAULIS, Gate, phase_gate
from labdd._sequences.space import SequenceSpace

Shape = Literal["square", "gaussian", "drag"]
ZMode = Literal["channel", "composite", "frame", "none"]


class Pulse(NamedTuple):
    """A π pulse about `gate.axis`."""

    start: float
    width: float
    gate: Gate


@dataclass(frozen=True)
class Timing:
    """Each gate takes one `slot`, and its pulse, `width` long, is centred in it.

    Times are in seconds, unless `in_seconds` is false (the bath model has no unit).
    `drag` is the time that multiplies the envelope's slope in the other quadrature.
    `z` says how Z is played:

    - `channel`: a pulse on a third line.
    - `composite`: X then Y (-Y then -X for -Z), each `width` or half a slot, whichever is less.
    - `frame`: an idle slot that adds 180° to the later pulses of the cycle.
    - `none`: it is not. The setup is an I/Q line, and gates that leave the equator are refused.
    """

    slot: float
    width: float
    shape: Shape = "square"
    drag: float = 0.0
    z: ZMode = "channel"
    in_seconds: bool = True

    def __post_init__(self) -> None:
        for name, time in (("slot", self.slot), ("width", self.width)):
            if not isinstance(time, Real) or not 0 < time < math.inf:
                raise InputError(f"The {name} is {time!r}. Use a positive time, as a number.")
        for name, word, kind in (("shape", self.shape, Shape), ("z", self.z, ZMode)):
            if word not in get_args(kind):
                raise InputError(f"{name} is {word!r}. Use one of {', '.join(get_args(kind))}.")

    def slot_of(self, space: SequenceSpace) -> float:
        return self.slot * space.stretch.numerator / space.stretch.denominator

    def in_slots(self, time: float) -> Fraction:
        return Fraction(time / self.slot).limit_denominator(10**6)

    def cycle(self, space: SequenceSpace) -> float:
        return self.slot_of(space) * space.length

    def obstacle(self, space: SequenceSpace) -> str | None:
        """Why this timing cannot play the space, or None if it can."""
        if self.width > self.slot_of(space) * (1 + 1e-9):
            times = self.width, self.slot_of(space)
            width, slot = (f"{1e9 * t:g} ns" if self.in_seconds else f"{t:g}" for t in times)
            return f"The pulse ({width}) is longer than its slot ({slot})."
        if self.z == "none" and (lifted := [g.name for g in space.gates if g.axis[2]]):
            return (
                f"With z: none there is no Z line, so {', '.join(lifted)} cannot be played. "
                "Use gates such as signed_xy, or say how Z is played: channel, composite or frame."
            )
        tilted = [g.name for g in space.gates if g.axis[2] and not g.along_z]
        if tilted and self.z != "channel":
            return f"The gates {', '.join(tilted)} need a Z line. Use z: channel."
        return None

    def slots(self, space: SequenceSpace, indices: Integers) -> Integers:
        """What each slot of a cycle plays, as indices into `space.signed_gates`."""
        slots = space.expand(indices)
        if self.z != "frame":
            return slots
        along_z = np.array([gate.along_z for gate in space.signed_gates])[slots]
        turned = np.cumsum(along_z, axis=-1) % 2
        return np.asarray((slots + turned * len(space.gates)) % len(space.signed_gates))

    def pulses(self, gate: Gate, slot: float) -> list[Pulse]:
        """The pulses of one gate, timed from the start of its slot."""
        if gate.idle or (gate.along_z and self.z == "frame"):
            return []
        if gate.along_z and self.z == "composite":
            width = min(self.width, slot / 2)
            first, second = (0, 90) if gate.axis[2] > 0 else (270, 180)
            return [
                Pulse(slot / 2 - width, width, phase_gate(first)),
                Pulse(slot / 2, width, phase_gate(second)),
            ]
        return [Pulse(max(slot - self.width, 0.0) / 2, self.width, gate)]

    def train(self, space: SequenceSpace, indices: Integers) -> list[Pulse]:
        """Every pulse of one sequence's cycle."""
        slot = self.slot_of(space)
        return [
            pulse._replace(start=position * slot + pulse.start)
            for position, index in enumerate(self.slots(space, indices))
            for pulse in self.pulses(space.signed_gates[index], slot)
        ]

    def rates(self, pulse: Pulse, steps: int) -> Floats:
        """The rotation vector per unit time, (steps, 3), in equal steps across the pulse.

        A Gaussian has σ = width / 4 and is lowered to reach zero at its edges.
        """
        time = ((np.arange(steps) + 0.5) / steps - 0.5) * pulse.width
        sigma = pulse.width / 4
        bell = np.exp(-0.5 * (time / sigma) ** 2)
        envelope = np.ones(steps) if self.shape == "square" else bell - math.exp(-2)
        rates = np.outer(envelope, pulse.gate.axis)
        if self.shape == "drag":
            quadrature = np.cross((0, 0, 1), pulse.gate.axis)
            rates += self.drag * np.outer(bell * time / sigma**2, quadrature)
        return np.asarray(rates * math.pi / (envelope.mean() * pulse.width))

    def segments(self, gate: Gate, slot: float, steps: int = 40) -> list[tuple[float, Floats]]:
        """One slot as (duration, rotation vector per unit time), constant in each."""
        steps = 1 if self.shape == "square" else steps
        segments: list[tuple[float, Floats]] = []
        now = 0.0
        for pulse in self.pulses(gate, slot):
            segments.append((pulse.start - now, np.zeros(3)))
            segments += [(pulse.width / steps, rate) for rate in self.rates(pulse, steps)]
            now = pulse.start + pulse.width
        segments.append((slot - now, np.zeros(3)))
        return [segment for segment in segments if segment[0] > 1e-12 * slot]

    def leftover(self, space: SequenceSpace, indices: Integers, cycles: int = 1) -> Complexes:
        """The rotation, (n, 2, 2) up to a phase, that perfect pulses leave after `cycles`."""
        product = np.tile(PAULIS[0], (len(indices), 1, 1))
        if space.mirror:
            return product
        axes = np.array([gate.axis for gate in space.signed_gates])
        unitaries = -1j * np.tensordot(axes, PAULIS[1:], 1)
        framed = self.z == "frame"
        unitaries[[g.idle or (g.along_z and framed) for g in space.signed_gates]] = PAULIS[0]
        slots = self.slots(space, indices)
        # A long sequence is mostly idle.
        for column in slots.T[np.asarray(axes.any(axis=1))[slots].any(axis=0)]:
            product = unitaries[column] @ product
        return np.linalg.matrix_power(product, cycles)
