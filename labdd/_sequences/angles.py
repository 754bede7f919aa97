"""Phases as people write them. A bare number is in degrees."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

from labdd._base.errors import InputError

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,2})?"
_UNITS = r"°|º|deg(?:rees?)?|rad(?:ians?)?|turns?|cycles?"
ANGLE = (
    rf"(?:(?:{_NUMBER}(?:/\d+)?\*?)?(?:π|pi)(?:/{_NUMBER}|\*{_NUMBER}(?:/\d+)?)?(?: ?rad\b)?"
    rf"|{_NUMBER}(?:(?:/\d+)? ?(?:{_UNITS}))?)"
)
_WITH_UNITS = "Write degrees, or give each its unit, as in 90 deg, pi/2, 1.5708 rad or 0.25 turn."


def degrees(text: str) -> float | None:
    """`90`, `90°`, `pi/2`, `0.5π`, `1.5708 rad` or `0.25 turn`. None for anything else."""
    text = re.sub(r"\s+|\b(?:np|numpy|math)\.|\\", "", text.lower()).replace("π", "pi")
    sign = -1 if re.match("[-−–]", text) else 1
    text = re.sub(r"^[-−–+]", "", text)
    if len(text) > 100 or not re.fullmatch(ANGLE, text.replace("rad", " rad")):
        return None
    value = 1.0
    for over, number in re.findall(rf"(/?)({_NUMBER})", text):
        if over and not float(number):
            return None
        value *= 1 / float(number) if over else float(number)
    if "pi" in text:
        return sign * value * 180
    if "rad" in text:
        decimals = re.fullmatch(r"\d*\.(\d+)rad\w*", text)
        return sign * _from_radians(value, len(decimals[1]) if decimals else 0)
    return sign * value * (360 if re.search("turn|cycle", text) else 1)


def _from_radians(value: float, decimals: int) -> float:
    """1.5708 is how π/2 is written to four decimals."""
    step = math.pi / 24
    nearest = round(value / step)
    if decimals >= 2 and abs(value - nearest * step) <= 0.5 * 10.0**-decimals:
        return nearest * 7.5
    return math.degrees(value)


def other_unit(phases: Sequence[float]) -> str | None:
    """The unit that these bare numbers are evidently in, if that is not degrees."""
    if not all(abs(phase) < 6.3 for phase in phases) or not any(phase % 1 for phase in phases):
        return None
    if all(phase % 1 == 0 or _like_radians(phase) for phase in phases):
        return "radians"
    if len(phases) > 1 and all(abs(phase) <= 2 for phase in phases):
        return "turns, or multiples of pi"
    return None


def _like_radians(phase: float) -> bool:
    decimals = min(len(f"{phase:.5f}".rstrip("0").partition(".")[2]), 5)
    slack = min(10.0**-decimals, 0.004)
    return decimals >= 2 and any(
        abs(math.remainder(phase, math.pi / n)) < slack < abs(phase) for n in (5, 8, 12)
    )


def bare_phase(item: Any) -> float | None:
    """A number that carries no unit."""
    try:
        return float(re.sub("[−–]", "-", item) if isinstance(item, str) else item)
    except (TypeError, ValueError):
        return None


def check_degrees(items: Sequence[Any]) -> None:
    """Refuse bare numbers that are evidently not degrees, and warn of those that may not be."""
    for item in items:
        named = isinstance(item, str) and bare_phase(item.strip().lower().removeprefix("p"))
        if named and bare_phase(item) is None and named < 6.3 and _like_radians(named):
            warnings.warn(f"{item} is read as degrees, not radians. {_WITH_UNITS}", stacklevel=1)
    phases = [phase for item in items if (phase := bare_phase(item)) is not None]
    listed = ", ".join(str(item) for item in items if bare_phase(item) is not None)
    if unit := other_unit(phases):
        raise InputError(
            f"The phases {listed} look like {unit}"
            f"{'' if unit == 'radians' else ' (or radians)'}, but a bare number is in degrees. "
            f"{_WITH_UNITS}"
        )
    small = [phase for phase in phases if 0 < abs(phase) < 6.3]
    if small and (all(abs(phase) < 6.3 for phase in phases) or any(map(_like_radians, small))):
        warnings.warn(
            f"The phases {listed} are read as degrees, though some are small enough to be "
            f"radians, turns or multiples of pi. {_WITH_UNITS}",
            stacklevel=1,
        )
