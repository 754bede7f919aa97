import json
import re
import shutil
from html import unescape

import numpy as np
import pytest

import labdd
from labdd._record.reader import RunReader
from labdd._record.rows import Scored
from labdd._record.writer import Record
from labdd._results.report import page
from labdd._results.report.axes import new_figure, scale_scores
from labdd._results.report.memory_figures import storage_curves
from labdd._results.report.scores import score_text
from labdd._results.report.words import verdict_in_words


def report(cli, directory, *flags):
    printed = cli("report", directory, *flags).out
    html = (directory / "report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in html
    return printed, html


def words(directory):
    with RunReader(directory) as run:
        return verdict_in_words(run)


def failing_at(number):
    def before(call):
        if call == number:
            raise labdd.BackendError("The fridge warmed up.")

    return before


def test_a_finished_run_gives_one_whole_page_and_the_same_json_as_load(cli, noisy):
    record = (noisy.directory / "run.sqlite").read_bytes()
    printed, html = report(cli, noisy.directory, "--json")

    facts = json.loads(printed)
    assert (facts["state"], facts["verdict"]) == ("finished", noisy.verdict)
    assert (facts["evaluations"], facts["shots"]) == (len(noisy.evaluations), noisy.shots)
    assert (facts["best"], facts["baseline"]) == (vars(noisy.best), vars(noisy.baseline))
    for title in (
        "known families",
        "as the run went",
        "candidates",
        "pulses",
        "storage time",
        "Process matrix",
    ):
        assert re.search(rf"{title}</h2>\s*<figure>\s*<svg", html)
    assert score_text(noisy.best) in html
    assert "The qubit was simulated" in html
    assert "labdd run noisy.yaml --seed 0 --evaluations 900" in html
    assert "<script" not in html
    assert "# <script>alert(1)</script>" in unescape(html)
    assert not re.findall(r"""(?:src=|href=|url\()["']?+(?!#)""", html)
    assert (noisy.directory / "run.sqlite").read_bytes() == record


@pytest.mark.parametrize(
    ("verdict", "best", "error", "said"),
    [
        (
            "better",
            0.01,
            0.001,
            "Play the .* it beats UR16, .* 0.0100 ± .*, 4 times lower",
        ),
        ("better", 0.001, 0.002, r"Play the search's winner: .* against 0.0400 ± 0.0020\.\n"),
        ("tie", 0.039, 0.002, "Play UR16, .* Nothing beat it.* too close to tell apart"),
        ("worse", 0.09, 0.002, "Play UR16, .* 0.0400 ± 0.0020 against 0.0900 ± 0.0020 for"),
    ],
)
def test_the_words_claim_no_more_than_the_verdict(noisy, tmp_path, verdict, best, error, said):
    directory = shutil.copytree(noisy.directory, tmp_path / "run")
    with Record(directory) as record:
        outcome = record.meta("outcome") | {"verdict": verdict}
        outcome["best"] |= {"score": best, "error": error}
        outcome["baseline"] |= {"family": "UR16", "score": 0.04, "error": 0.002}
        record.set(outcome=outcome, pick=None, mode="virtual")
    assert re.match(said, words(directory), re.S)
    assert "virtual rig, not to hardware" in words(directory)


def test_a_score_is_given_to_the_digits_of_its_error():
    assert score_text(Scored("", 0.031136, 0.001004)) == "0.0311 ± 0.0010"
    assert score_text(Scored("", -12.345, 0.0)) == "-12.35"


def test_an_unconfirmed_run_has_no_verdict_and_says_how_to_get_one(cli, counting, search, tmp_path):
    class Noisy(counting):
        def evaluate(self, batch):
            noise = np.random.default_rng(batch.seed).normal(size=len(batch))
            return labdd.Scores(super().evaluate(batch).values + noise, 1.0)

    optimizer = {"kind": "random", "generation": 30}
    with pytest.raises(labdd.BackendError):
        search(Noisy(before=failing_at(9)), evaluations=2000, optimizer=optimizer)
    printed, html = report(cli, tmp_path / "run")
    for text in (printed, html):
        assert re.search("no verdict yet.*luckiest.*finish=True", text)
        assert "failed: The fridge warmed up." in text
    assert "<h2>Drift</h2>" in html


def test_the_page_of_a_stopped_study_gives_the_command_and_the_faults(noisy, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_FIGURES", {})
    with Record(shutil.copytree(noisy.directory, tmp_path / "run")) as record:
        outcome = record.meta("outcome") | {"confirmed": False, "verdict": None}
        dataset = {"guid": "aaaa-0001", "run_id": 7, "path": "lab.db"}
        record.set(state="stopped", outcome=outcome, datasets=[dataset])
        record.add_event("fault", "The AWG said <nothing>.")
        html = page.render(record)
    assert re.search(r"<code>labdd resume [^<]*run\S*</code> continues", html)
    assert "The AWG said &lt;nothing&gt;." in html
    assert "aaaa-0001, number 7 in lab.db" in html


def test_a_run_with_no_result_still_has_a_report(cli, counting, search, tmp_path):
    with pytest.raises(labdd.BackendError):
        search(counting(before=failing_at(1)))
    printed, html = report(cli, tmp_path / "run", "--json")
    assert [json.loads(printed)[key] for key in ("best", "baseline", "verdict")] == [None] * 3
    assert "no result yet" in html
    for name in ("qasm3", "netcdf"):
        assert " yet" in cli("export", tmp_path / "run", "--format", name, code=2).err


def test_zero_scores_no_family_and_a_strange_label(cli, counting, search):
    merit = counting(scale=0.0)
    merit.label = r"<b>$\nonsense$</b>"
    printed, html = report(cli, search(merit, baselines=[]).directory)
    assert "no known family" in printed
    assert "<b>" not in html
    assert f">{merit.label}</text>" in unescape(html)


@pytest.mark.parametrize(
    ("scores", "error"),
    [([0, 1e-5, 1], 0), ([-9, -3], 0), ([-0.004, 0.7], 0.003), ([1e-30, 0.1], 0), ([0.01, 1], 0)],
)
def test_no_score_falls_off_an_axis(scores, error):
    axes = new_figure(3).subplots()
    axes.plot(scores)
    scale_scores(axes, "y", scores, [error] * len(scores))
    low, high = axes.get_ylim()
    assert low <= min(scores) and max(scores) <= high


def test_an_extended_run_shows_only_its_last_storage_curves(noisy, tmp_path):
    directory = shutil.copytree(noisy.directory, tmp_path / "run")
    table = labdd.resume(directory, evaluations=1500).evaluations
    stored = table[(table.role == "storage") & table.family.isna()]
    with RunReader(directory) as run:
        curve = storage_curves(run)[None]
    assert len(stored) == 2 * len(curve)
    assert curve.tolist() == stored.tail(len(curve))[["cycles", "score", "error"]].values.tolist()


def test_a_broken_figure_costs_only_itself(cli, noisy, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_FIGURES", {"Convergence": lambda run: 1 / 0})
    cli("report", noisy.directory, "--out", tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "could not be drawn: ZeroDivisionError" in html
    assert "To repeat this run" in html


def test_subsequences_are_those_of_the_result(cli, noisy):
    lines = [
        line.split() for line in cli("report", noisy.directory, "--subsequences").out.split("\n")
    ]
    printed = {line[0]: line[1] for line in lines if line}
    for length in (2, 3):
        for row in noisy.subsequences(length).itertuples():
            assert float(printed[row.subsequence]) == pytest.approx(row.training, abs=1e-4)
