"""The scores against the run's course, with the known families and any other runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest

import numpy as np

from labdd._arrays import Floats, Integers
from labdd._run.ladder import SCRAMBLED
from labdd._run.rows import Family, Scored
from labdd.panel._axes import X_AXES, Abscissa, Margin
from labdd.panel._card import PlotCard, Trace, draw_bars, name_axis
from labdd.panel._qt import Qt, QtGui, QtWidgets, pg
from labdd.panel._scale import Scale
from labdd.panel._series import outline, spaced, visible
from labdd.panel._style import GREY, INK, Look, faint, legend_entry, pen, plain_label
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
        dotted = pen(GREY, 1, Qt.PenStyle.DotLine)
        self.families = [pg.InfiniteLine(angle=0, pen=dotted) for _ in range(_MOST_FAMILIES)]
        for line in self.families:
            self.plot.addItem(line, ignoreBounds=True)
        self.best: dict[Watch, Trace] = {}
        self.final_bars = self.add_curve()
        self.final_bars.setPen(pen(INK))
        self.rival = self.add_markers(symbol="d", size=14, pen=pen(INK), brush="w")
        self.winners = self.add_markers(symbol="star", size=17, pen=pen(INK))
        self.sunk = self.add_markers(symbol="t", size=9, pen=pen(INK), brush="w")
        for item in (self.final_bars, self.rival, self.winners, self.sunk):
            item.setZValue(1)

    def show_runs(self, runs: Shown, chosen: Watch, abscissa: Abscissa) -> None:
        self.set_abscissa(abscissa)
        versions = [(w.facts, len(w.past.generations), _finals(w)) for w in runs]
        view = (abscissa, self.zoom(), self.logarithmic.isChecked())
        about = (chosen.now.families, chosen.now.summary["score"], chosen.now.noisy)
        if not self.changed(dict(runs), chosen, versions, view, about):
            return
        families = best_families(chosen.now.families)
        scale = _scale(list(runs), families) if self.logarithmic.isChecked() else Scale()
        if self.y_axis.decades != (scale.floor is not None):
            self.y_axis.set_mode(decades=scale.floor is not None)
            self.plot.enableAutoRange()
        sunk = [
            self._draw_best(runs, abscissa, scale),
            self._draw_finals(runs, chosen, abscissa, scale),
        ]
        sunk.append(self._draw_population(chosen, runs[chosen][1], abscissa, scale))
        self._draw_families(families, max(_reach(w, abscissa) for w in runs), scale)
        x = np.concatenate(sunk)
        self.sunk.setData(x, scale(np.zeros(len(x))))
        self._describe(runs, chosen, bool(len(x) or any(scale.below(_scores(families)[0]))))

    def _draw_best(self, runs: Shown, abscissa: Abscissa, scale: Scale) -> Floats:
        """Like the other drawing methods, it returns the x of the points below the axis."""
        for closed in self.best.keys() - runs.keys():
            self.best.pop(closed).remove()
        sunk = []
        for watch, (_, look) in runs.items():
            if watch not in self.best:
                self.best[watch] = Trace(self, 2)
            x, best, rows = self._points(watch, abscissa, "best")
            error = watch.past.generations["best_error"][rows]
            self.best[watch].draw(look, x, scale(best), scale(best - error), scale(best + error))
            sunk.append(_some(x[scale.below(best)]))
        return np.concatenate(sunk)

    def _draw_population(
        self, watch: Watch, look: Look, abscissa: Abscissa, scale: Scale
    ) -> Floats:
        (x_low, low, _), (x_high, high, _) = (
            self._points(watch, abscissa, column) for column in ("low", "high")
        )
        edge = np.concatenate([x_low, x_high[::-1]]), scale(np.concatenate([low, high[::-1]]))
        self.spread.setPath(pg.arrayToQPath(*edge))
        self.spread.setVisible(bool(len(low)))  # An empty path would pull the view to its origin.
        self.spread.setBrush(faint(look.colour))
        x, mean, _ = self._points(watch, abscissa, "training_mean")
        self.mean.setData(x, scale(mean), pen=pen(look.colour, 1.5, Qt.PenStyle.DashLine))
        self.mean.setSegmentedLineMode("off")  # Each segment would start its dashes again.
        return _some(x[scale.below(mean)])

    def _points(
        self, watch: Watch, abscissa: Abscissa, column: str
    ) -> tuple[Floats, Floats, Integers]:
        x, y = abscissa.of(watch.past.generations), watch.past.generations[column]
        rows = outline(y, visible(x, self.zoom()))
        return x[rows], y[rows], rows

    def _draw_finals(self, runs: Shown, chosen: Watch, abscissa: Abscissa, scale: Scale) -> Floats:
        ended = [watch for watch in runs if _finals(watch)]
        points = [(watch, _finals(watch)[0]) for watch in ended]
        points += [(chosen, rival) for rival in _finals(chosen)[1:]]
        x = np.array([_reach(watch, abscissa) for watch, _ in points])
        score, error = _scores([scored for _, scored in points])
        y, count = scale(score), len(ended)
        self.winners.setData(x[:count], y[:count], brush=[runs[w][1].colour for w in ended])
        self.rival.setData(x[count:], y[count:])
        draw_bars(self.final_bars, x, scale(score - error), scale(score + error))
        return x[scale.below(score)]

    def _draw_families(self, families: Sequence[Family], reach: float, scale: Scale) -> None:
        scores, _ = _scores(families)
        levels, x = scale(scores), np.tile([0.0, reach or 1.0], len(families))
        self._extent.setData(x, np.repeat(levels, 2))
        for line, level in zip_longest(self.families, levels):
            line.setVisible(level is not None)
            line.setValue(level or 0.0)
        marks = np.where(scale.below(scores), " ▽", "")
        names = [f"{family.family}{mark}" for family, mark in zip(families, marks, strict=True)]
        self.margin.set_names(list(zip(levels.tolist(), names, strict=True))[::-1])

    def _describe(self, runs: Shown, chosen: Watch, sunk: bool) -> None:
        facts, now, (_, look) = chosen.facts, chosen.now, runs[chosen]
        alike = len({watch.now.summary["score"] for watch in runs}) == 1
        name_axis(self.y_axis, facts.label if alike else "score")
        notes = [f"Score: {now.summary['score']}."]
        if not alike:
            notes.append("The other runs' scores are defined differently: do not compare them.")
        if not len(chosen.past.generations):
            notes.append("No generation has been scored yet.")
        elif facts.cycles > 1:
            notes.append(f"The mean and the spread include projections, capped at {SCRAMBLED}.")
        if self.logarithmic.isChecked() and not self.y_axis.decades and now.leaders:
            notes.append("No score is above zero, so the axis is linear.")
        self.note.setText(" ".join(notes))

        best = "best search score ± 1σ" if now.noisy else "best"
        entries = [
            (f"━{its.glyph}", its.colour, f"{name}: {best}" if watch is chosen else name)
            for watch, (name, its) in runs.items()
        ]
        if len(runs) == 1:
            entries = [(f"━{look.glyph}", look.colour, best)]
        entries.append(("╍╍", look.colour, "training set's mean"))
        entries.append(
            ("██", faint(look.colour).name(QtGui.QColor.NameFormat.HexArgb), "generation, 10–90%")
        )
        if now.families:
            entries.append(("┈┈", GREY, "known families"))
        if any(map(_finals, runs)):
            entries.append(("★", look.colour, "winner, confirmed"))
        if len(_finals(chosen)) > 1 and now.outcome.baseline:
            entries.append(("◇", INK, f"{now.outcome.baseline.family}, confirmed"))
        if sunk:
            entries.append(("▽", INK, "below the axis (zero or less)"))
        self.legend.setText(" &nbsp; ".join(legend_entry(*entry) for entry in entries))


def best_families(families: Sequence[Family]) -> list[Family]:
    """The best few, each at its best spacing."""
    found: dict[str, Family] = {}
    for family in families:
        found.setdefault(family.family, family)
    return list(found.values())[:_MOST_FAMILIES]


def _finals(watch: Watch) -> list[Scored]:
    """The confirmed winner, then its rival."""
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


def _scale(runs: Sequence[Watch], families: Sequence[Family]) -> Scale:
    parts = [_scores([*families, *(final for watch in runs for final in _finals(watch))])]
    for history in (watch.past.generations for watch in runs):
        parts += [(history[column], history["best_error"]) for column in ("best", "high")]
    return Scale.logarithmic(*map(np.concatenate, zip(*parts, strict=True)))


def _scores(scored: Sequence[Scored]) -> tuple[Floats, Floats]:
    return np.array([s.score for s in scored]), np.array([s.error for s in scored])


def _some(x: Floats) -> Floats:
    return x[spaced(len(x), 30)]
