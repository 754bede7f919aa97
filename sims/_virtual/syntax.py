"""SCPI's syntax: messages, headers in long and short form, and typed arguments."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

_MESSAGES = {
    -102: "Syntax error",
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -161: "Invalid block data",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -225: "Out of memory",
    -230: "Data corrupt or stale",
    -250: "Mass storage error",
    -256: "File name not found",
    -310: "System error",
    -350: "Queue overflow",
}
_HEADER = re.compile(rb"[\s;]*([^\s;]*)[ \t\r]*")
_ARGUMENT = re.compile(rb"""[ \t]*(?:#([1-9])|"([^"\n]*)"|'([^'\n]*)'|([^,;\n"']*))""")
_SEPARATOR = re.compile(rb"[ \t\r]*(,|;|\n|\Z)")

Argument = str | bytes


class ScpiError(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, detail: str = "") -> None:
        text = _MESSAGES[code] + (f"; {detail[:200]}" if detail else "")
        super().__init__(f'{code},"{text.replace(chr(34), chr(39))}"')
        self.code = code


def split(message: bytes) -> Iterator[tuple[str, list[Argument]]]:
    """Each command's header and arguments. A block is bytes, and may hold any of them."""
    position = 0
    while (header := _HEADER.match(message, position)) and header[1]:
        position = header.end()
        arguments: list[Argument] = []
        more = message[position : position + 1] not in (b"", b";", b"\n")
        while more:
            argument, position = _argument(message, position)
            separator = _SEPARATOR.match(message, position)
            if separator is None:
                raise ScpiError(-161 if isinstance(argument, bytes) else -102)
            arguments.append(argument)
            position, more = separator.end(), separator[1] == b","
        yield header[1].decode("latin-1"), arguments


def _argument(message: bytes, position: int) -> tuple[Argument, int]:
    match = _ARGUMENT.match(message, position)
    assert match is not None  # Its last branch matches anywhere.
    if match[1] is None:
        return (match[2] or match[3] or (match[4] or b"").strip()).decode("latin-1"), match.end()
    start = match.end() + int(match[1])
    size = message[match.end() : start]
    if not size.isdigit() or start + int(size) > len(message):
        raise ScpiError(-161)
    return message[start : start + int(size)], start + int(size)


def block(data: bytes) -> bytes:
    return f"#{len(str(len(data)))}{len(data)}".encode() + data


def short_form(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


@cache
def header_regex(pattern: str) -> re.Pattern[str]:
    """Matches `:HEADER` to a pattern as in a manual: `[SOURce#]:VOLTage[:LEVel]?`."""
    regex = ""
    for optional, word, suffix in re.findall(r"(\[?):?([*\w]+)(#?)", pattern):
        node = f":(?:{re.escape(word.upper())}|{re.escape(short_form(word))})"
        node += r"(\d{0,9})" if suffix else "1?" if word == "SOURce" else ""
        regex += f"(?:{node})?" if optional else node
    return re.compile(regex + (r"\?" if pattern.endswith("?") else ""), re.IGNORECASE)


@dataclass(frozen=True)
class Call:
    """A command's header in capitals, its numeric suffixes and its arguments."""

    header: str
    suffixes: tuple[int, ...]
    arguments: list[Argument]

    def text(self, index: int = 0) -> str:
        if index >= len(self.arguments):
            raise ScpiError(-109)
        argument = self.arguments[index]
        if isinstance(argument, bytes):
            raise ScpiError(-104)
        return argument

    def number(self, low: float, high: float, index: int = 0) -> float:
        text = self.text(index).upper()
        limits = {"MIN": low, "MINIMUM": low, "MAX": high, "MAXIMUM": high}
        try:
            value = float(limits.get(text, text))
        except ValueError:
            raise ScpiError(-104, text) from None
        if not low <= value <= high:
            raise ScpiError(-222, f"{text} is outside {low:g} to {high:g}")
        return value

    def whole(self, low: int, high: int, index: int = 0) -> int:
        value = self.number(low, high, index)
        if value != int(value):
            raise ScpiError(-224, f"{value} is not a whole number")
        return int(value)

    def choice(self, words: str, index: int = 0) -> str:
        """The short form of whichever of `words` was given."""
        for word in words.split():
            if self.text(index).upper() in (word.upper(), short_form(word)):
                return short_form(word)
        raise ScpiError(-224, self.text(index))

    def switch(self) -> int:
        return int(self.choice("0 1 OFF ON") in ("1", "ON"))

    def data(self) -> bytes:
        if not self.arguments or not isinstance(self.arguments[-1], bytes):
            raise ScpiError(-104)
        return self.arguments[-1]


class Setting(NamedTuple):
    """A value that a command sets and its query returns."""

    pattern: str
    default: Any
    parse: Callable[[Call], Any]
    show: Callable[[Any], str] = str


def number(pattern: str, default: float, low: float, high: float) -> Setting:
    def parse(call: Call) -> float:
        return default if call.text().upper().startswith("DEF") else call.number(low, high)

    return Setting(pattern, default, parse, lambda v: "9.9E+37" if math.isinf(v) else f"{v:.10E}")


def whole(pattern: str, default: int, low: int, high: int) -> Setting:
    return Setting(pattern, default, lambda call: call.whole(low, high))


def switch(pattern: str, default: int = 0) -> Setting:
    return Setting(pattern, default, Call.switch)


def choice(pattern: str, words: str) -> Setting:
    """The first word is the default."""
    return Setting(pattern, short_form(words.split()[0]), lambda call: call.choice(words))


def quoted(pattern: str, default: str = "") -> Setting:
    return Setting(pattern, default, Call.text, '"{}"'.format)
