"""The real buttons, against a real run in another process."""

import numpy as np
import pytest

from labdd._record import control
from labdd._record.reader import RunReader
from labdd._record.writer import Record


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(condition, timeout=60_000)


def state(panel):
    return panel._status.state.text()


def curve(panel):
    return panel._convergence.best[panel._chosen()].line.getData()


def evaluations(directory):
    with RunReader(directory) as run:
        return run.totals().evaluations


def test_pause_resume_stop_and_start_again(live, show, press, dialog, until):
    directory, process = live
    panel = show(directory)
    panel._convergence.against.setCurrentText("evaluations")
    until(lambda: len(curve(panel)[0]) > 1)
    assert "left" in panel._status.spent.text()
    assert "no verdict yet" in panel._status.verdict.text()
    assert not len(panel._convergence.fresh.data)

    press(panel, "Pause")
    until(lambda: state(panel) == "paused")
    with RunReader(directory) as run:
        recorded = {row.evaluations: row.score for row in run.standings()}
        paused_at = run.totals().evaluations
        family = run.outcome().baseline.family
    x, y = curve(panel)
    assert x[-1] == max(recorded)
    best = np.array([recorded[count] for count in x])
    np.testing.assert_allclose(panel._convergence.y_axis.mapping.scores(y), best, atol=1e-12)
    table = panel._leaders.table
    assert table.topLevelItem(0).text(0) == f"▶ {family}"
    assert table.currentIndex().row() == 0 and table.topLevelItemCount() == 1
    assert panel._status.spent.text().startswith(f"{paused_at:,} evaluations")

    press(panel, "Resume")
    until(lambda: state(panel) == "running" and curve(panel)[0][-1] > paused_at)

    press(panel, "Stop…")
    press(dialog(panel), "Cancel")
    assert not control.requested(directory, "stop")
    press(panel, "Stop…")
    press(dialog(panel), "Yes")
    until(lambda: state(panel) == "stopped" and process.poll() is not None)
    assert process.returncode == 0

    stopped_at = evaluations(directory)
    press(panel, "Resume…")
    assert panel._chosen().resuming is None
    press(dialog(panel), "Yes")
    until(lambda: state(panel) == "running" and curve(panel)[0][-1] > stopped_at)

    panel.close()
    closed_at = evaluations(directory)
    until(lambda: evaluations(directory) > closed_at)


def test_a_killed_run_does_not_look_alive(live, show, until):
    directory, process = live
    panel = show(directory)
    assert state(panel) == "running"
    process.kill()
    until(lambda: state(panel) == "interrupted")
    controls = panel._controls
    assert [b.isEnabled() for b in (controls.pause, controls.stop, controls.resume)] == [0, 0, 1]
    assert "left" not in panel._status.spent.text()


def test_a_resume_that_fails_says_why(copied, show, press, dialog, until):
    with Record(copied) as record:
        record.set(state="stopped", backend=record.meta("backend") | {"fingerprint": "other"})
    panel = show(copied)
    press(panel, "Resume…")
    press(dialog(panel), "Yes")
    until(lambda: panel._chosen().resuming is None)
    assert "The backend is not the one" in dialog(panel).text()
    assert state(panel) == "stopped"


def test_it_warns_before_driving_instruments(copied, show, press, dialog):
    with Record(copied) as record:
        record.set(state="stopped", settings={"kind": "rig"})
    panel = show(copied)
    assert not panel._status.simulated.isVisible()
    press(panel, "Resume…")
    box = dialog(panel)
    assert "drives the instruments" in box.text()
    assert box.standardButton(box.defaultButton()) == box.StandardButton.Cancel


def test_a_run_from_python_cannot_be_started_again(from_python, show):
    directory = from_python()
    with Record(directory) as record:
        record.set(state="stopped")
    resume = show(directory)._controls.resume
    assert not resume.isEnabled()
    assert "labdd.resume" in resume.toolTip()
