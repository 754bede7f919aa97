"""A run that chooses its own space, and so changes it while the panel watches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import labdd
from labdd._record.writer import Record

STUDY = """\
backend: {kind: device, slot: 800 ns, width: 40 ns, z: none, t1: 30 us, t2: 30 us, detuning: 1 MHz}
measure: {storage_time: 12.8 us, shots: 100}
optimizer: {kind: random, generation: 20}
baselines: [XY4, XY8, UR6, CPMG]
stop: {evaluations: 1200}
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    study = tmp_path_factory.mktemp("open") / "study.yaml"
    study.write_text(STUDY)
    return labdd.run(study, study.parent / "run")


def test_the_panel_follows_each_stage(result, show):
    with Record(result.directory) as record:
        keys = ("state", "phase", "chosen", "outcome", "leaders", "frequencies", "families")
        end = {key: record.meta(key) for key in keys}
        record.set(**dict.fromkeys(keys) | {"state": "stopped", "phase": "baselines"})
        panel = show(result.directory)
        stages, table = panel._status.stages, panel._leaders.table
        assert "surveying the families</b>" in stages.text()
        assert not table.topLevelItemCount() and not panel._spacings.plot.isVisible()

        outcome = end["outcome"] | {"best": None, "verdict": None, "confirmed": False}
        record.set(phase="scout", families=end["families"], outcome=outcome)
        panel._refresh()
        assert "choosing the space</b>" in stages.text() and panel._spacings.plot.isVisible()
        assert panel._status.verdict.text().startswith(f"For now, play {result.baseline.family}")
        record.set(**end)
    panel._refresh()
    assert stages.text().count("✓") == 4
    assert panel._chosen().now.space == result.space

    pick = result.recommended
    assert pick.family and table.currentItem().text(0) == f"▶ {pick.family}"
    assert panel._pulses.heading.text() == f"Pulses: {pick.family}, recommended"
    assert "winner" not in panel._convergence.legend.text() + table.topLevelItem(1).text(0)
    unit = 1e-6 if "µs" in panel._pulses.x_axis.labelText else 1e-9
    cycle = panel._pulses.lanes[0].path().boundingRect().width() * unit
    assert cycle * pick.cycles == pytest.approx(12.8e-6, rel=0.005)


def test_a_family_is_drawn_against_its_spacing(result, show):
    panel = show(result.directory)
    plot, rows = panel._spacings, result.families.query("family == 'UR6'").sort_values("slot")
    assert len(plot.others.data) == len(result.families) and len(rows) > 3
    plot.family.setCurrentText("UR6")
    panel._refresh()
    x, y = plot.traces[0].line.getData()
    assert_allclose([10**x, plot.y_axis.mapping.scores(y)], [rows.slot * 1e6, rows.score])


def test_the_spaces_that_were_tried_are_drawn_before_the_search(result, show):
    plot = show(result.directory)._convergence
    plot.logarithmic.setChecked(False)
    rows = result.evaluations.query("role == 'scout'")
    whole = rows[np.isclose(rows.slot * rows.slots * rows.cycles, 12.8e-6, rtol=0.01, atol=0)]
    batches = whole.groupby("batch")
    assert len(batches)
    assert_allclose(plot.scouted.getData(), [batches.evaluation.max(), batches.score.median()])
