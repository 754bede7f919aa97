"""Reading what format 1 stored. A record is changed on disk only when its run is resumed.

Format 1 had one storage time in one number of cycles, tried each family at few spacings, and
kept no process matrices but the last two.
"""

from __future__ import annotations

import json
import sqlite3
from typing import Any

from labdd._record.rows import FORMAT, PROCESSES


def upgrade(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA user_version").fetchone()[0] == 1:
        db.executescript(f"BEGIN; {PROCESSES}; PRAGMA user_version = {FORMAT}; COMMIT;")


def placed(baseline: dict[str, Any], cycle: float | None, cycles: int) -> dict[str, Any]:
    """A family's row with its slot and cycles. Its cycle lasted as long as the search's."""
    return {"slot": cycle and cycle / baseline["slots"], "cycles": cycles} | baseline


def current_checkpoint(arrays: dict[str, Any], plan: dict[str, Any]) -> dict[str, Any]:
    if "known/facts" not in arrays:
        return arrays
    stored, count, best, first_score, varied = json.loads(str(arrays.pop("known/facts")))
    members = [[*member, plan["cycles"]] for member in stored]
    rungs = [plan["cycles"]]
    while rungs[0] > 1:
        rungs.insert(0, max(rungs[0] // 8, 1))
    added = {"rungs": rungs, "shots": plan["shots"], "recalled": None}
    return arrays | {
        "loop": json.dumps(json.loads(str(arrays["loop"])) | added),
        "survey": json.dumps([members[:count], best, False, 0.0]),
        "reference/facts": json.dumps([next(iter(members[count:]), None), first_score, varied]),
        "reference/readings": arrays["known/readings"],
    }
