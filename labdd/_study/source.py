"""A study's YAML, kept as text with its line numbers so that messages can point at a line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from labdd._base.errors import InputError
from labdd._study.settings import SettingError, remedy_for
from labdd._study.values import DECIMAL_COMMA

Model = TypeVar("Model", bound=BaseModel)
_MAX_VALUES = 10_000
_MAX_DEPTH = 12
_AMOUNT = r"-?\d[\d.e+-]*(?<!\.)(?: [pnµmkMG]?(?:s|V|Hz|S/s)| min| h)?"
_RESTATED = re.compile(rf"^is (?:{_AMOUNT}(?: to {_AMOUNT})?|\[[^]]*\])(?=[,.] )")
_RUN_TOGETHER = re.compile(r"[a-z_]{2,}\d?(?::\S| ?=)")
_COLON = "Put a colon and a space after each key, as in `slot: 40 ns`."
_HINT = "Check indents, brackets and the space after each colon."
_HINTS = {
    "another document": "A study is one document: remove the line of dashes.",
    "'\\t'": "Indent with spaces.",
    "'`'": "Remove the lines of backticks.",
    "escape": "Put a Windows path in single quotes, or none.",
    "but got '['": "In a list, put quotes around a name with brackets, such as 'DD4[DD8]'.",
}


class Source:
    """Values stay text until a model types them: YAML 1.1 would misread `1e4`, `010` and `no`."""

    def __init__(
        self, text: str, name: str, folder: Path, find: Callable[[Path], Path] | None = None
    ) -> None:
        """`find` says where a file that the backend reads has gone since the study was run."""
        self.text, self.name, self.folder, self._find = text, name, folder, find
        self._lines: dict[str, int] = {}
        self._written: dict[str, str] = {}
        self._values = 0
        self._sections: dict[str, list[str]] = {}
        # A tab is never valid indentation, but it is harmless later in a line.
        text = re.sub(r"(?<=\S)[ \t]*\t[ \t]*|^[ \t]+(?=#|$)", " ", text, flags=re.MULTILINE)
        try:
            root = yaml.compose(text, Loader=yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            hint = next((hint for sign, hint in _HINTS.items() if sign in str(error)), _HINT)
            raise self._at(
                mark.line if mark else 0, f"this is not valid YAML ({error.problem}). {hint}"
            ) from error
        except RecursionError:
            raise InputError(
                f"{name} is nested deeper than {_MAX_DEPTH} levels. Check its brackets."
            ) from None
        except yaml.YAMLError as error:
            raise InputError(f"{name} is not valid YAML: {str(error)[:200]}") from error
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{name} holds no study. `labdd init` writes one to start from.")
        self.data: dict[str, Any] = self._convert(root, ())

    def validate(self, model: type[Model], data: Any, section: str = "") -> Model:
        find = self._find if section in ("backend", "simulation") else None
        context = {"folder": self.folder, "find": find, "text": self.text}
        for name, field in () if section else model.model_fields.items():
            kinds = (field.annotation, *get_args(field.annotation))
            self._sections[name] = [k for kind in kinds for k in getattr(kind, "model_fields", ())]
        try:
            return model.model_validate(data, context=context)
        except ValidationError as error:
            errors = error.errors()
            if any(e["loc"] == ("preset",) for e in errors):  # It would have given the rest.
                errors = [e for e in errors if e["type"] != "missing"]
            found = dict(reversed([self._describe(section, e, model) for e in errors]))
            raise InputError("\n".join(reversed(found.values()))) from None

    def message(self, key: str, problem: str) -> str:
        if written := self._written.get(key):  # A backend knows only the number that it became.
            problem = _RESTATED.sub(lambda _: f"is {written[:80]}", problem)
        elif preset := self._written.get(f"{key.partition('.')[0]}.preset"):
            problem = _RESTATED.sub(lambda value: f"{value[0]} in the preset {preset}", problem)
        place = key
        while place and place not in self._lines:
            place = place.rpartition(".")[0]
        line = f", line {self._lines[place]}" if place else ""
        return f"{self.name}{line}: {key or 'the study'} {problem}"

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add the file and line to a backend's complaint about a key."""
        try:
            yield
        except SettingError as error:
            raise InputError(self.message(error.key, error.problem)) from error

    def _describe(
        self, section: str, error: ErrorDetails, model: type[BaseModel]
    ) -> tuple[str, str]:
        path = [section] if section else []
        for part in map(str, error["loc"]):
            # pydantic also lists the member of a union that it tried.
            if ".".join([*path, part]) in self._lines:
                path.append(part)
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            key = ".".join([*path, cause.key])
            if not section and key not in model.model_fields and (homes := self._homes(key)):
                return key, self.message(key, f"is not in a section. Indent it under {homes}.")
            unknown = cause.problem.startswith("is not a known key")
            if unknown and len(path) == 1 and (homes := self._homes(cause.key)):
                return key, self.message(key, f"is in the wrong section. Move it to {homes}.")
            return key, self.message(key, cause.problem)
        key = ".".join(path)
        if error["type"] == "missing":
            if isinstance(last := error["loc"][-1], int):
                return key, self.message(key, f"is too short a list. Add item {last + 1}.")
            key = ".".join([*path, last])
            return key, self.message(key, "is missing. Add it.")
        value = self._written.get(key, "empty" if error["input"] is None else "not valid")
        remedy = _COLON if _RUN_TOGETHER.match(value) else remedy_for(error)
        return key, self.message(key, f"is {value[:80] or 'empty'}. {remedy}")

    def _homes(self, key: str) -> str:
        """The sections that a stray key belongs to, or the empty one that it follows."""
        keys = list(self.data)
        if key in keys[1:] and self.data[above := keys[keys.index(key) - 1]] is None:
            return above
        return " or ".join(name for name, own in self._sections.items() if key in own)

    def _at(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {line + 1}: {problem}")

    def _convert(self, node: yaml.Node, path: Sequence[str]) -> Any:
        self._values += 1
        if self._values > _MAX_VALUES or len(path) > _MAX_DEPTH:
            limits = f"{_MAX_VALUES} values and {_MAX_DEPTH} levels of nesting"
            raise self._at(node.start_mark.line, f"the study is over the limits of {limits}.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return self._list(node, path)
        if node.tag.endswith(":null"):
            return None
        self._written[".".join(path)] = node.value
        return node.value

    def _list(self, node: yaml.SequenceNode, path: Sequence[str]) -> list[Any]:
        items, dotted = [], ".".join(path)
        for k, item in enumerate(node.value):
            self._lines[f"{dotted}.{k}"] = item.start_mark.line + 1
            items.append(self._convert(item, [*path, str(k)]))
        if all(isinstance(item, str) for item in items):
            self._written[dotted] = f"[{', '.join(items)}]"
            gaps = [b.start_mark.index - a.end_mark.index for a, b in pairwise(node.value)]
            for gap, (a, b) in zip(gaps, pairwise(items), strict=True):
                # In `[0,5, 1]` one comma is spaced unlike the other.
                if gap == 1 < max(gaps) and a[-1:].isdigit() and b[:1].isdigit():
                    problem = f"{dotted} has {a},{b}. Write a decimal point, not a decimal comma, "
                    raise self._at(node.start_mark.line, f"{problem}or a space between two items.")
        return items

    def _mapping(self, node: yaml.MappingNode, path: Sequence[str]) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for key_node, value_node in node.value:
            line = key_node.start_mark.line
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._at(line, "a key must be a plain word.")
            key = key_node.value.strip().lower()
            if key == "<<":
                raise self._at(line, "a study takes no merge key (<<). Write the keys out.")
            if _RUN_TOGETHER.match(key):
                raise self._at(line, f"{key_node.value} is read as one word. {_COLON}")
            if data and node.flow_style and key[:1].isdigit() and value_node.value == "":
                # Inside braces, `slot: 0,004` is read as `slot: 0` and a key `004`.
                before = ".".join([*path, list(data)[-1]])
                written = f"{self._written.get(before, '')},{key_node.value}"
                raise self._at(line, f"{before} is {written}. {DECIMAL_COMMA}")
            dotted = ".".join([*path, key])
            if key in data:
                first = self._lines[dotted]
                raise self._at(line, f"{dotted} is repeated from line {first}. Keep only one.")
            self._lines[dotted] = line + 1
            data[key] = self._convert(value_node, [*path, key])
        return data
