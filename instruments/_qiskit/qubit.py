"""What a backend's target says about one qubit: its native pulses, and its grid in time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from labdd._base.errors import InputError
from labdd._sequences.space import SequenceSpace
from labdd._sequences.timing import Timing
from labdd._study.settings import SettingError
from labdd._study.values import format_time

Drive = Literal["x", "sx", "rx", "r"]
_PICOSECOND = 1e-12
_TYPED = 1e-7  # A dt of 2/9 ns has no finite decimal, so a time may be cut to eight digits.


@dataclass(frozen=True)
class NativeQubit:
    """Times are whole ticks: the target's dt, or a picosecond if it has none.

    A π pulse is the gate `drive` (twice over for `sx`), and a π/2 pulse is `sx`, `rx` or `r`.
    Every pulse and the readout start on a multiple of `grid`.
    """

    index: int
    drive: Drive
    dt: float | None
    grid: int
    width: int
    quarter: int
    readout: int

    @classmethod
    def of(cls, target: Any, index: int, width: float | None = None) -> NativeQubit:
        """`width` is for a target that does not say how long its π pulse is."""
        if target.num_qubits and index >= target.num_qubits:
            raise SettingError(
                "qubit", f"is {index}, but the device has the qubits 0 to {target.num_qubits - 1}."
            )
        native = {
            name: _seconds(target, name, index)
            for name in ("x", "sx", "rx", "r", "rz", "delay", "measure")
            if target.instruction_supported(name, (index,))
        }
        drive, tick = _drive(native, index), target.dt or _PICOSECOND
        stated = native[drive] * (2 if drive == "sx" else 1)
        if stated and width and not math.isclose(stated, width, rel_tol=_TYPED):
            raise SettingError(
                "width",
                f"is {format_time(width)}, but the device's π pulse lasts {format_time(stated)}, "
                "and cannot be changed. Leave width out.",
            )
        if not (width := stated or width):
            raise SettingError(
                "width", f"is missing, and the target gives no duration for {drive}. Give it."
            )
        quarter = native["sx" if drive == "x" else drive] or width / (2 if drive == "sx" else 1)
        rules = target.timing_constraints()
        grid = math.lcm(rules.granularity, rules.pulse_alignment, rules.acquire_alignment)
        times = (math.ceil(t / tick * (1 - _TYPED)) for t in (width, quarter, native["measure"]))
        return cls(index, drive, target.dt, grid if target.dt else 1, *times)

    @property
    def tick(self) -> float:
        return self.dt or _PICOSECOND

    def timing(self, slot: float) -> Timing:
        """Z is a change of frame, as `rz` is."""
        self._on_grid(slot)
        return Timing(slot, min(self.width * self.tick, slot), z="frame")

    def require_playable(self, timing: Timing, space: SequenceSpace) -> None:
        ticks = Fraction(self._on_grid(timing.slot)) * space.stretch
        if ticks % self.grid or ticks < self.width:
            raise InputError(
                f"The space's slot is {format_time(timing.slot_of(space), 8)}, but the device "
                f"plays multiples of {format_time(self.grid * self.tick, 8)}, and its π pulse "
                f"lasts {format_time(timing.width, 8)}."
            )
        if tilted := [gate.name for gate in space.gates if gate.axis[2] and not gate.along_z]:
            raise InputError(
                f"The gates {', '.join(tilted)} are tilted out of the equator, and no native "
                "pulse is. Use phases, or gates: signed_xy."
            )

    def ticks(self, slot: float) -> int:
        """For a slot that is known to be on the grid."""
        return round(slot / self.tick / self.grid) * self.grid

    def lead(self, slot: int) -> int:
        """The wait before the pulse: as near to half the slot's gap as the grid allows."""
        return (slot - self.width) // (2 * self.grid) * self.grid

    def _on_grid(self, slot: float) -> int:
        ticks, step = self.ticks(slot), self.grid * self.tick
        least = math.ceil(self.width / self.grid)
        if slot / self.tick < self.width * (1 - _TYPED):
            raise SettingError(
                "slot",
                f"is {format_time(slot, 12)}, but the device's π pulse lasts "
                f"{format_time(self.width * self.tick)}. "
                f"Use {format_time(least * step, 8)} or more.",
            )
        if not math.isclose(ticks * self.tick, slot, rel_tol=_TYPED):
            below = max(int(slot / step), least)
            near = " or ".join(format_time(count * step, 8) for count in (below, below + 1))
            raise SettingError(
                "slot",
                f"is {format_time(slot, 12)}, but the device's grid is {self.grid} × "
                f"{format_time(self.tick)}. Use {near}.",
            )
        return ticks


def _seconds(target: Any, name: str, index: int) -> float:
    """An instruction's duration, or 0 if the target gives none."""
    properties = target[name].get((index,)) or target[name].get(None)
    return float(getattr(properties, "duration", None) or 0)


def _drive(native: dict[str, float], index: int) -> Drive:
    if missing := [name for name in ("delay", "measure") if name not in native]:
        raise InputError(f"Qubit {index} has no {' or '.join(missing)} in the backend's target.")
    if native.get("rz") == 0:
        if "sx" in native:
            return "x" if "x" in native else "sx"
        if "rx" in native:
            return "rx"
    if "r" in native:
        return "r"
    raise InputError(
        f"Qubit {index} cannot drive a pulse at a chosen phase. The backend's target needs r, "
        "or else sx or rx with an rz that takes no time."
    )
