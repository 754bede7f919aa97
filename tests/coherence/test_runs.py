"""A measurement of coherence as a run: the command, resuming, and what reads its record."""

import json
import os
import shlex
from html import unescape

import numpy as np
import pytest
import yaml
from pandas.testing import assert_frame_equal
from qcodes.dataset import connect, load_by_id
from spectral import Noise, Qubit, flicker

import labdd
from labdd._cli import main
from labdd._record.findings import Density, Findings
from labdd._results.report.coherence_words import band
from labdd.sims import Bath, Device

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
QUBIT = {"t1": "300 us", "flicker": "5 kHz", "readout_error": 0.02}
QUICK = {"shots": 400_000, "max_pulses": 16}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A search, and the coherence of what it recommends."""
    folder = tmp_path_factory.mktemp("coherence")
    study = {
        "sequence": {"gates": "signed_xy", "length": 8},
        "backend": {
            "kind": "device",
            "slot": "1 us",
            "width": "20 ns",
            "min_spacing": "1 us",
            **QUBIT,
        },
        "measure": {"cycles": 8},
        "optimizer": {"kind": "random", "generation": 100},
        "baselines": ["UDD4"],
        "stop": {"evaluations": 300},
    }
    (folder / "s.yaml").write_text(yaml.safe_dump(study))
    labdd.run(folder / "s.yaml", folder / "search")
    (folder / "s.yaml").write_text(yaml.safe_dump(study | {"dataset": True}))
    words = ["coherence", folder / "s.yaml", "--out", folder / "run", "--run", folder / "search"]
    assert main([*map(str, words), "--shots", "2e6"]) == 0
    return folder


def test_a_runs_sequences_are_timed_at_their_own_spacing(folder):
    from labdd._record.reader import RunReader

    found, device = labdd.load(folder / "run"), Device(QUBIT, labdd.Timing(1e-6, 20e-9))
    with RunReader(folder / "search") as search:
        members = search.pick(), search.rival()
    assert found.repeated.sequence.tolist() == ["recommended sequence", "best family (UDD4)"]
    for member, row in zip(members, found.repeated.itertuples(), strict=True):
        assert row.slot == pytest.approx(device.timing.slot_of(member.space))
        cycles = round(row.t2 / device.timing.cycle(member.space))
        (chi,) = device.process_matrix(labdd.Batch(member.space, [member.indices], cycles))
        assert (chi[0, 0] - chi[3, 3]).real == pytest.approx(np.exp(-1), abs=0.04)


def test_the_report_its_json_and_the_dataset_agree(folder, capsys):
    found = labdd.load(folder / "run")
    assert main(["report", str(folder / "run"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["t2"] for row in printed["times"]] == found.times.t2.tolist()
    assert len(printed["spectrum"]) == len(found.spectrum) > 20
    page = unescape((folder / "run/report.html").read_text("utf-8"))
    assert page.count("<svg") == 3 and "The qubit was simulated" in page
    repeat = shlex.split(page.split("<pre>")[1].split("</pre>")[0])
    assert repeat[:3] == ["labdd", "coherence", "s.yaml"] and "--run" in repeat
    dataset = load_by_id(1, connection := connect(folder / "run/qcodes.db"))
    assert dataset.number_of_results == len(found.evaluations)
    assert json.loads(dataset.metadata["labdd_coherence"])["t1"]["time"] == found.t1
    connection.close()
    assert main(["export", str(folder / "run"), "--format", "qasm3"]) == 2
    assert "measured coherence" in capsys.readouterr().err


def test_the_panel_shows_each_run_its_own_cards(folder, qtbot):
    from pyqtgraph.Qt import QtWidgets

    from labdd.panel import Panel

    def shown():
        panel.grab()
        return {one.text() for one in panel.findChildren(QtWidgets.QLabel) if one.isVisible()}

    qtbot.addWidget(panel := Panel(folder / "run", folder / "search"))
    panel.show()
    assert "Noise spectrum" in shown() and any(text.startswith("T2 is") for text in shown())
    panel.open_run(folder / "search")
    assert "Noise spectrum" not in shown()


class Failing(Qubit):
    def __init__(self, after=None):
        super().__init__(Noise(flicker(4e3, 10, 1e8)), t1=1e-3)
        self.after = after

    def process_matrix(self, batch):
        if self.batches == self.after:
            raise KeyboardInterrupt
        return super().process_matrix(batch)


def test_a_resumed_run_ends_as_an_unbroken_one_and_can_be_given_more(tmp_path):
    whole = labdd.coherence(Failing(), **QUICK)
    with pytest.raises(KeyboardInterrupt):
        labdd.coherence(first := Failing(after=150), **QUICK, out=tmp_path)
    assert labdd.load(tmp_path).state == "interrupted"
    resumed = labdd.resume(tmp_path, second := Failing())
    assert first.shots + second.shots == whole.shots
    assert_frame_equal(resumed.times, whole.times)
    assert_frame_equal(resumed.spectrum, whole.spectrum)

    with pytest.raises(labdd.InputError, match="limited by its shots"):
        labdd.resume(tmp_path, Failing(), evaluations=10_000)
    longer = labdd.resume(tmp_path, third := Failing(), stop={"shots": 4_000_000})
    assert 3_800_000 < whole.shots + third.shots == longer.shots <= 4_000_000
    assert (longer.times.error < whole.times.error).all()


@pytest.mark.parametrize("after", [3, 120])
def test_finishing_reports_what_there_is_with_no_more_shots(tmp_path, after):
    with pytest.raises(KeyboardInterrupt):
        labdd.coherence(Failing(after), **QUICK, out=tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    found = labdd.resume(tmp_path, qubit := Failing(), finish=True)
    assert (found.state, qubit.shots) == ("finished", 0)
    assert found.times.t2.notna().any() == (after > 100)
    assert main(["report", str(tmp_path)]) == 0
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("limit", [None, 7, 4])
def test_rounds_are_few_and_each_has_references(tmp_path, limit):
    class Queueing(Failing):
        rounds = ()

        def process_round(self, batches):
            self.rounds += ({(b.space, b.cycles) for b in batches},)
            return super().process_round(batches)

    with pytest.raises(KeyboardInterrupt):
        labdd.coherence(Failing(after=1), **QUICK, out=tmp_path)
    found = labdd.resume(tmp_path, qubit := Queueing(), stop={"rounds": limit})
    assert found.rounds == len(qubit.rounds) <= (limit or 10)
    assert set.intersection(*qubit.rounds) and len(set.intersection(*qubit.rounds[2:])) > 2
    assert found.shots > 0.95 * QUICK["shots"] and len(found.spectrum) >= 8
    truth = list(map(qubit.t2, found.times.pulses, found.times.t2))
    assert found.times.t2.tolist() == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize(
    ("template", "more", "message"),
    [
        ("bath", "", "whose times have no unit, so it has no T1 or T2"),
        ("device", "  rounds: 3\n", "stop.rounds is 3, too few"),
    ],
)
def test_a_study_is_refused_in_its_own_words(tmp_path, capsys, template, more, message):
    study = tmp_path / "s.yaml"
    assert main(["init", template, "--out", str(study)]) == 0
    study.write_text(study.read_text().replace("stop:\n", f"stop:\n{more}"))
    assert main(["coherence", str(study), "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err


def test_a_spectrum_of_bounds_is_not_called_unmeasured():
    rows = [Density(f, upper_bound=1.0, note="shot noise") for f in (1e3, 1e6)]
    assert band(Findings(spectrum=rows)).startswith("only upper bounds from 1 kHz to 1 MHz")


class Bare(labdd.FigureOfMerit):
    takes_shots = True

    def evaluate(self, batch):
        raise AssertionError


@pytest.mark.parametrize(
    ("merit", "keys", "message"),
    [
        (Bare, {}, "lacks `takes_cycles`, `plays`, `measures_process`.*`timing`"),
        (lambda: Bath(np.eye(4), 0.004, merit="fidelity"), {}, "lacks `timing` in seconds"),
        (Failing, {"shots": 1000}, "too few.*48,000"),
        (Failing, {"shots": 2.5}, "shots is 2.5"),
        (Failing, {"families": ["XY9"]}, "not a known family"),
        (Failing, {"families": "XYZ"}, "does not play XYZ"),
        (Failing, {"longest": "soon"}, "longest"),
        (Failing, {"run": "nowhere"}, "holds no run"),
    ],
)
def test_what_cannot_be_measured_is_refused(merit, keys, message):
    with pytest.raises(labdd.InputError, match=message):
        labdd.coherence(merit(), **keys)
