"""Reading what older formats stored. A record is changed on disk only when its run is resumed.

Format 1 had one storage time in one number of cycles, tried each family at few spacings, and
kept no process matrices but the last two. Formats 1 and 2 knew no rounds: each of their batches
counts as one.
"""

from __future__ import annotations

import json
import sqlite3
from typing import Any

from labdd._record.rows import FORMAT, PROCESSES

OLD_COLUMNS = "number, 0.0, NULL, NULL"
"""What stands for the last four columns of `batches`, which older formats lack."""
_ROUNDS = """
ALTER TABLE batches ADD round INTEGER;
ALTER TABLE batches ADD total_qubit_time REAL;
ALTER TABLE batches ADD details TEXT;
ALTER TABLE batches ADD readings BLOB;
UPDATE batches SET round = number, total_qubit_time = 0.0;
"""


def upgrade(db: sqlite3.Connection) -> None:
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version == FORMAT:
        return
    # A job that format 2 left with a provider is paid for, but belongs to no round.
    (jobs,) = db.execute("SELECT MAX(value) FROM meta WHERE key = 'jobs'").fetchone()
    tickets = (json.loads(jobs or "null") or {}).get("submitted", {}).values()
    paid = int(sum(ticket["rounds"] * sum(ticket["pieces"].values()) for ticket in tickets))
    (batches,) = db.execute("SELECT COUNT(*) FROM batches").fetchone()
    db.executescript(
        f"BEGIN; {PROCESSES if version == 1 else ''}; {_ROUNDS}"
        f"REPLACE INTO meta VALUES ('unrecorded', '[{batches}, {paid}, 0.0]');"
        f"PRAGMA user_version = {FORMAT}; COMMIT;"
    )


def placed(baseline: dict[str, Any], cycle: float | None, cycles: int) -> dict[str, Any]:
    """A family's row with its slot and cycles. Its cycle lasted as long as the search's."""
    return {"slot": cycle and cycle / baseline["slots"], "cycles": cycles} | baseline
