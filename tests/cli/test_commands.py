import json
import time
from pathlib import Path

import numpy as np
import pytest

import labdd
from labdd._study.study import load_study
from labdd.sims import Bath, paper_hamiltonian

PLUG_IN = """\
from pathlib import Path
import labdd

class Mine(labdd.FigureOfMerit):
    def evaluate(self, batch):
        return labdd.Scores(batch.indices.sum(axis=1) * self.gain)

class Keys(labdd.BackendSettings):
    gain: float = 1
    offsets: Path

    def build(self):
        mine = Mine()
        mine.gain = self.gain + float(self.offsets.read_text())
        return mine
"""


def change(study, old, new):
    study.write_text(study.read_text().replace(old, new))


@pytest.mark.parametrize("template", ["bath", "device", "RIG"])
def test_init_writes_a_valid_study_and_overwrites_nothing(cli, template):
    written = cli(f"init {template} --out", "my lab/a.yaml")
    assert 'labdd run "' in written.err
    assert len(written.out.splitlines()) == 1 + (template == "RIG")
    assert load_study("my lab/a.yaml").backend.kind == template.lower()
    Path("my lab/a.yaml").write_text("mine")
    assert "exists already" in cli(f"init {template} --out", "my lab/a.yaml", code=2).err
    assert Path("my lab/a.yaml").read_text() == "mine"


def test_init_then_run(cli):
    cli("init")
    printed = cli("run study.yaml --evaluations 40")
    (directory,) = Path("runs").iterdir()
    result = labdd.load(directory)
    assert f"Play {result.baseline.family}" in printed.out and result.verdict == "worse"
    assert f"{result.best.score:.4g}" in printed.out
    assert "100%" in printed.err and "%|" not in printed.out
    assert (directory / "study.yaml").read_bytes() == Path("study.yaml").read_bytes()


def test_score_gives_the_backends_own_scores_in_order(cli):
    Path("list.csv").write_bytes("z;z;z;z;i;i;i;i\r\n".encode("utf-16"))
    rows = json.loads(cli("score s.yaml xyxyyxyx --json IIIIIIII --file list.csv").out)
    space, texts = labdd.SequenceSpace("pauli", 16), ["XYXYYXYX", "IIIIIIII", "ZZZZIIII"]
    batch = labdd.Batch(space, np.array([space.parse(text) for text in texts]))
    scores = Bath(paper_hamiltonian(bath_qubits=1), 0.004).evaluate(batch).values
    assert rows == [
        {"sequence": text, "score": pytest.approx(score), "error": 0}
        for text, score in zip(texts, scores, strict=True)
    ]
    assert cli("score s.yaml XYXYYXYX").out.split()[-2:] == ["XYXYYXYX", f"{scores[0]:.4g}"]


def test_score_takes_a_leading_minus(cli, study):
    change(study, "pauli, length: 16", "signed, length: 4")
    rows = json.loads(cli("score s.yaml --json", "-X Y", "--", "-Z-Z").out)
    assert [row["sequence"] for row in rows] == ["-X Y", "-Z -Z"]


def test_a_runs_best_are_scored_on_another_backend(cli, study):
    cli("run s.yaml --out r")
    change(study, "bath_qubits: 1", "bath_qubits: 2")
    rows, top = json.loads(cli("score s.yaml --run r --best 5 --json").out), labdd.load("r").top(5)
    assert [row["sequence"] for row in rows] == [scored.sequence for scored in top]
    assert len(rows) == 5 and rows[0]["score"] != top[0].score


def test_baselines(cli):
    rows = {row["family"]: row for row in json.loads(cli("baselines s.yaml --json").out)}
    assert {"DD4", "DD8", "EDD8", "CPMG", "XY16", "UR16"} <= set(rows) and "CDD16" not in rows
    edd8 = rows["EDD8"]
    (again,) = json.loads(cli("score s.yaml --json", edd8["sequence"]).out)
    assert again["score"] == pytest.approx(edd8["best"]) and edd8["best"] < edd8["mean"]
    swept = json.loads(cli("baselines s.yaml --family xy4 --sweep --json").out)
    assert [(row["slots"], row["slot"]) for row in swept] == [(16, 0.004), (8, 0.008), (4, 0.016)]
    assert "16 × 0.004" in cli("baselines s.yaml --family xx[dd4]").out


def test_run_report_and_a_larger_budget(cli, study):
    cli("run s.yaml --out r --seed 3 --evaluations 2e2")
    study.unlink()
    report = json.loads(cli("report r --json").out)
    assert (report["state"], report["evaluations"], report["shots"]) == ("finished", 200, 0)
    assert set(report["best"]) == {"sequence", "score", "error"}
    assert set(report["baseline"]) >= {"family", "score", "error"}
    assert report["verdict"] in ("better", "tie", "worse")
    assert "has finished" in cli("resume r").err
    cli("resume r --evaluations 400 --time 12h")
    assert len(labdd.load("r").evaluations) == 400


