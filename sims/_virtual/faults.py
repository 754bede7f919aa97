"""When the virtual rig goes wrong, and how.

A transaction is one stage of an acquisition. It counts once however many messages it takes, so
the share that fails does not depend on how often a client polls or how it splits an upload.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np

from labdd._base.errors import InputError

Stage = Literal["upload", "load", "wait", "arm", "start", "triggers", "poll", "fetch"]
Fault = Literal[
    "timeout",
    "late_reply",
    "disconnect",
    "lost_trigger",
    "extra_trigger",
    "short_block",
    "overload",
    "error",
    "reboot",
]
FAULTS: tuple[Fault, ...] = get_args(Fault)

_OF_QUERIES: tuple[Fault, ...] = ("timeout", "late_reply", "disconnect")
_OF_COMMANDS: tuple[Fault, ...] = ("timeout", "disconnect", "error")
_POSSIBLE: dict[Stage, tuple[Fault, ...]] = {
    "upload": (*_OF_COMMANDS, "short_block"),
    "load": (*_OF_COMMANDS, "reboot"),
    "wait": _OF_QUERIES,
    "arm": (*_OF_COMMANDS, "reboot"),
    "start": (*_OF_COMMANDS, "reboot"),
    "triggers": ("lost_trigger", "extra_trigger", "overload"),
    "poll": _OF_QUERIES,
    "fetch": (*_OF_QUERIES, "short_block"),
}


class Faults:
    def __init__(self, share: float, kinds: Iterable[Fault], rng: np.random.Generator) -> None:
        self.share, self._kinds, self._rng = share, set(kinds), rng
        self.counts: Counter[str] = Counter()
        self._injected: list[tuple[Fault, Stage | None]] = []
        self._seen: set[Stage] = set()

    def inject(self, kind: Fault, stage: Stage | None) -> None:
        if kind not in FAULTS:
            raise InputError(f"{kind!r} is not a fault. Use one of {', '.join(FAULTS)}.")
        stages = [name for name, kinds in _POSSIBLE.items() if kind in kinds]
        if stage is not None and stage not in stages:
            raise InputError(f"{kind} cannot strike at {stage!r}. Use one of {', '.join(stages)}.")
        self._injected.append((kind, stage))

    def draw(self, stage: Stage | None) -> Fault | None:
        """What goes wrong with a message of this stage, if anything."""
        if stage is None:
            return None
        fault = self._next_injected(stage) or self._random(stage)
        if fault:
            self.counts[fault] += 1
        return fault

    def _next_injected(self, stage: Stage) -> Fault | None:
        for kind, wanted in self._injected:
            if wanted in (stage, None) and kind in _POSSIBLE[stage]:
                self._injected.remove((kind, wanted))
                return kind
        return None

    def _random(self, stage: Stage) -> Fault | None:
        if stage == "arm":  # A new acquisition, whose upload may come before or after this.
            self._seen.clear()
        if stage in self._seen:
            return None
        self._seen.add(stage)
        kinds = [kind for kind in _POSSIBLE[stage] if kind in self._kinds]
        if not kinds or self._rng.random() >= self.share:
            return None
        return kinds[self._rng.integers(len(kinds))]
