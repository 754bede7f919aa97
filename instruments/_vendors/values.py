"""A driver's parameters in the instrument's own units, whatever a Station has made of them.

A Station may give a parameter a `scale`, an `offset` and `limits`, and may add others that delegate
to it with their own. The instrument holds `scale * value + offset`, and limits bound the value.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from qcodes.instrument import InstrumentBase
from qcodes.instrument_drivers.tektronix.AWG70000A import SRValidator
from qcodes.parameters import DelegateParameter, ParameterBase
from qcodes.validators import Numbers, Validator

from labdd._base.errors import InputError

from .._faults import Fault


class _View(NamedTuple):
    """A parameter, and what turns its value into the instrument's."""

    parameter: ParameterBase
    scale: float = 1
    offset: float = 0

    def then(self, parameter: ParameterBase) -> _View:
        scale, offset = (
            float(given) if isinstance(given, int | float) else default
            for given, default in ((parameter.scale, 1), (parameter.offset, 0))
        )
        if not scale:
            raise InputError(f"{parameter.full_name} has the scale 0. Mend it in the Station.")
        return _View(parameter, self.scale * scale, self.scale * offset + self.offset)

    @property
    def plain(self) -> bool:
        return (self.scale, self.offset) == (1, 0)

    def value(self, actual: Any) -> Any:
        return actual if self.plain else _tidy((actual - self.offset) / self.scale)

    def actual(self, value: Any) -> Any:
        return value if self.plain else _tidy(value * self.scale + self.offset)

    @property
    def validators(self) -> list[Validator[Any]]:
        source = getattr(self.parameter, "source", None)
        inherited = source.validators if isinstance(source, ParameterBase) else ()
        # The AWG's own check of its rate fails on an external clock.
        return [
            validator
            for validator in self.parameter.validators
            if validator not in inherited and not isinstance(validator, SRValidator)
        ]


def read(parameter: ParameterBase) -> Any:
    return _view(parameter).actual(parameter.get())


def permit(parameter: ParameterBase, actual: Any, *, found: bool = False) -> None:
    """Refuse a value that a limit forbids. It is `found` if labdd did not choose it."""
    if reason := refusal(parameter, actual):
        remedy = (
            "The instrument was left so. Set it within its limits."
            if found
            else "labdd needs that value. Change the study, or the limits in the Station."
        )
        raise InputError(f"{reason} {remedy}")


def least(parameter: ParameterBase) -> float:
    """The lowest number that every limit allows."""
    lows = [
        min(view.actual(validator.min_value), view.actual(validator.max_value))
        for view in _views(_view(parameter))
        for validator in view.validators
        if isinstance(validator, Numbers)
    ]
    return float(max(lows, default=-math.inf))


def ensure(
    parameter: ParameterBase,
    actual: Any,
    *,
    tolerance: float = 1e-9,
    settle: Callable[[], object] = lambda: None,
) -> None:
    """Give the instrument this value unless it has it, and read it back after `settle`."""
    permit(parameter, actual)
    if same(before := read(parameter), actual, tolerance):
        return
    value = _view(parameter).value(actual)
    try:  # `permit` leaves out the AWG's own check of its rate.
        parameter.validate(value)
    except ValueError as error:
        raise InputError(f"{error} Mend its scale or limits in the Station.") from None
    if parameter.step and refusal(parameter, before):
        parameter.cache.set(value)  # QCoDeS refuses to ramp in from beyond a limit, so jump.
    parameter.set(value)
    settle()
    if not same(found := read(parameter), actual, tolerance):
        raise Fault(f"{parameter.full_name} was set to {actual}, but reads {found}.")


def same(found: Any, wanted: Any, tolerance: float = 1e-9) -> bool:
    """Replies are equal if they spell the same number."""
    try:
        return math.isclose(float(found), float(wanted), rel_tol=tolerance)
    except ValueError:
        return bool(found == wanted)


def refusal(parameter: ParameterBase, actual: Any) -> str | None:
    for view in _views(_view(parameter)):
        value = view.value(actual)
        for validator in view.validators:
            try:
                validator.validate(value)
            except (TypeError, ValueError) as error:
                scaled = "" if view.plain else f" ({actual} before its scale and offset)"
                reason = str(error).rstrip(";. ")
                return f"{view.parameter.full_name} refuses {value}{scaled}: {reason}."
    return None


def _view(parameter: ParameterBase) -> _View:
    return _View(parameter).then(parameter)


def _views(view: _View) -> Iterator[_View]:
    yield view
    if root := view.parameter.root_instrument:
        for other in _delegates(root):
            if other.source is view.parameter:
                yield from _views(view.then(other))


def _delegates(instrument: InstrumentBase) -> Iterator[DelegateParameter]:
    yield from (p for p in instrument.parameters.values() if isinstance(p, DelegateParameter))
    for module in instrument.instrument_modules.values():
        yield from _delegates(module)


def _tidy(number: float) -> float:
    """Without the rounding error that would put a value just past its limit."""
    return float(f"{number:.12g}")
