"""A provider's error may quote its request, so its words are cleaned before they are kept."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable

SECRET = re.compile(r"token|api[_ -]?key|secret|password|authorization|credential", re.IGNORECASE)
_LABELLED = re.compile(
    rf"""((?:{SECRET.pattern})\w*["']?\s*[=:]\s*["']?(?:(?:bearer|basic|apikey)\s+)?"""
    r"""|bearer\s+)[^\s"'&,]+""",
    re.IGNORECASE,
)
_IN_URL = re.compile(r"(://)[^/\s@]+(?=@)")
KEY_LIKE = re.compile(r"(?<![\w-])(?=[\w-]*\d)[\w-]{40,}")
"""Longer than any job's id, which a UUID's 36 characters bound."""


def cleaned(error: BaseException, known: Iterable[object] = ()) -> str:
    text = str(getattr(error, "message", None) or error)
    in_environment = (v for k, v in os.environ.items() if SECRET.search(k))
    for secret in (*known, *in_environment):
        if isinstance(secret, str) and len(secret) >= 8:
            text = text.replace(secret, "***")
    text = KEY_LIKE.sub("***", _IN_URL.sub(r"\1***", _LABELLED.sub(r"\1***", text)))
    return f"{type(error).__name__}: {' '.join(text.split())[:300].rstrip('.')}."
