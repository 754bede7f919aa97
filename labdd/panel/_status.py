"""The state, the budget, the trouble so far, and the verdict."""

from __future__ import annotations

import time

from labdd._record.stages import Stages
from labdd._study.values import format_time
from labdd.panel._qt import Qt, QtWidgets
from labdd.panel._style import BLUE, GREY, INK, ORANGE, plain_label
from labdd.panel._watch import Moment, Watch

_ALARM = "#b03a00"
_COLOURS = {"running": BLUE, "paused": ORANGE, "finished": INK, "stopped": GREY}
_SIMULATED = {"virtual": "simulated qubit, virtual rig", "dry-run": "simulated qubit, dry run"}
_QUIET = 10.0  # Seconds without a result that are worth a mention.


class _Badge(QtWidgets.QLabel):
    def say(self, text: str, colour: str) -> None:
        ink = "black" if colour == ORANGE else "white"
        style = f"background: {colour}; color: {ink}; border-radius: 3px; padding: 2px 7px"
        if style != self.styleSheet():
            self.setStyleSheet(style)
        self.setText(text)
        self.setVisible(bool(text))


class Status(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.state, self.simulated, self.trouble = _Badge(), _Badge(), _Badge()
        self.budget = QtWidgets.QProgressBar()
        self.budget.setRange(0, 1000)
        self.budget.setFormat("%p% of the budget")
        self.budget.setFixedWidth(self.fontMetrics().horizontalAdvance("100% of the budget") + 40)
        self.spent, self.verdict = plain_label(wrap=True), plain_label(wrap=True)
        self.verdict.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.stages = plain_label()  # The panel places it, between its buttons.
        self.stages.setTextFormat(Qt.TextFormat.RichText)
        self.stages.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.stages.setMinimumWidth(1)
        row = QtWidgets.QHBoxLayout()
        for widget in (self.state, self.simulated, self.budget, self.spent, self.trouble):
            row.addWidget(widget, int(widget is self.spent), Qt.AlignmentFlag.AlignVCenter)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(row)
        column.addWidget(self.verdict)

    def show_run(self, watch: Watch) -> None:
        now, facts, counts = watch.now, watch.facts, watch.past.counts
        state = "unreadable" if watch.problem else now.state
        self.state.say(state, _COLOURS.get(state, _ALARM))
        simulated = _SIMULATED.get(facts.mode, "simulated qubit")
        self.simulated.say(simulated if facts.simulated else "", GREY)
        trouble = [
            f"{count:,} {kind}{'s' * (count > 1)}"
            for kind in ("fault", "warning")
            if (count := counts[kind])
        ]
        self.trouble.say(", ".join(trouble), _ALARM if counts["fault"] else ORANGE)
        self.budget.setVisible(now.share is not None)
        self.budget.setValue(round(1000 * (now.share or 0)))
        self.spent.setText("  ·  ".join(_spent(now) + _activity(watch)))
        self.stages.setText(_stages(now.stages))
        self.verdict.setText(" ".join(f"{_news(watch)} {now.verdict}".split()))
        font = self.verdict.font()
        font.setBold(bool(watch.problem) or not now.alive)
        self.verdict.setFont(font)


def _stages(stages: Stages) -> str:
    marks = ["{} ✓"] * stages.done + [f'<b style="color: {BLUE}">{{}}</b>']
    marks += [f'<span style="color: {GREY}">{{}}</span>'] * len(stages.names)
    return " → ".join(mark.format(name) for mark, name in zip(marks, stages.names, strict=False))


def _spent(now: Moment) -> list[str]:
    parts = [now.summary["spent"]]
    if now.totals.seconds:
        rate = now.totals.evaluations / now.totals.seconds
        rate, unit = (rate, "s") if rate >= 1 else (60 * rate, "min")
        parts.append(f"{float(f'{rate:.3g}'):,g} evaluations/{unit}")
    return parts


def _activity(watch: Watch) -> list[str]:
    now, measured_at = watch.now, watch.past.measured_at
    if watch.problem:
        return []
    if not now.alive:
        return ["starting again"] if watch.resuming else []
    parts = []
    # The finale's evaluations take many more shots, so the rate so far says little about it.
    if now.seconds_left is not None and now.phase != "finale":
        parts.append(f"about {_duration(now.seconds_left)} left")
    if now.request:
        parts.append(f"will {now.request} after the batch in flight")
    elif now.state == "running" and not now.totals.batches:
        parts.append("starting")
    elif now.state == "running" and now.findings and now.phase:
        parts.append(now.phase)
    # A process can be alive and yet stuck.
    if measured_at and (quiet := time.time() - measured_at) > _QUIET:
        parts.append(f"last result {_duration(quiet)} ago")
    return parts


def _duration(seconds: float) -> str:
    return format_time(round(seconds), 2)


def _news(watch: Watch) -> str:
    if watch.problem:
        return f"{watch.problem} This is what was last read."
    if watch.now.state == "interrupted":
        return "The run's process has ended before its time. What it measured is kept."
    if watch.now.state == "failed":
        return f"The run {watch.now.summary['state'].rstrip('.')}."
    return ""
