"""The default search as it goes, its diagnosis and storage times, a chip, and older runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shown import DATA, chip, diagnosis, edited, shared_run

from labdd._record.reader import RunReader
from labdd._record.writer import Record
from labdd._results.report.scores import score_text

OLD = DATA / "format-2/no-space"


@pytest.fixture
def tied(tmp_path_factory):
    return shared_run("tied", tmp_path_factory)


@pytest.fixture
def two_times(tmp_path_factory):
    return shared_run("two_times", tmp_path_factory)


def drawn(plot, trace):
    x, y = trace.line.getData()
    return x, plot.y_axis.mapping.scores(y)


def test_the_panel_follows_each_stage(tied, show, tmp_path):
    with Record(edited(tied.directory, tmp_path / "run")) as record:
        keys = ("state", "phase", "chosen", "outcome", "pick", "leaders", "families")
        end = {key: record.meta(key) for key in keys}
        record.set(**dict.fromkeys(keys) | {"state": "stopped", "phase": "baselines"})
        panel = show(record.directory)
        stages, table = panel._status.stages, panel._leaders.table
        assert "surveying the families</b>" in stages.text()
        assert not table.topLevelItemCount() and not panel._spacings.plot.isVisible()

        outcome = end["outcome"] | {"best": None, "verdict": None, "confirmed": False}
        record.set(phase="scout", families=end["families"], outcome=outcome)
        panel._refresh()
        assert "exploring</b>" in stages.text() and panel._spacings.plot.isVisible()
        assert panel._status.verdict.text().startswith(f"For now, play {tied.baseline.family}")
        record.set(**end)
    panel._refresh()
    assert stages.text().count("✓") == 4
    assert panel._chosen().now.space == tied.space

    pick = tied.recommended
    name = pick.family or "search's best"
    assert table.currentItem().text(0) == f"▶ {name}"
    assert panel._pulses.heading.text() == f"Pulses: {name}, recommended"
    assert "winner" not in panel._convergence.legend.text() + table.topLevelItem(1).text(0)
    unit = 1e-6 if "µs" in panel._pulses.x_axis.labelText else 1e-9
    cycle = panel._pulses.lanes[0].path().boundingRect().width() * unit
    assert cycle * pick.cycles == pytest.approx(12.8e-6, rel=0.005)


def test_a_family_is_drawn_against_its_spacing(tied, show):
    panel = show(tied.directory)
    plot, rows = panel._spacings, tied.families.query("family == 'UR6'").sort_values("slot")
    assert len(plot.others.data) == len(tied.families) and len(rows) > 3
    plot.family.setCurrentText("UR6")
    panel._refresh()
    x, y = drawn(plot, plot.traces[0])
    assert_allclose([10**x, y], [rows.slot * 1e6, rows.score])


def test_each_storage_time_is_shown_from_its_first_round_to_its_verdict(two_times, show):
    panel = show(two_times.directory)
    plot = panel._convergence
    assert panel._times.isVisible() and not panel._loss.isVisible()
    for number, pick in enumerate(two_times.recommendations):
        panel._times.setCurrentIndex(number)
        panel._times.activated.emit(number)
        with RunReader(two_times.directory) as run:
            standings = run.at(number).standings()
        rounds, scores = drawn(plot, plot.best[panel._chosen()])
        assert list(rounds) == [row.round for row in standings] and rounds[0] == 1
        assert (scores > 0).all() and scores[-1] == pytest.approx(pick.score)
        assert score_text(pick) in panel._status.verdict.text()
        assert panel._times.currentText() in plot.note.text()


def test_an_estimate_below_zero_is_drawn_as_a_limit(show, tmp_path):
    rows = [(k, k, k, k, s, 0.01, None, "XY8", 0.2, 0.02, False) for k, s in ((1, 0.2), (2, -0.1))]
    panel = show(edited(OLD, tmp_path / "run", standings=rows))
    plot = panel._convergence
    trace = plot.best[panel._chosen()]
    assert_allclose(drawn(plot, trace), [[1, 2], [0.2, 0.02]])
    assert_allclose(drawn(plot, plot.family), [[1, 2], [0.2, 0.2]])
    assert list(trace.limits.getData()[0]) == [2] and "below&nbsp;0.02" in plot.legend.text()


def test_an_older_run_shows_its_family_and_then_its_verdict(show):
    panel = show(OLD)
    with RunReader(OLD) as run:
        expected = [run.families()[0].score, run.recommended().score]
        spent = run.totals().evaluations
    x, scores = drawn(panel._convergence, panel._convergence.best[panel._chosen()])
    assert x[-1] == spent and scores == pytest.approx(expected)
    assert not panel._diagnosis[0].isVisible() and not panel._times.isVisible()


@pytest.mark.parametrize("trusted", [True, False])
def test_the_diagnosis_has_numbers_only_if_it_is_trusted(show, tmp_path, trusted):
    panel = show(edited(OLD, tmp_path / "run", diagnosis=diagnosis(trusted=trusted)))
    faults, evidence = panel._diagnosis
    text = faults.text.toPlainText()
    assert faults.isVisible() and ("does not explain" in text) != trusted
    assert ("Y is <tilted>. Trim the phase." in text, "could beat" in text) == (trusted, trusted)
    assert_allclose(evidence.points.getData(), [[0.1, 0.5, 0.01], [0.12, 0.47, -0.01]])


def test_a_chip_is_drawn_in_place_of_the_sequences(show, tmp_path):
    panel = show(edited(OLD, tmp_path / "run", chip=chip([(k, k + 1) for k in range(126)])))
    drawing, qubits, pairs = panel._chip
    assert drawing.isVisible() and not panel._pulses.isVisible()
    lightness = np.array([spot.brush().color().lightness() for spot in drawing.qubits.points()])
    assert len(lightness) == 127 and lightness[1] == 255 and lightness[0] < lightness[-1]
    assert qubits.table.item(126, 1).text() == "0.1360 ± 0.0010"
    assert [pairs.table.item(0, k).text() for k in range(3)] == ["0–2", "80.0 ± 1.0 kHz", "no"]
    assert panel._status.verdict.text() == "Pad with this run."
