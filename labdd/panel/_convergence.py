"""The scores against the run's course, with the known families and any other runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest

import numpy as np

from labdd._backend.merit import SCRAMBLED
from labdd._base.arrays import Floats, Integers
from labdd._record.rows import Family, Scored
from labdd._results.report.words import best_name
from labdd.panel._axes import X_AXES, Abscissa, Margin
from labdd.panel._card import PlotCard, Trace, draw_bars, name_axis
from labdd.panel._qt import Qt, QtGui, QtWidgets, pg
from labdd.panel._scale import Scale
from labdd.panel._series import outline, visible
from labdd.panel._style import GREY, INK, PALE, Look, faint, legend_entry, pen, plain_label
from labdd.panel._watch import Watch

_MOST_FAMILIES = 5
Shown = Mapping[Watch, tuple[str, Look]]
"""The open runs, each with its name and its look."""


class Convergence(PlotCard):
    def __init__(self) -> None:
        self.margin = Margin()
        super().__init__("Convergence", right=self.margin)
        self.plot.layout.setContentsMargins(1, 8, 1, 1)
        self.against = QtWidgets.QComboBox()
        self.against.addItems(X_AXES)
        self.logarithmic = QtWidgets.QCheckBox("log scale")
        self.logarithmic.setChecked(True)
        for widget in (self.logarithmic, plain_label("   against "), self.against):
            self.header.addWidget(widget)
        self.legend = plain_label(wrap=True)
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.body.addWidget(self.legend)

        self.spread, self.mean, self._extent = self.add_area(), self.add_curve(), self.add_extent()
        self.mean.setSegmentedLineMode("off")  # Each segment would start its dashes again.
        dotted = pen(GREY, 1, Qt.PenStyle.DotLine)
        self.families = [pg.InfiniteLine(angle=0, pen=dotted) for _ in range(_MOST_FAMILIES)]
        self.zero = pg.InfiniteLine(0, angle=0, pen=pen(PALE))
        for line in (self.zero, *self.families):
            self.plot.addItem(line, ignoreBounds=True)
        self.scouted = self.add_markers(size=6, brush=None)
        self.best: dict[Watch, Trace] = {}
        self.final_bars = self.add_curve()
        self.final_bars.setPen(pen(INK))
        self.rival = self.add_markers(symbol="d", size=14, pen=pen(INK), brush="w")
        self.winners = self.add_markers(symbol="star", size=17, pen=pen(INK))
        for item in (self.final_bars, self.rival, self.winners):
            item.setZValue(1)

    def show_runs(self, runs: Shown, chosen: Watch, abscissa: Abscissa) -> None:
        self.set_abscissa(abscissa)
        versions = [
            (w.facts, len(w.past.generations) + len(w.past.scouted), _finals(w)) for w in runs
        ]
        view = (abscissa, self.zoom(), self.logarithmic.isChecked())
        about = (chosen.now.families, chosen.now.summary["score"], chosen.now.noisy)
        if not self.changed(dict(runs), chosen, versions, view, about):
            return
        families = _best_families(chosen.now.families)
        scale = _scale(runs, chosen, families) if self.logarithmic.isChecked() else Scale()
        if scale != self.y_axis.mapping:
            self.y_axis.set_mode(scale)
            self.plot.enableAutoRange(y=True)
        self.zero.setVisible(scale.kind == "signed")
        self.plot.setVisible(bool(families) or any(len(w.past.generations) for w in runs))
        self._draw_best(runs, abscissa, scale)
        self._draw_population(chosen, runs[chosen][1], abscissa, scale)
        self._draw_finals(runs, chosen, abscissa, scale)
        self._draw_families(families, max(_reach(w, abscissa) for w in runs), scale)
        self._describe(runs, chosen, scale)
        self.legend.setText(_legend(runs, chosen))

    def _draw_best(self, runs: Shown, abscissa: Abscissa, scale: Scale) -> None:
        for closed in self.best.keys() - runs.keys():
            self.best.pop(closed).remove()
        for watch, (_, look) in runs.items():
            if watch not in self.best:
                self.best[watch] = Trace(self, 2)
            x, best, rows = self._points(watch, abscissa, "best")
            error = watch.past.generations["best_error"][rows]
            self.best[watch].draw(look, x, scale(best), scale(best - error), scale(best + error))

    def _draw_population(self, watch: Watch, look: Look, abscissa: Abscissa, scale: Scale) -> None:
        x_low, low, _ = self._points(watch, abscissa, "low")
        x_high, high, _ = self._points(watch, abscissa, "high")
        edge = np.concatenate([x_low, x_high[::-1]]), scale(np.concatenate([low, high[::-1]]))
        self.spread.setPath(pg.arrayToQPath(*edge))
        self.spread.setVisible(bool(len(low)))  # An empty path would pull the view to its origin.
        self.spread.setBrush(faint(look.colour))
        tried = watch.past.scouted
        self.scouted.setData(abscissa.of(tried), scale(tried["score"]), pen=pen(look.colour))
        x, mean, _ = self._points(watch, abscissa, "training_mean")
        self.mean.setData(x, scale(mean), pen=pen(look.colour, 1.5, Qt.PenStyle.DashLine))

    def _points(
        self, watch: Watch, abscissa: Abscissa, column: str
    ) -> tuple[Floats, Floats, Integers]:
        x, y = abscissa.of(watch.past.generations), watch.past.generations[column]
        rows = outline(y, visible(x, self.zoom()))
        return x[rows], y[rows], rows

    def _draw_finals(self, runs: Shown, chosen: Watch, abscissa: Abscissa, scale: Scale) -> None:
        ended = [watch for watch in runs if _finals(watch)]
        points = [(watch, _finals(watch)[0]) for watch in ended]
        points += [(chosen, rival) for rival in _finals(chosen)[1:]]
        x = np.array([_reach(watch, abscissa) for watch, _ in points])
        score, error = _scores([scored for _, scored in points])
        y, count = scale(score), len(ended)
        self.winners.setData(x[:count], y[:count], brush=[runs[w][1].colour for w in ended])
        self.rival.setData(x[count:], y[count:])
        draw_bars(self.final_bars, x, scale(score - error), scale(score + error))

    def _draw_families(self, families: Sequence[Family], reach: float, scale: Scale) -> None:
        levels = scale([family.score for family in families])
        self._extent.setData(np.tile([0.0, reach or 1.0], len(families)), np.repeat(levels, 2))
        for line, level in zip_longest(self.families, levels):
            line.setVisible(level is not None)
            line.setValue(level or 0.0)
        names = [(level, family.family) for level, family in zip(levels, families, strict=True)]
        self.margin.set_names(names[::-1])

    def _describe(self, runs: Shown, chosen: Watch, scale: Scale) -> None:
        alike = len({watch.now.summary["score"] for watch in runs}) == 1
        name_axis(self.y_axis, chosen.facts.label if alike else "score")
        notes = [f"Score: {chosen.now.summary['score']}."]
        if not alike:
            notes.append("The other runs' scores are defined differently: do not compare them.")
        if not len(chosen.past.generations):
            notes.append("No generation has been scored yet.")
        elif chosen.now.cycles > 1:
            notes.append(f"The mean and the spread include projections, capped at {SCRAMBLED}.")
        if scale.kind == "signed":
            notes.append(f"The axis is linear within ±{scale.core:g}.")
            if chosen.now.totals.shots:
                notes.append("Shot noise can take an estimate below zero.")
        self.note.setText(" ".join(notes))


def _legend(runs: Shown, chosen: Watch) -> str:
    now, (name, look) = chosen.now, runs[chosen]
    best = "best search score ± 1σ" if now.noisy else "best"
    pale = faint(look.colour).name(QtGui.QColor.NameFormat.HexArgb)
    entries = [
        (f"━{look.glyph}", look.colour, f"{name}: {best}" if len(runs) > 1 else best),
        ("╍╍", look.colour, "training set's mean"),
        ("██", pale, "generation, 10–90%"),
    ]
    if len(chosen.past.scouted):
        entries.append(("○", look.colour, "a space tried: median"))
    if now.families:
        entries.append(("┈┈", GREY, "best families"))
    if any(map(_finals, runs)):
        whose = best_name(now.outcome) if len(runs) == 1 else "search's best"
        entries.append(("★", look.colour, f"{whose}, confirmed"))
    if now.final and now.outcome.baseline:
        entries.append(("◇", INK, f"{now.outcome.baseline.family}, confirmed"))
    others = [shown for watch, shown in runs.items() if watch is not chosen]
    entries += [(f"━{its.glyph}", its.colour, other) for other, its in others]
    return " &nbsp; ".join(legend_entry(*entry) for entry in entries)


def _best_families(families: Sequence[Family]) -> list[Family]:
    """The best few, each at its best spacing."""
    found: dict[str, Family] = {}
    for family in families:
        found.setdefault(family.family, family)
    return list(found.values())[:_MOST_FAMILIES]


def _finals(watch: Watch) -> list[Scored]:
    """The search's confirmed best, then its rival."""
    outcome = watch.now.outcome
    return [s for s in (outcome.best, outcome.baseline) if s] if watch.now.final else []


def _reach(watch: Watch, abscissa: Abscissa) -> float:
    """Where the run has got to on the x axis."""
    generations = watch.past.generations
    if abscissa.column == "generation":
        return generations.last("generation", 0) + watch.now.final
    if len(generations) and not watch.now.final:
        return float(generations[abscissa.column][-1]) / abscissa.unit
    return float(getattr(watch.now.totals, abscissa.column)) / abscissa.unit


def _scale(runs: Shown, chosen: Watch, families: Sequence[Family]) -> Scale:
    parts = [_scores([*families, *(final for watch in runs for final in _finals(watch))])]
    parts.append((chosen.past.scouted["score"], chosen.past.scouted["error"]))
    for watch in runs:
        history = watch.past.generations
        columns = ("best", "low", "training_mean") if watch is chosen else ("best",)
        parts += [(history[column], history["best_error"]) for column in columns]
    return Scale.logarithmic(*map(np.concatenate, zip(*parts, strict=True)))


def _scores(scored: Sequence[Scored]) -> tuple[Floats, Floats]:
    return np.array([s.score for s in scored]), np.array([s.error for s in scored])
