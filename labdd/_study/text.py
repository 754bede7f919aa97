"""Text files as editors save them."""

from __future__ import annotations

import codecs
from pathlib import Path

from labdd._base.errors import InputError

MAX_STUDY_BYTES = 2**18
MAX_LIST_BYTES = 2**26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\3\4": "a workbook, a document or an archive. Save it as CSV or plain text",
    b"\xd0\xcf\x11\xe0": "a workbook or a document. Save it as CSV or plain text",
    b"{\\rtf": "a formatted document. Save it as plain text",
    b"\x93NUMPY": "a NumPy array. Write it with numpy.savetxt",
    b"SQLite format": "a database. A run's record is for resume, report, export and score --run",
}
# Spaces from word processors and web pages, and the marks left inside joined files.
_PASTED = str.maketrans("\u00a0\u2009\u202f", "   ", "\u200b\ufeff")


def read_text(path: Path, limit: int = MAX_STUDY_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with plain spaces and newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 1024:,} kB.")
    for mark, what in _NOT_TEXT.items():
        if data.startswith(mark):
            raise InputError(f"{path} is not text, but {what}.")
    for encoding in _encodings(data):
        try:
            text = data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
            return text.translate(_PASTED)
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if b"\0" in data[:2]:  # UTF-16 with no mark: the first character is ASCII.
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]
