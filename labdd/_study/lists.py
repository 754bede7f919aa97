"""Lists of sequences: one a line, or in the columns of a table."""

from __future__ import annotations

import csv
import json
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np

from labdd._base.arrays import Integers
from labdd._base.errors import InputError
from labdd._sequences.names import is_name
from labdd._sequences.space import SequenceSpace

_COLUMN = re.compile(
    r"(dd|pulse|gate|best)?[ _]?(seq(uence)?s?|gates|pulses|phases|pattern)( ?\(.*\))?", re.I
)
_NUMBERED = re.compile(
    r"(?:gate|slot|pulse|phase|step|pos(?:ition)?|col(?:umn)?|[sv])[ _]?(\d{1,9})"
)
_ONE_A_ROW = re.compile(r"(gate|pulse|phase|axis)( ?\(?(deg(rees)?|°)\)?)?", re.I)
_SPREADSHEET_ERROR = re.compile(r'(^|[,;\t"])(#(NAME\?|VALUE!|REF!|ERROR!)|Err:5\d\d)')
_COMMENT = re.compile("^```|#")
_WORD = re.compile(r"[^\W\d_]*(?:[^\W\d_ixyzpgIXYZPG][^\W\d_]*){3}")
_SEPARATORS = b' \t,;"'
_HEAD = 6  # Rows in which a header is looked for.
_MOST_TEXT = 2**17


class Row(NamedTuple):
    """A sequence's text, its line, and the other cells of its row by their headings."""

    line: int
    text: str
    cells: dict[str, Any]
    comment: str = ""


def plain_list(text: str, space: SequenceSpace) -> Integers | None:
    """A list with nothing but the set's own names, read at once. None for any other."""
    if not text.isascii() or re.search(r'(?:^|[,;\t"])#[A-Z]', text if "#" in text else "", re.M):
        return None  # It may hold a spreadsheet's #NAME?.
    data = re.sub(rb"#.*", b"", text.encode()).upper()
    names = [name.encode() for name in space.names]
    if all(len(name) == 1 for name in names):
        table = bytes(names.index(c) if (c := bytes([k])) in names else 255 for k in range(256))
        lines = data.translate(None, _SEPARATORS).split()
        sizes, gates = set(map(len, lines)), b"".join(lines).translate(table)
    else:
        data = data.translate(bytes.maketrans(_SEPARATORS, b" " * len(_SEPARATORS)))
        sizes = {len(line.split()) for line in data.split(b"\n")} - {0}
        gates = bytes(map(dict(zip(names, count())).get, data.split(), repeat(255)))
    if sizes != {space.free} or 255 in gates:
        return None
    return np.frombuffer(gates, np.uint8).reshape(-1, space.free)


def listed(text: str, is_sequence: Callable[[str], bool]) -> list[Row]:
    """`#` starts a comment. Nothing that could be a mistyped sequence is skipped."""
    if text.lstrip()[:1] in ("[", "{"):
        with suppress(ValueError, RecursionError):
            return list(_from_json(json.loads(text)))
    rows = list(_lines(text))
    for k, row in enumerate(rows[:_HEAD]):
        if (table := _table(row.text, rows[k + 1 :])) is not None:
            return _after_titles(rows[:k], table)
        if not _is_title(row.text) or is_sequence(row.text) or _one_cell(row.text, is_sequence):
            return _after_titles(rows[:k], _headless(rows[k:], is_sequence))
    return rows


def _lines(text: str) -> Iterator[Row]:
    for number, line in enumerate(text.split("\n"), start=1):
        if error := ("#" in line or "Err" in line) and _SPREADSHEET_ERROR.search(line):
            raise InputError(
                f"line {number}: a spreadsheet took a minus for a formula and left {error[2]}. "
                "Format the cells as text, and type them again."
            )
        if "=" in line:  # ="-X Y" is how a spreadsheet is told to keep text.
            line = re.sub(r'^"?sep=.*|(?:^|(?<=[,;\t"]))=(?=["+-])', "", line)
        heading = re.match(r'"?#"?[,;\t].*(?i:sequence)', line)  # Of a column of numbers.
        comment = None if heading else _COMMENT.search(line)
        cut = comment.start() if comment else len(line)
        if line[:cut].strip(' \t,;"'):
            yield Row(number, line[:cut], {}, line[cut:])


def _is_title(text: str) -> bool:
    words = re.findall(r"[^\W\d_]{3,30}", re.sub("(?i)CPMG|[KUQEC]DD", " ", text[:200]))
    return any(map(_WORD.fullmatch, words))


def _after_titles(titles: Sequence[Row], rows: list[Row]) -> list[Row]:
    for title in titles:
        warnings.warn(f"Line {title.line}, {title.text[:80]!r}, is taken as a title.", stacklevel=1)
    return rows


