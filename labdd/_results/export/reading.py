"""Reading back a cycle that labdd exported."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from labdd._base.arrays import Floats
from labdd._base.errors import InputError
from labdd._sequences.angles import degrees
from labdd._sequences.gates import IDLE, Gate, named_gate, phase_gate
from labdd._sequences.space import MAX_LENGTH

_HEADER = re.compile(r"^\W*One cycle from labdd: (\d{1,9}) slots of (\d+\.?\d*) ns", re.MULTILINE)
_WIDTH = re.compile(r"^\W*A pi pulse is .*, (\d+\.?\d*) ns long", re.MULTILINE)
_CYCLES = re.compile(r"\bPlay it (?:(\d{1,9}) times|once)")
_AXIS = re.compile(r"^\W*?(-?G\d+) is a pulse about the axis \((.*)\)", re.MULTILINE)
_COLUMNS = "azimuthal_angles,detuning,duration,maximum_rabi_rate,rabi_rates"
_COMPOSITE = {("X", "Y"): "Z", ("-Y", "-X"): "-Z"}


class ExportedCycle(NamedTuple):
    """One gate a slot, as played. `slot` and the pulse's `width` are in seconds."""

    gates: tuple[Gate, ...]
    slot: float
    width: float | None
    cycles: int | None = None


def exported_cycle(text: str, likely_slots: int | None = None) -> ExportedCycle | None:
    """None if the text is not a `phases`, `qasm3` or `open-controls` export."""
    try:
        if text.lstrip().startswith(_COLUMNS):
            return _from_segments(text.split()[1:], likely_slots)
        if not (header := _HEADER.search(text[:4000])):
            return None
        read = _qasm_slots if "OPENQASM" in text[: header.start()] else _phase_slots
        gates = tuple(map(_one_gate, read(text)))
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"this export cannot be read ({error}). Export it again.") from error
    if len(gates) != int(header[1]) or not gates or not float(header[2]):
        raise InputError(
            f"it has {len(gates)} slots, where its header says {header[0].split(': ')[1]}."
        )
    width, cycles = _WIDTH.search(text[:4000]), _CYCLES.search(text[:4000])
    return ExportedCycle(
        gates,
        float(header[2]) * 1e-9,
        float(width[1]) * 1e-9 if width else None,
        int(cycles[1] or 1) if cycles else None,
    )


def _one_gate(pulses: Sequence[Gate]) -> Gate:
    names = tuple(pulse.name for pulse in pulses)
    if len(pulses) < 2:
        return pulses[0] if pulses else IDLE
    if names not in _COMPOSITE:
        raise InputError(f"one slot has {' '.join(names)}. Only the two halves of a Z share one.")
    return named_gate(_COMPOSITE[names[0], names[1]])


def _about(axis: Floats) -> Gate:
    x, y, z = (axis / np.linalg.norm(axis)).tolist()
    if abs(z) < 1e-9:
        return phase_gate(math.degrees(math.atan2(y, x)))
    if abs(z) > 1 - 1e-12:
        return named_gate("Z" if z > 0 else "-Z")
    return Gate(f"G({x:.4f},{y:.4f},{z:.4f})", (x, y, z))


def _phase_slots(text: str) -> Iterator[list[Gate]]:
    tilted = {name: _about(np.array(axis.split(","), float)) for name, axis in _AXIS.findall(text)}
    for line in text.split("\n"):
        if words := line.partition("#")[0].replace('"', "").strip(",; \t").split():
            yield [tilted.get(word) or _named(word) for word in words]


def _named(word: str) -> Gate:
    angle = degrees(word)
    return named_gate(word) if angle is None else phase_gate(angle)


def _qasm_slots(text: str) -> Iterator[list[Gate]]:
    for line in text.partition("qubit[1] q;")[2].split("\n"):
        statements = re.findall(r"([a-z]+)(?:\(([^)]*)\)|\[[^\]]*\])? q\[0\];", line.split("//")[0])
        if statements:
            yield list(_qasm_pulses(statements))


def _qasm_pulses(statements: Sequence[tuple[str, str]]) -> Iterator[Gate]:
    """Beside an `x`, an `rz` turns its frame. Alone, it is a Z."""
    framed, frame = any(name == "x" for name, _ in statements), 0.0
    for name, arguments in statements:
        angles = [
            (degrees(word) or 0.0) if "pi" in word else math.degrees(float(word))
            for word in filter(None, arguments.split(","))
        ]
        if name == "rz" and framed:
            frame -= angles[0]
        elif name in ("x", "phased"):
            yield phase_gate(angles[0] if angles else frame)
        elif name in ("rx", "ry", "rz") and math.isclose(abs(angles[0]), 180):
            yield named_gate(f"{'-' * (angles[0] < 0)}{name[1]}")
        elif name == "tilted":
            phi, theta = np.radians(angles)
            yield _about(
                np.array([np.cos(phi), np.sin(phi), 0]) * np.sin(theta) + [0, 0, np.cos(theta)]
            )
        elif name not in ("delay", "barrier"):
            raise InputError(f"it has {name}({arguments}), which is not a π pulse.")


def _from_segments(lines: Sequence[str], likely_slots: int | None) -> ExportedCycle:
    """A pulse ends when its segments add up to π. The format does not say where slots end."""
    pulses: list[tuple[float, float, Gate]] = []
    now, start, turned = 0.0, 0.0, np.zeros(3)
    for line in lines:
        angle, z, duration, peak, share = map(float, line.split(","))
        start = start if turned.any() else now
        now += duration
        rabi = peak * share
        turned += duration * np.array([rabi * math.cos(angle), rabi * math.sin(angle), z])
        if abs(np.linalg.norm(turned) - math.pi) < 1e-9:
            pulses.append((start, now, _about(turned)))
            turned = np.zeros(3)
    if not turned.any() and now > 0:
        for count in filter(None, (likely_slots, *range(1, MAX_LENGTH + 1))):
            if gates := _in_slots(pulses, count, now / count):
                width = max((end - start for start, end, _ in pulses), default=None)
                return ExportedCycle(gates, now / count, width)
    raise InputError("its segments are not π pulses that are centred in equal slots.")


def _in_slots(
    pulses: Sequence[tuple[float, float, Gate]], count: int, slot: float
) -> tuple[Gate, ...] | None:
    slots: dict[int, list[tuple[float, float, Gate]]] = {}
    for pulse in pulses:
        slots.setdefault(int((pulse[0] + pulse[1]) / 2 / slot), []).append(pulse)
    for k, held in slots.items():
        centred = abs((held[0][0] + held[-1][1]) / 2 / slot - k - 0.5) < 1e-6
        pair = tuple(gate.name for *_, gate in held) in _COMPOSITE
        if not centred or not (len(held) == 1 or (pair and math.isclose(held[0][1], held[1][0]))):
            return None
    return tuple(_one_gate([gate for *_, gate in slots.get(k, [])]) for k in range(count))
