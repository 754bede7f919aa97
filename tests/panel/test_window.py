"""Several runs, awkward runs, and the panel inside a lab's window."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

import labdd
from labdd._record.reader import RunReader
from labdd._record.writer import Record
from labdd.panel._watch import MOST_EVENTS

MARKUP = '<h1>x<img src="a.png">&amp;'


def pick(dialog, path):
    dialog.findChild(QtWidgets.QLineEdit, "fileNameEdit").setText(str(path))
    dialog.accept()


@pytest.fixture(autouse=True)
def qt_dialogs(qapp):
    qapp.setAttribute(QtCore.Qt.ApplicationAttribute.AA_DontUseNativeDialogs)


def test_open_overlay_and_remove_runs(finished, from_python, tmp_path, show, press, dialog):
    panel, other = show(finished), from_python()
    plot = panel._convergence
    press(panel, "Open run…")
    pick(dialog(panel), tmp_path)
    assert "holds no run" in dialog(panel).text()
    press(dialog(panel), "OK")

    press(panel, "Open run…")
    pick(dialog(panel), other)
    panel.open_run(other)
    assert [watch.directory for watch in plot.best] == [finished, other]
    assert panel._status.spent.text().startswith("200 evaluations")
    assert "do not compare" in plot.note.text()
    assert len({trace.line.opts["pen"].color().name() for trace in plot.best.values()}) == 2

    press(panel, "Remove from view")
    assert [watch.directory for watch in plot.best] == [finished]
    press(panel, "Remove from view")
    assert panel._empty.isVisible()
    assert not panel._controls.isVisible()


def test_runs_of_one_name_are_told_apart(from_python, show):
    chooser = show(from_python("a/run"), from_python("b/run"))._chooser
    assert [Path(chooser.itemText(k)) for k in (0, 1)] == [Path("a/run"), Path("b/run")]


def test_save_a_picture(finished, tmp_path, show, press, dialog):
    panel = show(finished)
    press(panel, "Save picture…")
    pick(dialog(panel), tmp_path / "shot")
    assert QtGui.QImage(str(tmp_path / "shot.png")).size() == panel.size()
    for name, problem in (("shot.pdf", "End its name"), ("no/shot.png", "cannot be written")):
        with pytest.raises(labdd.InputError, match=problem):
            panel.save_picture(tmp_path / name)


def test_a_run_that_failed_before_its_first_result(from_python, tmp_path, show):
    def broken(count):
        raise labdd.BackendError("The AWG is silent.")

    with pytest.raises(labdd.BackendError):
        from_python("failed", score=broken)
    panel = show(tmp_path / "failed")
    assert panel._status.state.text() == "failed"
    assert "The AWG is silent." in panel._status.verdict.text()
    assert "Nothing has been scored" in panel._convergence.note.text()
    assert not panel._leaders.copy.isEnabled()


def test_a_directory_vanishes_breaks_and_holds_a_new_run(copied, from_python, show):
    panel = show(copied)
    (trace,) = panel._convergence.best.values()
    before = list(trace.line.getData()[0])
    shutil.rmtree(copied)
    panel._refresh()
    assert panel._status.state.text() == "unreadable"
    assert "is gone" in panel._status.verdict.text()
    assert not panel._controls.isEnabled()
    assert list(trace.line.getData()[0]) == before
    assert not copied.exists()

    copied.mkdir()
    (copied / "run.sqlite").write_text("not a database, but long enough to be read as one" * 9)
    panel._refresh()
    assert "cannot be read" in panel._status.verdict.text()

    shutil.rmtree(copied)
    from_python(copied.name)
    panel._refresh()
    assert panel._status.state.text() == "finished"
    with RunReader(copied) as run:
        assert list(panel._convergence.candidate.getData()[1]) == pytest.approx(
            np.log10([row.best for row in run.generations()])
        )


def test_watching_changes_no_file(copied, show):
    before = {path: path.read_bytes() for path in copied.iterdir()}
    show(copied)._refresh()
    assert {path: path.read_bytes() for path in copied.iterdir()} == before


def test_names_are_plain_text(from_python, show):
    panel = show(from_python("a&lt;b", label=MARKUP, notes=[("warning", MARKUP)]))
    plot = panel._convergence
    assert plot.y_axis.label.toPlainText().strip() == MARKUP
    assert MARKUP in panel._events.log.toPlainText()
    labels = [label for label in panel.findChildren(QtWidgets.QLabel) if MARKUP in label.text()]
    assert panel._status.verdict in labels
    assert {label.textFormat() for label in labels} == {QtCore.Qt.TextFormat.PlainText}

    panel.open_run(from_python())
    legend = QtGui.QTextDocument()
    legend.setHtml(plot.legend.text())
    assert "a&lt;b" in legend.toPlainText()


def test_all_faults_are_counted_and_the_latest_listed(copied, show):
    panel = show(copied)
    with Record(copied) as record:
        for number in range(MOST_EVENTS + 100):
            record.add_event("fault", f"Timeout {number}.")
            if number % 250 == 0:
                panel._refresh()
    panel._refresh()
    assert panel._status.trouble.text().startswith(f"{MOST_EVENTS + 100} faults")
    numbers = [int(line.split()[-1][:-1]) for line in panel._events.log.toPlainText().splitlines()]
    assert numbers == list(range(100, MOST_EVENTS + 100))


def test_the_log_shows_its_latest_line_until_the_user_scrolls_back(copied, show, qtbot):
    def add_faults():
        with Record(copied) as record:
            for _ in range(25):
                record.add_event("fault", "Timeout.")

    add_faults()
    panel = show(copied)
    bar = panel._events.log.verticalScrollBar()
    qtbot.waitUntil(lambda: 0 < bar.value() == bar.maximum(), timeout=60_000)
    bar.triggerAction(bar.SliderAction.SliderToMinimum)
    add_faults()
    panel._refresh()
    qtbot.wait(10)
    assert (bar.value(), bar.maximum() > 25) == (0, True)


def test_the_example_embeds_it(finished, qtbot):
    example = runpy.run_path(Path(__file__).parents[2] / "examples" / "lab_window.py")
    window = example["LabWindow"](str(finished))
    qtbot.addWidget(window)
    window.show()
    assert window.centralWidget()._status.state.text() == "finished"
    assert window.minimumSizeHint().width() < 1024
    window.hide()
    assert not window.panel._timer.isActive()
