"""Gates (π pulses and the idle) and the sets that a search draws from."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from labdd._base.arrays import Complexes
from labdd._base.errors import InputError
from labdd._base.typed import counting
from labdd._sequences.angles import bare_phase, check_degrees, degrees

MAX_GATES = 64
PAULIS: Complexes = np.array(
    [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
)
GATE_NAME = re.compile(r"([+-]?)([IXYZ]|P\d+(?:\.\d+)?|G\d+)")

_NAMED_SETS = {
    "pauli": "I X Y Z",
    "xy": "I X Y",
    "signed": "I X Y Z -X -Y -Z",
    "signed_xy": "I X Y -X -Y",
}
_CARDINAL = {
    0.0: ("X", (1.0, 0.0, 0.0)),
    90.0: ("Y", (0.0, 1.0, 0.0)),
    180.0: ("-X", (-1.0, 0.0, 0.0)),
    270.0: ("-Y", (0.0, -1.0, 0.0)),
}


@dataclass(frozen=True)
class Gate:
    """A rotation by π about the unit vector `axis`, or one idle slot if `axis` is zero."""

    name: str
    axis: tuple[float, float, float]

    @property
    def idle(self) -> bool:
        return not any(self.axis)

    @property
    def along_z(self) -> bool:
        return abs(self.axis[2]) == 1

    @property
    def phase(self) -> float | None:
        """Degrees from X toward Y, or None unless I and Q alone can drive the gate."""
        x, y, z = self.axis
        if self.idle or z:
            return None
        return round(math.degrees(math.atan2(y, x)), 7) % 360

    @property
    def unitary(self) -> Complexes:
        if self.idle:
            return np.eye(2, dtype=complex)
        return np.asarray(-1j * np.tensordot(self.axis, PAULIS[1:], 1))

    def __neg__(self) -> Gate:
        if self.idle:
            return self
        if self.phase is not None:
            return phase_gate(self.phase + 180)
        x, y, z = (0.0 - component for component in self.axis)
        return Gate(self.name[1:] if self.name[0] == "-" else f"-{self.name}", (x, y, z))


IDLE = Gate("I", (0.0, 0.0, 0.0))


def phase_gate(degrees: float) -> Gate:
    """The π pulse about the equatorial axis `degrees` from X."""
    if not math.isfinite(degrees):
        raise InputError(f"The phase {degrees} is not a finite number of degrees.")
    # Seven decimals only absorb the error of float arithmetic, so that names are stable.
    degrees = round(degrees % 360, 7) % 360
    if degrees in _CARDINAL:
        return Gate(*_CARDINAL[degrees])
    angle = math.radians(degrees)
    name = f"P{degrees:.7f}".rstrip("0").rstrip(".")
    return Gate(name, (math.cos(angle), math.sin(angle), 0.0))


@lru_cache(maxsize=1024)
def named_gate(name: str) -> Gate:
    """The gate called I, X, Y, Z or P<degrees>, with an optional sign."""
    match = GATE_NAME.fullmatch(re.sub("[−–]", "-", name.strip().upper()))
    if not match or match[2][0] == "G":
        raise InputError(
            f"{name!r} is not a gate. Use I, X, Y, Z, a signed one such as -X, "
            "or a phase in degrees such as P30."
        )
    sign, body = match.groups()
    if body[0] == "P":
        gate = phase_gate(float(body[1:]))
    else:
        gate = {"I": IDLE, "X": phase_gate(0), "Y": phase_gate(90)}.get(
            body, Gate("Z", (0.0, 0.0, 1.0))
        )
    return -gate if sign == "-" else gate


def negated(name: str) -> str:
    """The name of a gate's inverse."""
    if "G" in name:
        return name[1:] if name[0] == "-" else f"-{name}"
    return (-named_gate(name)).name


def random_gates(count: int, seed: int) -> list[Gate]:
    """Gates U†XU for Haar-random U, whose axes are uniform on the sphere."""
    count, seed = counting(count, "The number of random gates", 2), counting(seed, "Their seed", 0)
    if count > MAX_GATES:
        raise InputError(f"{count} random gates were asked for. Use 2 to {MAX_GATES}.")
    axes = np.random.default_rng(seed).normal(size=(count, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return [Gate(f"G{k}", (x, y, z)) for k, (x, y, z) in enumerate(axes.tolist())]


GateSet = str | Iterable[Gate | str | float] | Mapping[str, Any]


def gate_set(spec: GateSet) -> tuple[Gate, ...]:
    """Resolve a set's name, a list of gates and phases, or `{"random": n, "seed": s}`."""
    if isinstance(spec, str):
        names = _NAMED_SETS.get(re.sub("[- ]", "_", spec.strip().lower()))
        if names is None:
            raise InputError(
                f"{spec!r} is not a gate set. Use {', '.join(_NAMED_SETS)}, "
                "or a list of gates and phases such as [I, X, -X, 30]."
            )
        gates = [named_gate(name) for name in names.split()]
    elif isinstance(spec, Mapping):
        if "random" not in spec or set(spec) - {"random", "seed"}:
            raise InputError(f"{dict(spec)} is not a gate set. Write {{random: 10, seed: 0}}.")
        gates = random_gates(spec["random"], spec.get("seed", 0))
    elif isinstance(spec, Iterable):
        items = list(spec)
        gates = [_gate(item) for item in items]
        check_degrees(items)
        for k, gate in enumerate(gates[:MAX_GATES]):
            if (first := [g.name for g in gates].index(gate.name)) < k:
                a, b = (getattr(item, "name", item) for item in (items[first], items[k]))
                raise InputError(f"The gate set lists {gate.name} twice, as {a} and {b}. Keep one.")
    else:
        raise InputError(f"{spec!r} is not a gate set. Name one, or list gates and phases.")
    listed = [gate.name for gate in gates]
    if not 1 <= len(gates) <= MAX_GATES:
        raise InputError(f"The gate set has {len(gates)} gates. Use 2 to {MAX_GATES}.")
    if repeated := sorted({name for name in listed if listed.count(name) > 1}):
        raise InputError(f"The gate set lists {', '.join(repeated)} twice. Remove one.")
    return tuple(gates)


def _gate(item: Gate | str | float) -> Gate:
    if isinstance(item, Gate):
        return item
    if (phase := bare_phase(item)) is not None or (phase := degrees(str(item))) is not None:
        return phase_gate(phase)
    bars = "\N{COMBINING MACRON}\N{COMBINING OVERLINE}"
    name = unicodedata.normalize("NFD", str(item).strip())
    return -named_gate(name[:-1]) if name.endswith(tuple(bars)) else named_gate(str(item))
