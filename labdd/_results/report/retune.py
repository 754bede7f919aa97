"""What became of the sequence that an earlier run recommended."""

from __future__ import annotations

import math
from pathlib import Path, PureWindowsPath
from typing import Any

from labdd._base.errors import InputError
from labdd._record.reader import RunReader
from labdd._results.report.scores import Score, Storage, score_text, storage_of

# Far worse is beyond a day's usual drift, and beyond what shot noise can do.
_FAR_RATIO, _FAR_ERRORS = 2, 3


def retune_sentence(run: RunReader) -> str | None:
    earlier = run.meta("earlier")
    if not earlier or not run.outcome().confirmed or run.meta("phase") != "finale":
        return None
    before = earlier["before"] or {"family": None}
    name = PureWindowsPath(earlier["directory"]).name  # It reads either kind of path.
    whose = f"{before['family'] or 'The sequence'} from {name}"
    if "still_good" not in earlier:
        return f"{whose} could not be measured again, so it is not known to be still good."
    now, then = (Score(row["score"], row["error"]) for row in (earlier, before))
    today, that_day = storage_of(run), _earlier_storage(run, earlier)
    alike = that_day is not None and today.matches(that_day)
    if alike:
        scores = f"it scores {score_text(now)} ({score_text(then)} then)"
    else:
        scores = f"it scores {score_text(now)} after {today}"
    best = run.recommended()
    # A run also withholds `still_good` when the whole qubit is worse, and nothing would replace it.
    beaten = not earlier["still_good"] and best is not None and best.score < now.score
    worse = that_day is not None and _far_worse(now, then, today.time / that_day.time)
    if not run.kept_state():
        sentence = f"{whose} does not keep the state either: {scores}."
    elif beaten:
        sentence = f"{whose} is no longer good enough: {scores}. Replace it."
    elif worse or not earlier["still_good"]:
        sentence = f"{whose} is far worse than it was: {scores}, and nothing is clearly lower."
    else:
        sentence = f"{whose} is still good: {scores}, and nothing is clearly lower."
    if that_day and not alike:
        sentence += f" Its {score_text(then)} then was for {that_day}, so the two are not alike."
    return sentence


def _far_worse(now: Score, then: Score, longer: float) -> bool:
    """A coherent error grows as the time squared, so a time `longer` excuses that much."""
    excuse = 1.0 if math.isclose(longer, 1, rel_tol=0.02) else max(longer, 1) ** 2
    excess = now.score - excuse * then.score
    noise = math.hypot(now.error, excuse * then.error)
    return excess > max((_FAR_RATIO - 1) * excuse * abs(then.score), _FAR_ERRORS * noise)


def _earlier_storage(run: RunReader, earlier: dict[str, Any]) -> Storage | None:
    today = storage_of(run)
    if not run.meta("plan").get("storage_time"):
        return today  # In a given space, only a run of the same space and cycles is recalled.
    if time := earlier["before"].get("storage_time"):
        return Storage(time, today.unit)
    try:  # Format 2 did not keep it. That run may still be there, and not replaced by another.
        with RunReader(Path(earlier["directory"])) as other:
            pick = other.recommended()
            return storage_of(other) if pick and pick.score == earlier["before"]["score"] else None
    except InputError:
        return None
