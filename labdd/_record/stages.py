"""A search's stages, as the progress bar, the panel and the report show them."""

from __future__ import annotations

from typing import NamedTuple

from labdd._record.reader import RunReader
from labdd._record.rows import Phase

_NAMES: dict[Phase, str] = {
    "baselines": "surveying the families",
    "scout": "exploring",
    "search": "searching",
    "finale": "confirming",
}
_CHIP_NAMES: dict[Phase, str] = {
    "scout": "finding the crosstalk",
    "search": "tuning",
    "finale": "confirming",
}


class Stages(NamedTuple):
    """`done` of them are behind the run."""

    names: tuple[str, ...]
    done: int

    @property
    def current(self) -> str | None:
        if self.done == len(self.names):
            return None
        return f"{self.names[self.done]} ({self.done + 1}/{len(self.names)})"


def stages_of(run: RunReader) -> Stages:
    """A run that is not a search has none."""
    plan = run.meta("plan")
    if plan.get("coherence"):
        return Stages((), 0)
    names = _CHIP_NAMES if plan.get("chip") else _NAMES
    phases = [phase for phase in names if phase != "scout" or plan.get("storage_time")]
    finished = run.meta("state") == "finished"
    done = len(phases) if finished else phases.index(run.meta("phase", phases[0]))
    return Stages(tuple(names[phase] for phase in phases), done)
