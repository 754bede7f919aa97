"""Paths and whole numbers, as people type them and as programs hold them."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from labdd._base.errors import InputError

PathLike = str | os.PathLike[str]
_QUOTED = re.compile(r"""(?:& |r)?["'“\u2018«](.*)["'”\u2019»]""")
_VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)\}|%(\w+)%")
exists = os.path.exists  # Unlike Path.exists, it takes a forbidden or impossible name as absent.


def whole(value: Any) -> Any:
    """An `int` for 4.0, 1e3 or a NumPy scalar. Anything else is left for the caller to refuse."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        number: Any = value
        with suppress(ValueError, OverflowError):
            if int(number) == number:
                return int(number)
    return value


def counting(value: Any, name: str, least: int = 1) -> int:
    """An argument that must be a whole number."""
    number = whole(value)
    if not isinstance(number, int) or number < least:
        raise InputError(f"{name} is {value!r}. Use a whole number, {least} or more.")
    return number


def meant_path(text: str, folder: Path = Path()) -> Path:
    """What a shell would make of `text`, unless something has that very name."""
    meant = text.strip()
    if quoted := _QUOTED.fullmatch(meant):
        meant = quoted[1]
    elif meant.count('"') == 1:  # Windows passes "C:\runs\" on as C:\runs".
        meant = meant.removesuffix('"')
    if url := re.match(r"file:/(?://|/localhost/)?", meant):
        from urllib.request import url2pathname

        meant = url2pathname(f"/{meant[url.end() :]}")
    meant = _VARIABLE.sub(lambda name: os.environ.get(name[name.lastindex or 0]) or name[0], meant)
    if os.sep == "/":
        meant = meant.replace("\\ ", " ").replace("\\", "/")
    literal, path = folder / text, folder / meant
    with suppress(RuntimeError):  # A name may start with ~ and mean no one's home.
        path = folder / Path(meant).expanduser()
    at_home = text.startswith("~") and exists(path)
    return literal if exists(literal) and not at_home else path


def typed_path(value: PathLike) -> Path:
    """A path argument. One that would name a place that nobody meant is refused."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{value!r} is not a path. Give text or a pathlib.Path.")
    text = os.fsdecode(value)
    path = meant_path(text)
    new = [p.name for p in (path, *path.parents) if not exists(p)]
    if any(re.search(r"[\x00-\x1f]", name) for name in new):
        raise InputError(
            f"The path {text!r} has a control character, as a backslash makes in Python. "
            "Write it with / or as a raw string."
        )
    if unset := next(filter(_VARIABLE.fullmatch, new), None):
        raise InputError(f"The path {text} has the variable {unset}, which is not set.")
    if new and re.fullmatch(r"[A-Za-z]:", new[-1]):
        raise InputError(f"The path {text} starts with a Windows drive that is not here.")
    return path


def output_path(value: PathLike) -> Path:
    """A file to write."""
    path = typed_path(value)
    if os.fsdecode(value).strip(" \"'").endswith(("/", "\\")):
        raise InputError(f"{value} ends with a separator, so it is a folder. Add a file's name.")
    return path
