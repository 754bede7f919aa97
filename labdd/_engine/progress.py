"""The progress bar, on standard error."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Any

from tqdm import tqdm

from labdd._record.follower import Follower
from labdd._record.stages import stages_of
from labdd._record.writer import Record
from labdd._study.values import format_time


class _Bar(tqdm):  # type: ignore[type-arg]
    def display(self, *args: Any, **keys: Any) -> None:
        # An error from here would leave tqdm's lock held, and block every other thread's bars.
        with suppress(OSError):
            super().display(*args, **keys)


class ProgressBar(Follower):
    """A terminal or a pipe that goes away during the night does not end the run."""

    def start(self, record: Record) -> None:
        self._last_event = max((event.id for event in record.events()), default=0)
        self._stage: str | None = None
        limited = record.progress()[0] is not None
        self._bar: Any = _Bar(
            total=1.0,
            file=sys.stderr,
            bar_format="{percentage:3.0f}%|{bar:10}| {desc}" if limited else "{desc}",
            mininterval=0.2 if sys.stderr.isatty() else 10.0,  # Spare a log file.
            miniters=0,
        )

    def update(self, record: Record) -> None:
        for event in record.events(self._last_event):
            self._last_event = event.id
            if event.kind != "info":
                with suppress(OSError):
                    tqdm.write(f"{event.kind}: {event.message}", file=sys.stderr)
        share, left = record.progress()
        parts = [f"{record.totals().evaluations:,} evaluations"]
        stages = stages_of(record)
        if stage := stages.current if stages.names else record.meta("phase"):
            parts.insert(0, stage)
        if best := record.outcome().best:
            parts.append(f"best {best.score:.3g}")
        if record.meta("state") == "finished":
            share = 1.0
        elif left is not None:
            parts.append(f"{format_time(round(left), 2)} left")
        self._bar.set_description_str(", ".join(parts), refresh=False)
        shown = self._bar.update((share or 0.0) - self._bar.n)
        if stage and stage != self._stage and not shown:  # A log must not miss a brief one.
            self._bar.refresh()
        self._stage = stage

    def finish(self, record: Record) -> None:
        self.update(record)
        with suppress(OSError):
            self._bar.close()
