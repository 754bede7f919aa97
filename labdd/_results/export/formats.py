"""One cycle as the lines of a text file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from labdd._results.export.cycle import Cycle
from labdd._results.export.qudi import qudi
from labdd._sequences.gates import Gate

# Qiskit binds a gate's parameters in alphabetical order, so they are declared in it.
_TILTED = (
    "gate tilted(phi, theta) a { rz(-phi) a; ry(-theta) a; rz(pi) a; ry(theta) a; rz(phi) a; }"
)


def qasm3(cycle: Cycle) -> Iterator[str]:
    """A transpiler keeps only a gate's matrix, which cannot tell a pulse from its inverse.

    So each pulse is the native `x`, in a frame that `rz` turns, and barriers keep the two apart.
    """
    played = {pulse.gate for gate in cycle.gates for pulse in cycle.pulses(gate)}
    yield "OPENQASM 3.0;"
    yield 'include "stdgates.inc";'
    yield from (f"// {line}" for line in _header(cycle))
    yield "// Each x is one pulse, and delays fill the rest of its slot. An rz takes no time."
    yield "// Keep the barriers: without them, a transpiler merges pulses and changes their axes."
    if cycle.early:
        yield f"// As when measured, the device's grid puts each pulse {_ns(cycle.early)} ns early."
    if any(gate.along_z for gate in played):
        yield "// Each Z was measured as a pulse on a Z line. Here it is an rz in mid-slot."
    if any(gate.phase is None and not gate.along_z for gate in played):
        yield "// A tilted gate was measured as one pulse. With no Z line, only its matrix is kept."
        yield _TILTED
    yield "qubit[1] q;"
    for gate in cycle.gates:
        yield " ".join(f"{statement} q[0];" for statement in _statements(cycle, gate))


def _statements(cycle: Cycle, gate: Gate) -> Iterator[str]:
    slot, now = cycle.timing.slot, 0.0
    for start, width, played in cycle.pulses(gate):
        start -= cycle.early
        if played.along_z:
            start, width = start + width / 2, 0.0
        if start - now > 1e-12 * slot:
            yield f"delay[{_ns(start - now)}ns]"
        yield from _pulse(played)
        now = start + width
    if slot - now > 1e-12 * slot:
        yield f"delay[{_ns(slot - now)}ns]"


def _pulse(gate: Gate) -> list[str]:
    x, y, z = gate.axis
    if gate.phase is None:
        tilted = f"tilted({math.atan2(y, x)!r}, {math.acos(z)!r})"
        return ["barrier", f"rz({_radians(180 * z)})" if gate.along_z else tilted, "barrier"]
    pulse, phase = ["barrier", "x", "barrier"], gate.phase - 360 * (gate.phase > 180)
    return [f"rz({_radians(-phase)})", *pulse, f"rz({_radians(phase)})"] if phase else pulse


def _radians(degrees: float) -> str:
    named = {180.0: "pi", -180.0: "-pi", 90.0: "pi/2", -90.0: "-pi/2"}
    return named.get(degrees, repr(math.radians(degrees)))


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
    yield from cycle.about
    yield f"A pi pulse is {timing.shape}{drag}, {_ns(timing.width)} ns long, centred in its slot."
    z = next((gate for gate in cycle.gates if gate.along_z), None)
    if z and timing.z == "composite":
        yield f"Two in one slot make a Z, and each of those is {_ns(cycle.pulses(z)[0].width)} ns."
    elif z and timing.z == "frame":
        yield "Each Z is an idle slot, and its 180 degrees are in the later pulses already."
    if leftover := cycle.leftover:
        yield from leftover.in_words()


def _ns(seconds: float) -> str:
    """Twelve digits drop only the error of float arithmetic."""
    return np.format_float_positional(seconds * 1e9, 12, fractional=False, trim="-")


CYCLE_FORMATS: dict[str, Callable[[Cycle], Iterator[str]]] = {
    "qasm3": qasm3,
    "open-controls": open_controls,
    "phases": phases,
    "qudi": qudi,
}
