"""One cycle as the lines of a text file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from labdd._export.cycle import Cycle
from labdd._sequences.gates import Gate

_ROTATIONS = {f"{sign}{axis}": f"r{axis.lower()}({sign}pi)" for axis in "XYZ" for sign in ("", "-")}
# Spelt as rotations, since `U` cannot tell a pulse from its inverse.
_DEFINITIONS = {
    "phased": "gate phased(phi) a { rz(-phi) a; rx(pi) a; rz(phi) a; }",
    # Qiskit binds a gate's parameters in alphabetical order, so they are declared in it.
    "tilted": "gate tilted(phi, theta) a "
    "{ rz(-phi) a; ry(-theta) a; rz(pi) a; ry(theta) a; rz(phi) a; }",
}


def qasm3(cycle: Cycle) -> Iterator[str]:
    slots = [" ".join(_statements(cycle, gate)) for gate in cycle.gates]
    yield "OPENQASM 3.0;"
    yield 'include "stdgates.inc";'
    yield from (f"// {line}" for line in _header(cycle))
    yield "// Delays fill only the rest of each slot: give every gate, rz too, its pulse's length."
    for name, definition in _DEFINITIONS.items():
        if any(name in slot for slot in slots):
            yield definition
    yield "qubit[1] q;"
    yield from slots


def _statements(cycle: Cycle, gate: Gate) -> Iterator[str]:
    slot, now = cycle.timing.slot, 0.0
    for pulse in cycle.pulses(gate):
        if pulse.start - now > 1e-12 * slot:
            yield f"delay[{_ns(pulse.start - now)}ns] q[0];"
        yield f"{_call(pulse.gate)} q[0];"
        now = pulse.start + pulse.width
    if slot - now > 1e-12 * slot:
        yield f"delay[{_ns(slot - now)}ns] q[0];"


def _call(gate: Gate) -> str:
    x, y, z = gate.axis
    if gate.name in _ROTATIONS:
        return _ROTATIONS[gate.name]
    if gate.phase is not None:
        return f"phased({math.radians(gate.phase)!r})"
    return f"tilted({math.atan2(y, x)!r}, {math.acos(z)!r})"


def open_controls(cycle: Cycle) -> Iterator[str]:
    """The columns that `DrivenControl.export_to_file` writes, in seconds and rad/s."""
    timing = cycle.timing
    segments = [
        (duration, *rate.tolist())
        for gate in cycle.gates
        for duration, rate in timing.segments(gate, timing.slot)
    ]
    peak = max(math.hypot(x, y) for _, x, y, _ in segments)
    yield "azimuthal_angles,detuning,duration,maximum_rabi_rate,rabi_rates"
    for duration, x, y, z in segments:
        rabi = math.hypot(x, y)
        angle, share = (math.atan2(y, x) % math.tau, rabi / peak) if rabi else (0.0, 0.0)
        yield ",".join(f"{value + 0.0:.15g}" for value in (angle, z, duration, peak, share))


def phases(cycle: Cycle) -> Iterator[str]:
    yield from (f"# {line}" for line in _header(cycle))
    yield "# A number is a pulse's phase in degrees from X toward Y. I is an idle slot."
    off_plane = {p.gate for gate in cycle.gates for p in cycle.pulses(gate) if p.gate.phase is None}
    for gate in sorted(off_plane, key=lambda gate: gate.name):
        yield f"# {gate.name} is a pulse about the axis {gate.axis}."
    for gate in cycle.gates:
        yield " ".join(_phase(pulse.gate) for pulse in cycle.pulses(gate)) or "I"


def _phase(gate: Gate) -> str:
    return gate.name if gate.phase is None else f"{gate.phase:.10g}"


def _header(cycle: Cycle) -> Iterator[str]:
    timing = cycle.timing
    drag = f" (drag {_ns(timing.drag)} ns)" if timing.shape == "drag" else ""
    yield f"One cycle from labdd: {len(cycle.gates)} slots of {_ns(timing.slot)} ns, one a line."
    yield f"A pi pulse is {timing.shape}{drag}, {_ns(timing.width)} ns long, centred in its slot."
    z = next((gate for gate in cycle.gates if gate.along_z), None)
    if z and timing.z == "composite":
        yield f"Two in one slot make a Z, and each of those is {_ns(cycle.pulses(z)[0].width)} ns."
    elif z and timing.z == "frame":
        yield "Each Z is an idle slot, and its 180 degrees are in the later pulses already."


def _ns(seconds: float) -> str:
    """Twelve digits drop only the error of float arithmetic."""
    return np.format_float_positional(seconds * 1e9, 12, fractional=False, trim="-")


CYCLE_FORMATS: dict[str, Callable[[Cycle], Iterator[str]]] = {
    "qasm3": qasm3,
    "open-controls": open_controls,
    "phases": phases,
}
