"""What every virtual instrument shares: dispatch, settings, status and the error queue."""

from __future__ import annotations

import inspect
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, ClassVar, NamedTuple, TypeVar

from .faults import Stage
from .syntax import Call, ScpiError, Setting, header_regex

Answer = str | bytes | int
Reply = Answer | Callable[[], Answer | None] | None
"""A callable stands for an answer that is not ready while it returns None."""
_Method = TypeVar("_Method", bound=Callable[[Any, Call], Reply])

_QUEUE_DEPTH = 20
_POWER_ON = 128


def command(*patterns: str, stage: Stage | None = None) -> Callable[[_Method], _Method]:
    """Mark a method as the handler of these headers. Faults strike at a `stage`."""

    def mark(method: _Method) -> _Method:
        vars(method).update(patterns=patterns, stage=stage)
        return method

    return mark


class Handler(NamedTuple):
    run: Callable[[Call], Reply]
    stage: Stage | None = None


class Instrument:
    identity: ClassVar[str]
    settings: ClassVar[dict[str, Setting]] = {}
    constants: ClassVar[dict[str, Answer]] = {}
    """Queries whose answer never changes."""
    ignored: ClassVar[tuple[str, ...]] = ()
    """Commands that are accepted and change nothing that is modelled."""
    overlaps: ClassVar[bool] = True
    """It answers while it is busy."""

    def __init__(self) -> None:
        self.boots = 0
        self._handlers: dict[str, Handler] = {}
        for _, method in inspect.getmembers(type(self), inspect.isfunction):
            for pattern in vars(method).get("patterns", ()):
                self._handlers[pattern] = Handler(partial(method, self), vars(method)["stage"])
        for name, setting in self.settings.items():
            self._handlers.setdefault(setting.pattern, Handler(partial(self._set, name)))
            self._handlers.setdefault(f"{setting.pattern}?", Handler(partial(self._get, name)))
        fixed = {"*IDN?": self.identity, **self.constants, **dict.fromkeys(self.ignored)}
        for pattern, answer in fixed.items():
            self._handlers[pattern] = Handler(partial(_constant, answer))
        self.find = lru_cache(maxsize=1024)(self._find)
        self.boot()

    def boot(self) -> None:
        self.boots += 1
        self.errors: deque[ScpiError] = deque()
        self.event_status = _POWER_ON
        self.reset()

    def reset(self) -> None:
        self.values: dict[tuple[str | int, ...], Any] = {}

    def value(self, name: str, *suffixes: int) -> Any:
        return self.values.get((name, *suffixes), self.settings[name].default)

    def report(self, error: ScpiError) -> None:
        self.event_status |= {1: 32, 2: 16}.get(-error.code // 100, 8)
        if len(self.errors) < _QUEUE_DEPTH:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350)

    def check_suffixes(self, pattern: str, suffixes: tuple[int, ...]) -> None:
        """Raise for a channel or a marker that this model lacks."""

    def check_setting(self, name: str, suffixes: tuple[int, ...], value: object) -> None:
        """Raise for a value that is in range but conflicts with the rest."""

    def changed(self, name: str, suffixes: tuple[int, ...]) -> None:
        """Follow up a command that set this value."""

    def catch_up(self) -> None:
        """Finish what has been going on in the background."""

    def busy_for(self) -> float:
        """The seconds until the operation in progress ends."""
        return 0.0

    def _find(self, header: str) -> tuple[Handler, tuple[int, ...]] | None:
        for pattern, handler in self._handlers.items():
            if match := header_regex(pattern).fullmatch(f":{header}"):
                suffixes = tuple(int(digits or 1) for digits in match.groups())
                self.check_suffixes(pattern, suffixes)
                return handler, suffixes
        return None

    def _set(self, name: str, call: Call) -> None:
        value = self.settings[name].parse(call)
        self.check_setting(name, call.suffixes, value)
        self.values[name, *call.suffixes] = value
        self.changed(name, call.suffixes)

    def _get(self, name: str, call: Call) -> str:
        setting = self.settings[name]
        # With an argument, such as MIN, a query asks for that limit.
        value = setting.parse(call) if call.arguments else self.value(name, *call.suffixes)
        return setting.show(value)

    @command("*RST")
    def _reset(self, call: Call) -> None:
        self.reset()

    @command("*CLS")
    def clear_status(self, call: Call) -> None:
        self.errors.clear()
        self.event_status = 0

    @command("*ESR?")
    def _read_event_status(self, call: Call) -> int:
        status, self.event_status = self.event_status, 0
        return status

    @command("*OPC?", stage="wait")
    def operation_complete(self, call: Call) -> Reply:
        return lambda: None if self.busy_for() else 1


def _constant(answer: Answer | None, call: Call) -> Answer | None:
    return answer


class ScpiInstrument(Instrument):
    """One whose error queue can be read. The lock-in has only status bits."""

    @command("SYSTem:ERRor[:NEXT]?")
    def _next_error(self, call: Call) -> str:
        return str(self.errors.popleft()) if self.errors else '0,"No error"'

    @command("SYSTem:ERRor:COUNt?")
    def _error_count(self, call: Call) -> int:
        return len(self.errors)

    @command("*STB?")
    def _status_byte(self, call: Call) -> int:
        return 4 * bool(self.errors)
