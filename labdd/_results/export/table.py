"""Every evaluation, as CSV."""

from __future__ import annotations

import csv
from typing import Any, TextIO

from labdd._record.reader import RunReader
from labdd._record.result import COLUMNS, evaluation_rows


def write_csv(run: RunReader, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    timing = run.timing()
    for batch in run.batches():
        writer.writerows(map(_as_text, row) for row in evaluation_rows(batch, timing))


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run `-X Y` as a formula. A space stops that, and labdd ignores it."""
    return f" {cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell
