"""What is drawn, against what is recorded."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyqtgraph.Qt import QtCore, QtWidgets

from labdd import SequenceSpace, Timing
from labdd._record.reader import RunReader
from labdd._record.rows import Generation
from labdd._record.writer import Record
from labdd._results.report.scores import score_text
from labdd._results.report.series import MOST_POINTS
from labdd._results.report.words import finding
from labdd.panel._axes import Axis
from labdd.panel._pulses import waveform
from labdd.panel._scale import Scale


@pytest.fixture
def run(finished):
    with RunReader(finished) as reader:
        yield reader


def column(rows, name):
    return np.array([getattr(row, name) for row in rows])


def corners(item):
    path = item.path()
    return np.array([(e.x, e.y) for e in map(path.elementAt, range(path.elementCount()))]).T


def add_generations(directory, best, loss=None):
    with Record(directory) as record:
        first = len(record.generations())
        for k, score in enumerate(best, start=first):
            row = (k, 1000 + 10 * k, 0, 9.0 + k, score, 0, 0.5, 0.4, 0.5, 0.6, 0.5, loss, None)
            record.publish({}, [], [Generation(*row)])


@pytest.mark.parametrize(
    ("axis", "name"),
    [("rounds", "round"), ("evaluations",) * 2, ("shots",) * 2, ("time", "seconds")],
)
def test_the_main_plot_and_drift_follow_the_record(run, show, axis, name):
    panel = show(run.directory)
    plot, rows = panel._convergence, run.standings()
    plot.against.setCurrentText(axis)
    plot.logarithmic.setChecked(False)
    x, score, error = (column(rows, key) for key in (name, "score", "error"))
    assert len(rows) > 3 and (score > error).all()
    (trace,) = plot.best.values()
    assert_allclose(trace.line.getData(), (x, score))
    assert_allclose(trace.bars.getData()[1][-2:], score[-1] + error[-1] * np.array([-1, 1]))
    assert_allclose(plot.family.line.getData(), (x, column(rows, "family_score")))
    readings = run.readings()
    drift = column(readings, name.replace("round", "evaluations")), column(readings, "score")
    assert_allclose(panel._drift.trace.line.getData(), drift)


def test_a_noisy_run_shows_no_lucky_score(run, show):
    panel, outcome = show(run.directory), run.outcome()
    plot, table = panel._convergence, panel._leaders.table
    plot.logarithmic.setChecked(False)
    assert_allclose(plot.fresh.getData()[1], [run.recommended().score])
    assert not plot.candidate.isVisible() and not plot.spread.isVisible()
    assert panel._status.verdict.text().split() == finding(run).split()
    assert panel._status.simulated.text() == "simulated qubit"
    scores = [table.topLevelItem(k).text(1) for k in range(table.topLevelItemCount())]
    assert sorted(scores) == sorted(map(score_text, (outcome.best, outcome.baseline)))
    assert run.leaders() and scores[0] == score_text(run.recommended())


def test_exact_scores_show_the_candidates_and_the_leaders(from_python, show):
    panel = show(directory := from_python())
    plot, table = panel._convergence, panel._leaders.table
    plot.logarithmic.setChecked(False)
    plot.against.setCurrentText("evaluations")
    with RunReader(directory) as run:
        rows, leaders = run.generations(), run.leaders()
    assert_allclose(plot.candidate.getData(), (column(rows, "evaluations"), column(rows, "best")))
    assert_allclose(corners(plot.spread)[1], [*column(rows, "low"), *column(rows, "high")[::-1]])
    assert table.topLevelItemCount() == len(leaders) + 1
    assert table.topLevelItem(len(leaders)).text(1) == score_text(leaders[-1])


def test_frequencies_and_loss(run, copied, show):
    add_generations(copied, [0.1], loss=1.25)
    panel = show(copied)
    assert not panel._loss.isVisible()  # The LSTM has proposed only once.
    add_generations(copied, [0.1] * len(run.generations()), loss=1.25)
    panel._refresh()
    assert panel._loss.isVisible() and panel._frequencies.isVisible()
    assert_allclose(panel._frequencies.image.image, run.meta("frequencies"))
    assert set(panel._loss.trace.line.getData()[1]) == {1.25}


@pytest.mark.parametrize("family", [True, False], ids=["a family", "the search's"])
def test_selecting_a_sequence_draws_and_copies_its_whole_cycle(run, show, press, qtbot, family):
    panel, member = show(run.directory), run.rival() if family else run.winner()
    table = panel._leaders.table
    item = table.topLevelItem(int(member != run.pick()))
    where = table.visualItemRect(item).center()
    qtbot.mouseClick(table.viewport(), QtCore.Qt.MouseButton.LeftButton, pos=where)
    press(panel, "Copy")
    text = QtWidgets.QApplication.clipboard().text()
    assert text == item.text(2) and tuple(member.space.parse(text)) == member.indices

    gates, slot = text.split() if " " in text else list(text), run.timing().slot_of(member.space)
    assert len(gates) == member.space.length
    for axis, lane in zip("XYZ", panel._pulses.lanes, strict=True):
        drawn = np.interp((np.arange(len(gates)) + 0.5) * slot, *corners(lane))
        assert list(np.sign(drawn)) == [(g == axis) - (g == f"-{axis}") for g in gates]


def test_the_selection_follows_its_sequence(from_python, show):
    panel = show(directory := from_python())
    table = panel._leaders.table
    table.setCurrentItem(table.topLevelItem(3))
    chosen = table.currentItem().text(2)
    with Record(directory) as record:
        record.set(leaders=record.meta("leaders")[::-1])
    panel._refresh()
    assert table.currentItem().text(2) == chosen
    assert table.currentIndex().row() != 3


@pytest.mark.parametrize("shape", ["square", "gaussian"])
def test_each_drawn_pulse_turns_by_pi(shape):
    space = SequenceSpace("pauli", 3, mirror=False)
    timing = Timing(40e-9, 20e-9, shape, z="composite")
    time, rates = waveform(timing, space, space.parse("XIZ"))
    assert_allclose(np.trapezoid(rates, time, axis=0), [2 * np.pi, np.pi, 0], atol=1e-9)
    assert_allclose(time[np.flatnonzero(rates.any(axis=1))[[0, -1]]], [10e-9, 120e-9])


def test_a_long_run_is_thinned_but_keeps_its_spikes_and_zooms_in(from_python, show):
    copied = from_python()
    best = np.full(3000, 0.1)
    best[[1234, 2345]] = 0.9, 1e-5
    add_generations(copied, best)
    panel = show(copied)
    plot = panel._convergence
    plot.logarithmic.setChecked(False)
    plot.against.setCurrentText("evaluations")
    x, y = plot.candidate.getData()
    assert len(x) <= MOST_POINTS
    assert {0.9, 1e-5} <= set(y)
    plot.plot.setXRange(6000, 7000, padding=0)
    panel._refresh()
    assert set(range(6000, 7001, 10)) <= set(plot.candidate.getData()[0])


def heights_and_ticks(plot):
    axis = plot.y_axis
    (_, ticks), *_ = axis.tickValues(*axis.range, 400)
    return plot.candidate.getData()[1], dict(zip(axis.tickStrings(ticks, 1, 1), ticks, strict=True))


def test_positive_scores_lie_on_a_plain_log_axis(from_python, show):
    directory = from_python(score=lambda count: 10.0 ** (count - 9))
    heights, ticks = heights_and_ticks(show(directory)._convergence)
    with RunReader(directory) as run:
        assert_allclose(heights, np.log10(column(run.generations(), "best")))
    assert ticks["10⁻⁷"] == -7


def test_scores_of_zero_or_below_keep_their_place_on_the_log_axis(from_python, show):
    copied = from_python()
    add_generations(copied, [0.01, 0.0, -0.01, 0.001, -0.2])
    panel = show(copied)
    panel.grab()
    heights, ticks = heights_and_ticks(panel._convergence)
    assert_allclose(heights[-5:-1], [ticks[t] for t in ("0.01", "0", "−0.01", "0.001")], atol=1e-9)
    assert heights[-1] == pytest.approx(ticks["−0.1"] - np.log10(2))
    assert "linear within ±0.001" in panel._convergence.note.text()


@pytest.mark.parametrize("score", [lambda n: -1.0 - n, lambda n: 0.0 * n])
def test_no_positive_score_at_all(from_python, show, score):
    directory = from_python(score=score)
    plot = show(directory)._convergence
    heights, ticks = heights_and_ticks(plot)
    with RunReader(directory) as run:
        assert_allclose(plot.y_axis.mapping.scores(heights), column(run.generations(), "best"))
    assert len(ticks) > 1


def test_ticks_at_any_zoom(qapp):
    axis = Axis("left")
    for scale, low, high, labels in [
        (Scale("log"), 7e-7, 2e-3, ["10⁻⁶", "10⁻⁵", "10⁻⁴", "10⁻³"]),
        (Scale("log"), 0.008, 0.12, ["0.01", "0.02", "0.05", "0.1"]),
        (Scale("log"), 2.9e-5, 4.1e-5, ["3×10⁻⁵", "3.5×10⁻⁵", "4×10⁻⁵"]),
        (Scale("signed", 1e-5), -2e-5, 2e-4, ["−10⁻⁵", "0", "10⁻⁵", "10⁻⁴"]),
        (Scale(), 0, 1.2e6, ["0", "0.5 M", "1 M"]),
    ]:
        axis.set_mode(scale)
        (_, values), *_ = axis.tickValues(*scale([low, high]), 125)
        assert axis.tickStrings(values, 1, 1) == labels