def test_runs_started_in_one_second_get_their_own_directories(cli, monkeypatch):
    monkeypatch.setattr(time, "strftime", lambda *_: "now")
    cli("run s.yaml --virtual", code=2)
    for seed in "01":
        cli("run s.yaml --evaluations 20 --seed", seed)
    assert sorted(path.name for path in Path("runs").iterdir()) == ["s-now", "s-now-2"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("run none.yaml", "none.yaml cannot be read"),
        ("run s.yaml --evaluations 0", "evaluations is 0"),
        ("run s.yaml --evaluations 1,000", "decimal comma"),
        ("run s.yaml --eval 5", "unrecognized"),
        ("run s.yaml --seed 1e99", "out of range"),
        ("run s.yaml --out s.yaml", "cannot hold a run"),
        ("run s.yaml --virtual", "line 2: backend.kind is bath, but --virtual needs a rig"),
        ("run s.yaml --virtual --dry-run", "not allowed with"),
        ("score s.yaml", "nothing to score"),
        ("score s.yaml XYXY", "has 4 gates. Give 8"),
        ("score s.yaml XYXYXYXY --jsno", "unrecognized"),
        ("score s.yaml --file none.txt", "none.txt cannot be read"),
        ("score s.yaml --best 5", "Add --run"),
        ("score s.yaml --run r --best 0", "--best is 0"),
        ("baselines s.yaml --family CDD64", "CDD64 cannot be played"),
        ("baselines s.yaml --family XY5", "not a known family"),
        ("init qubit", "invalid choice"),
        ("init --out s.yaml/a.yaml", "cannot be written"),
        ("init rig --out station.yaml", "other file"),
        *((f"{name} none", "holds no run") for name in ("resume", "pause", "stop", "report")),
    ],
)
def test_a_mistake_exits_with_2_and_leaves_nothing(cli, command, message):
    printed = cli(command, code=2)
    assert message in printed.err and printed.out == ""
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["s.yaml"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("stop: {shots: 1e6}", "s.yaml, line 4: stop.shots is set, but no shots"),
        ("measure: {shots: 9}", "s.yaml, line 4: measure.shots is set"),
        ("stop: {target: baseline}\nbaselines: []", "s.yaml, line 4: stop.target is baseline"),
        ("", "Nothing would stop the search"),
    ],
)
def test_a_study_that_cannot_run_can_be_mended_and_run_in_the_same_place(cli, study, keys, message):
    sound = study.read_text()
    change(study, "stop: {evaluations: 300}", keys)
    assert message in cli("run s.yaml --out r", code=2).err
    study.write_text(sound)
    cli("run s.yaml --out r --evaluations 20")
    assert Path("r/study.yaml").read_text() == sound
    assert "already holds a run" in cli("run s.yaml --out r", code=2).err
    assert "is finished, so there is nothing to pause" in cli("pause r", code=2).err


def test_a_changed_hamiltonian_is_not_resumed(cli, study):
    change(study, "bath_qubits: 1", "hamiltonian: h0.npy")
    np.save("h0.npy", paper_hamiltonian(0, bath_qubits=1))
    cli("run s.yaml --out r --evaluations 20")
    np.save("h0.npy", paper_hamiltonian(1, bath_qubits=1))
    assert "not the one" in cli("resume r --evaluations 40", code=2).err


def test_a_failing_backend_exits_with_1_and_says_how_to_go_on(cli, monkeypatch):
    def evaluate(self, batch):
        return labdd.Scores(np.full(len(batch), np.nan if len(batch) == 100 else 0.5))

    monkeypatch.setattr(Bath, "evaluate", evaluate)
    printed = cli("run s.yaml --out r", code=1)
    assert "nan" in printed.err and "labdd resume r" in printed.err
    assert labdd.load("r").state == "failed"


def test_the_data_outlives_a_failing_report(cli, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("labdd._cli.reports.summary.totals", lambda run: 1 / 0)
        cli("run s.yaml --out r")
    result = labdd.load("r")
    assert (result.state, len(result.evaluations)) == ("finished", 300)


def test_a_labs_own_package_plugs_in(cli, study, tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "my_lab-1.dist-info").mkdir(parents=True)
    (site / "my_lab-1.dist-info" / "METADATA").write_text("Name: my_lab\nVersion: 1\n")
    (site / "my_lab-1.dist-info" / "entry_points.txt").write_text(
        "[labdd.backends]\nmine = my_lab:Keys\nbroken = my_lab:Gone\n"
    )
    (site / "my_lab.py").write_text(PLUG_IN)
    (tmp_path / "offsets.txt").write_text("0.5")
    monkeypatch.syspath_prepend(site)
    monkeypatch.chdir(site)
    change(study, "bath, slot: 0.004, bath_qubits: 1", "Mine, GAIN: 2e0, offsets: offsets.txt")
    assert json.loads(cli("score ../s.yaml XXXXXXXX --json").out)[0]["score"] == 20
    change(study, "GAIN", "gian")
    assert "Did you mean gain?" in cli("run ../s.yaml", code=2).err
    change(study, "Mine", "broken")
    assert "my_lab:Gone cannot be imported" in cli("run ../s.yaml", code=2).err


def test_the_rigs_template_states_the_problem_and_passes_its_check(cli):
    cli("init rig")
    assert load_study("study.yaml").space is None
    printed = cli("check study.yaml --virtual").out
    assert "labdd will choose" in printed and "The strongest pulse is 0.333 V" in printed