def _splitter(header: str) -> Callable[[str], list[str]]:
    mark = next((mark for mark in "\t;,|" if mark in header), None)
    if mark is None:  # Columns that spaces line up, as labdd prints them.
        return lambda line: re.split(r"\s{2,}", line.strip())

    def split(line: str) -> list[str]:
        cells = next(csv.reader([line[:_MOST_TEXT]], delimiter=mark, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    return split


def _table(header: str, rows: Sequence[Row]) -> list[Row] | None:
    split = _splitter(header)
    names = [name.strip('":').lower() for name in split(header)]
    named = [k for k, name in enumerate(names) if _COLUMN.fullmatch(name)]
    named = named or [k for k, name in enumerate(names) if _ONE_A_ROW.fullmatch(name)]
    numbered = [(int(m[1]), k) for k, name in enumerate(names) if (m := _NUMBERED.fullmatch(name))]
    columns = named[:1] or [k for _, k in sorted(numbered)]
    counters = [name for name in names if name]
    if not columns and counters in ([str(k + n) for k in range(len(counters))] for n in (0, 1)):
        columns = [k for k, name in enumerate(names) if name]  # As pandas heads an array.
    if not columns:
        return None
    if "sequence" in names:
        columns = [names.index("sequence")]
    table = []
    for row in rows:
        if len(names) == 1 or row.text == header:
            table += [row] * (row.text != header)
            continue
        cells = split(row.text)
        if row.comment and len(cells) < len(names):  # The # was in a cell, as in "run #3".
            cells = [cell.partition("#")[0].strip() for cell in split(row.text + row.comment)]
        chosen = [cells[k] for k in columns if k < len(cells)]
        if not any(names[max(columns) + 1 :]):  # The last column may spill into further cells.
            chosen += cells[max(columns) + 1 :]
        if not all(re.fullmatch(r"[-: ]*", cell) for cell in cells):  # A Markdown table's rule.
            table.append(Row(row.line, ";".join(chosen), dict(zip(names, cells, strict=False))))
    return table


def _headless(rows: list[Row], is_sequence: Callable[[str], bool]) -> list[Row]:
    """Plain lines, unless the first shows that they are numbered, named or scored."""
    if is_sequence(rows[0].text):
        return rows
    counted = [re.fullmatch(r'\s*"?(\d{1,9})"?(?:[.):]\s|[,;\s])(.*)', row.text) for row in rows]
    numbers = [int(match[1]) for match in counted if match]
    if len(rows) > 1 and numbers in (list(range(n, len(rows) + n)) for n in (0, 1)):
        rows = [row._replace(text=m[2]) for row, m in zip(rows, counted, strict=True) if m]
        if is_sequence(rows[0].text):
            return rows
    if _one_cell(rows[0].text, is_sequence):
        return [row._replace(text=_one_cell(row.text, is_sequence) or row.text) for row in rows]
    return rows


def _one_cell(line: str, is_sequence: Callable[[str], bool]) -> str | None:
    """The cell that is a whole sequence, where the others are names or numbers."""
    line = re.sub(r"\s*[:=]\s*", "\t", line[:_MOST_TEXT], count=1)
    cells = [cell for cell in _splitter(line)(line) if cell]
    spelt = [cell for cell in cells if not is_name(cell)]
    whole = [cell for cell in spelt if is_sequence(cell)]
    gates = [cell for cell in spelt if re.fullmatch(r"(?i)[-+ ixyz]+", cell)]
    return whole[0] if len(cells) > 1 and len(whole) == 1 and set(gates) <= set(whole) else None


def _from_json(data: Any) -> Iterator[Row]:
    """A list of sequences, or what one of labdd's commands prints with --json."""
    if isinstance(data, dict):
        data = [_reported(data)]
    elif all(not isinstance(item, list | dict) and _is_gate(item) for item in data):
        data = [data]
    for number, item in enumerate(data, start=1):
        cells = item if isinstance(item, dict) else {"sequence": item}
        sequence = cells.get("phases") or cells.get("sequence")
        if sequence is None:
            raise InputError(f"item {number} has no sequence.")
        text = " ".join(map(str, sequence)) if isinstance(sequence, list) else str(sequence)
        yield Row(number, text, cells)


def _reported(report: dict[str, Any]) -> Any:
    """The recommendation. It has no phases if it has a Z, and is then known only by its text."""
    pick = report.get("recommended")
    if not isinstance(pick, dict):
        return report.get("best") or report
    if pick.get("phases"):
        return pick
    return {**(report.get("baseline" if pick.get("family") else "best") or {}), "reported": True}


def _is_gate(item: Any) -> bool:
    return not isinstance(item, str) or bool(re.fullmatch(r"(?i)[+-]?([ixyz]|[pg]?[\d.]+)", item))
