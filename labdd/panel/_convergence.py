"""The main plot: how good is what labdd would play now, beside the best family and other runs."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from labdd._base.arrays import Floats, Integers
from labdd._results.report.course import LIMITS, Bars, bar_text, bars, setback
from labdd._results.report.scores import Score
from labdd._results.report.series import History, outline, visible
from labdd.panel._axes import X_AXES, Abscissa
from labdd.panel._card import PlotCard, Trace, name_axis
from labdd.panel._qt import Qt, QtGui, QtWidgets, pg
from labdd.panel._scale import Scale
from labdd.panel._style import GREY, INK, Look, faint, legend_entry, pen, plain_label
from labdd.panel._watch import Watch

Shown = Mapping[Watch, tuple[str, Look]]
"""The open runs, each with its name and its look."""
_FAMILY = Look(GREY, "d", "◆")


class Convergence(PlotCard):
    """A search with exact scores also shows its candidates, since no luck flatters them."""

    def __init__(self) -> None:
        super().__init__("What to play now")
        self.against = QtWidgets.QComboBox()
        self.against.addItems(X_AXES)
        self.logarithmic = QtWidgets.QCheckBox("log scale")
        self.logarithmic.setChecked(True)
        for widget in (self.logarithmic, plain_label("  against "), self.against):
            self.header.addWidget(widget)
        self.legend = plain_label(wrap=True)
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.body.addWidget(self.legend)
        self.spread, self.candidate = self.add_area(), self.add_curve()
        self.candidate.setSegmentedLineMode("off")  # Each segment would start its dashes again.
        self.family = Trace(self, 1.5, size=11)
        self.best: dict[Watch, Trace] = {}
        self.fresh = self.add_markers(symbol="star", size=18, pen=pen(INK))
        self.fresh.setZValue(1)

    def show_runs(self, runs: Shown, chosen: Watch, abscissa: Abscissa) -> None:
        self.set_abscissa(abscissa)
        versions = [(w.facts, w.past, w.past.version, w.now.outcome, w.now.final) for w in runs]
        view = (abscissa, self.zoom(), self.logarithmic.isChecked(), chosen.now.families[:1])
        if not self.changed(dict(runs), chosen, versions, view, chosen.now.summary["score"]):
            return
        for closed in self.best.keys() - runs.keys():
            self.best.pop(closed).remove()
        courses = {watch: watch.course() for watch in runs}
        lines = {w: self._line(course, "", w, abscissa) for w, course in courses.items()}
        family = self._line(courses[chosen], "family_", chosen, abscissa)
        searched = chosen.past.progress.generations
        exact = chosen.exact_search
        scale = Scale()
        if self.logarithmic.isChecked():
            parts = [shown.low for _, shown in (family, *lines.values())]
            lows = np.concatenate(parts + [searched["best"]] * exact)
            scale = Scale.logarithmic(lows, np.zeros(len(lows)))
        if scale != self.y_axis.mapping:
            self.y_axis.set_mode(scale)
            self.plot.enableAutoRange(y=True)
        self.plot.setVisible(any(map(len, courses.values())))
        self.family.draw_scores(_FAMILY, *family, scale)
        for watch, line in lines.items():
            if watch not in self.best:
                self.best[watch] = Trace(self, 2)
            self.best[watch].draw_scores(runs[watch][1], *line, scale)
        self._draw_candidates(searched if exact else None, runs[chosen][1], abscissa, scale)
        ended = [w for w, (x, _) in lines.items() if len(x) and w.now.final and w.now.noisy]
        self.fresh.setData(
            [lines[watch][0][-1] for watch in ended],
            scale([lines[watch][1].score[-1] for watch in ended]),
            brush=[runs[watch][1].colour for watch in ended],
        )
        limits = any(shown.limit.any() for _, shown in (family, *lines.values()))
        self._describe(runs, chosen, courses[chosen], scale, limits)
        self.legend.setText(_legend(runs, chosen, courses[chosen], exact))

    def _line(
        self, course: History, prefix: str, watch: Watch, abscissa: Abscissa
    ) -> tuple[Floats, Bars]:
        x, scores, rows = self._points(course, abscissa, f"{prefix}score")
        return x, bars(scores, course[f"{prefix}error"][rows], watch.facts.label)

    def _points(
        self, history: History, abscissa: Abscissa, column: str
    ) -> tuple[Floats, Floats, Integers]:
        x, y = abscissa.of(history), history[column]
        rows = outline(y, visible(x, self.zoom()))
        return x[rows], y[rows], rows

    def _draw_candidates(
        self, searched: History | None, look: Look, abscissa: Abscissa, scale: Scale
    ) -> None:
        for item in (self.spread, self.candidate):  # An empty path would pull the view to zero.
            item.setVisible(searched is not None)
        if searched is None:
            return
        x_low, low, _ = self._points(searched, abscissa, "low")
        x_high, high, _ = self._points(searched, abscissa, "high")
        edge = np.concatenate([x_low, x_high[::-1]]), scale(np.concatenate([low, high[::-1]]))
        self.spread.setPath(pg.arrayToQPath(*edge))
        self.spread.setBrush(faint(look.colour))
        x, best, _ = self._points(searched, abscissa, "best")
        self.candidate.setData(x, scale(best), pen=pen(look.colour, 1.5, Qt.PenStyle.DashLine))

    def _describe(
        self, runs: Shown, chosen: Watch, course: History, scale: Scale, limits: bool
    ) -> None:
        alike = len({watch.now.summary["score"] for watch in runs}) == 1
        name_axis(self.y_axis, chosen.facts.label if alike else "score")
        notes = [f"Score: {chosen.now.summary['score']}."]
        if not alike:
            notes.append("The other runs' scores are defined differently: do not compare them.")
        if not len(course):
            notes.append("Nothing has been scored yet.")
        elif course["error"].any():
            notes.append(
                f"Bars are one standard error. All but a ★ are estimates. {setback(course)}"
            )
        if scale.kind == "signed":
            notes.append(f"The axis is linear within ±{scale.core:g}.")
        self.note.setText(" ".join(note.strip() for note in notes + [LIMITS] * limits))


def _legend(runs: Shown, chosen: Watch, course: History, exact: bool) -> str:
    name, look = runs[chosen]
    playing = f"{name}: to play" if len(runs) > 1 else "to play"
    if (
        len(course)
        and not course["measured"][-1]
        and course["score"][-1] < course["family_score"][-1]
    ):
        playing += " once confirmed"
    entries = [(f"━{look.glyph}", look.colour, playing + _latest(course, "", chosen))]
    if np.isfinite(course["family_score"]).any():
        rival = chosen.now.outcome.baseline
        family = (
            f"{rival.family}{'' if chosen.now.chip else ', the best family'}" if rival else "rival"
        )
        family += _latest(course, "family_", chosen)
        entries.append((f"━{_FAMILY.glyph}", _FAMILY.colour, family))
    if chosen.now.final and chosen.now.noisy:
        entries.append(("★", look.colour, "measured on fresh shots"))
    if exact:
        pale = faint(look.colour).name(QtGui.QColor.NameFormat.HexArgb)
        entries.append(("╍╍", look.colour, "the search's best"))
        entries.append(("██", pale, "the middle 80% of its candidates"))
    others = [shown for watch, shown in runs.items() if watch is not chosen]
    entries += [(f"━{its.glyph}", its.colour, other) for other, its in others]
    return " &nbsp; ".join(legend_entry(*entry) for entry in entries)


def _latest(course: History, prefix: str, watch: Watch) -> str:
    if not len(course) or not np.isfinite(score := course[f"{prefix}score"][-1]):
        return ""
    latest = Score(score, course[f"{prefix}error"][-1])
    return f": {bar_text(latest, watch.facts.label)}"
