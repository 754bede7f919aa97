"""The keys that describe a realistic qubit, and their presets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from labdd._errors import InputError
from labdd._study.settings import SettingError, Settings

_S = TypeVar("_S", bound=Settings)


def validated(section: type[_S], keys: Mapping[str, Any]) -> _S:
    """Read keys that were given in Python and not in a study."""
    try:
        return section.model_validate(keys)
    except ValidationError as errors:
        error = errors.errors()[0]
        cause, place = error.get("ctx", {}).get("error"), [str(part) for part in error["loc"]]
        if isinstance(cause, SettingError):
            raise SettingError(".".join([*place, cause.key]), cause.problem) from None
        remedy = cause or f"{error['msg']}."
        raise InputError(f"{'.'.join(place)} is {error['input']!r}. {remedy}") from None
