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
    """Times are whole `tick`s: the target's dt, or the grid of a target that has none.

    A π pulse is the gate `drive` (twice over for `sx`), and a π/2 pulse is `sx`, `rx` or `r`.
    Every pulse and the readout start on a multiple of `grid`. A `wary` target states a shortest
    pulse, which Qiskit does not apply to delays, though the device might.
    """

    index: int
    drive: Drive
    dt: float | None
    tick: float
    wary: bool
    grid: int
    width: int
    quarter: int
    readout: int

    @classmethod
    def of(
        cls,
        target: Any,
        index: int,
        width: float | None = None,
        grid: float | None = None,
        exact: bool = False,
    ) -> NativeQubit:
        """`width` and `grid` are for a target that gives no length of its π pulse, or no dt.

        An `exact` backend is a simulator, which plays any delay.
        """
        if target.num_qubits and index >= target.num_qubits:
            raise SettingError(
                "qubit", f"is {index}, but the device has the qubits 0 to {target.num_qubits - 1}."
            )
        native = {
            name: _seconds(target, name, index)
            for name in ("x", "sx", "rx", "r", "rz", "delay", "measure")
            if target.instruction_supported(name, (index,))
        }
        drive = _drive(native, index)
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
        rules, tick = target.timing_constraints(), _tick(target.dt, grid, exact, width, quarter)
        step = math.lcm(rules.granularity, rules.pulse_alignment, rules.acquire_alignment)
        if grid and target.dt:
            own, step = step, step * round(grid / tick / step)
            if not math.isclose(step * tick, grid, rel_tol=_TYPED):
                problem = f"is no multiple of the device's own, {format_time(own * tick, 8)}."
                raise SettingError("grid", f"{problem} Leave grid out.")
        times = (math.ceil(t / tick * (1 - _TYPED)) for t in (width, quarter, native["measure"]))
        wary = bool(target.dt) and rules.min_length > 1
        return cls(index, drive, target.dt, tick, wary, step if target.dt else 1, *times)

    @property
    def pulse_grid(self) -> float | None:
        """In seconds. None for a simulator that has none."""
        return None if self.tick == _PICOSECOND else self.grid * self.tick

    def findings(self, slot: float, assumed: bool) -> list[str]:
        """What `check` says of the pulses. The grid is `assumed` if the user gave none."""
        ticks, step = self.ticks(slot), format_time(self.grid * self.tick, 4)
        found = [
            f"The π pulse is {'two sx' if self.drive == 'sx' else self.drive}, "
            f"{format_time(self.width * self.tick, 4)} long, on a grid of {step}."
        ]
        if assumed and not self.dt and self.pulse_grid:
            found.append(
                "The target states no dt, so delays keep to whole pulses' lengths. Set grid to "
                "the step that the device plays, and labdd tries more spacings."
            )
        if early := (ticks - self.width) / 2 - self.lead(ticks):
            found.append(
                f"The grid puts every pulse {format_time(early * self.tick, 3)} before the "
                "middle of its slot. Their spacing is exact."
            )
        if self.has_doubtful_delay(ticks):
            found.append(
                "Warning: this slot needs a delay of one dt, which is less than the device's "
                "min_length. If it refuses the job, use a longer slot."
            )
        return found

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
        if space.stretch != 1 and self.has_doubtful_delay(int(ticks)):
            raise InputError(
                f"The space's slot is {format_time(timing.slot_of(space), 8)}, which needs a delay "
                "of one dt. That is less than the device's min_length, so it may refuse the job."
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

    def has_doubtful_delay(self, slot: int) -> bool:
        return self.wary and 1 in (self.lead(slot), slot - self.width - self.lead(slot))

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
            rule = f"the device's grid is {self.grid} × {format_time(self.tick)}. Use {near}."
            if not self.dt:
                rule = (
                    "the target states no dt, and a provider may round each delay in silence. "
                    f"Use {near}, or set grid to a step finer than {format_time(self.tick)} that "
                    "the device is known to play."
                )
            raise SettingError("slot", f"is {format_time(slot, 12)}, but {rule}")
        return ticks


def _tick(dt: float | None, grid: float | None, exact: bool, width: float, quarter: float) -> float:
    """With no dt and no grid, only whole pulses' lengths are known to be on the device's grid."""
    if dt or (exact and not grid):
        return dt or _PICOSECOND
    tick = grid or (quarter if math.isclose(width, 2 * quarter) else width)
    if not math.isclose(width, round(width / tick) * tick, rel_tol=_TYPED):
        raise SettingError(
            "grid",
            f"is {format_time(tick)}, but the π pulse lasts {format_time(width)}, which is no "
            "multiple of it. Give the step to which the provider rounds a delay.",
        )
    return tick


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
