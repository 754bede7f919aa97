"""Numbers and quantities as people type them."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator

_NUMBER = r"[+-]?(?:\d+(?:_\d+)*\.?(?:\d+(?:_\d+)*)?|\.\d+)(?:[eE][+-]?\d{1,3})?"
_TIME = {"ps": "1e-12", "ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1"}
_TIME |= {"min": "60", "h": "3600", "d": "86400"}
_FREQUENCY = {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9"}
_SAMPLE_RATE = {"S/s": "1", "kS/s": "1e3", "MS/s": "1e6", "GS/s": "1e9"} | _FREQUENCY
_VOLTAGE = {"nV": "1e-9", "uV": "1e-6", "mV": "1e-3", "V": "1"}
_PREFIXES = {"": "", "m(illi)?": "m", "(u|micro)": "u", "n(ano)?": "n", "p(ico)?": "p"}
_SPELT_OUT = (
    *((f"{word}sec(ond)?s?", f"{p}s") for word, p in _PREFIXES.items()),
    *(("min(ute)?s?", "min"), ("h(ou)?rs?", "h"), ("days?", "d")),
)

DECIMAL_COMMA = "Write a decimal point, not a decimal comma, and group digits with _ (30_000)."


def number(text: str) -> Decimal:
    """Read `2e-3`, `1e4` or `30_000` exactly."""
    text = text.strip().replace("−", "-")
    if re.search(r"\d,\d", text):
        raise ValueError(DECIMAL_COMMA)
    if len(text) > 100 or not re.fullmatch(_NUMBER, text):
        raise ValueError("Use a plain number with no unit, such as 0.004, 2e-3 or 30_000.")
    return Decimal(text)


def whole_number(text: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text.strip()):
        raise ValueError("The point may be a decimal point or group thousands. Leave it out.")
    value = number(text)
    if value != value.to_integral_value():
        raise ValueError("Use a whole number.")
    return int(value)


def _quantity(value: Any, units: dict[str, str], example: str) -> Any:
    """Text must carry a unit. A Python number is in SI units already."""
    if not isinstance(value, str):
        return value
    if re.search(r"\d,\d", value):
        raise ValueError(DECIMAL_COMMA)
    match = re.fullmatch(rf"({_NUMBER})\s*(\D*)", value.strip().replace("−", "-")[:200])
    if not match:
        raise ValueError(f"Use a number and a unit, such as {example}.")
    amount, unit = Decimal(match[1]), match[2]
    if not unit:
        if amount == 0:
            return 0.0
        raise ValueError(f"It has no unit. Add one, as in {example}.")
    if unit == "mHz":
        raise ValueError("mHz is a thousandth of a hertz. Write MHz, or give the value in Hz.")
    # casefold maps the micro sign and both cases of mu to one letter.
    folded = unit.casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    folded = next((short for long, short in _SPELT_OUT if re.fullmatch(long, folded)), folded)
    for name, factor in units.items():
        if name.casefold() == folded:
            return float(amount * Decimal(factor))
    raise ValueError(f"Its unit must be one of {', '.join(units)}.")


def seconds(value: Any) -> Any:
    return _quantity(value, _TIME, "40 ns")


Time = Annotated[float, BeforeValidator(seconds)]
Frequency = Annotated[float, BeforeValidator(lambda v: _quantity(v, _FREQUENCY, "50 MHz"))]
SampleRate = Annotated[float, BeforeValidator(lambda v: _quantity(v, _SAMPLE_RATE, "1 GS/s"))]
Voltage = Annotated[float, BeforeValidator(lambda v: _quantity(v, _VOLTAGE, "250 mV"))]


def format_time(value: float, digits: int = 6) -> str:
    """Seconds in the largest unit that keeps the number at 1 or more: `40 ns`, `2.5 h`."""
    units = [(float(factor), name) for name, factor in _TIME.items() if name != "d"]
    factor, name = max((u for u in units if u[0] <= abs(value) * (1 + 1e-9)), default=(1.0, "s"))
    return f"{float(f'{value / factor:.{digits}g}'):.15g} {name.replace('us', 'µs')}"
