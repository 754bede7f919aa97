"""The diagnosis, a chip, ties, caveats and retunes, in the terminal, as JSON and on the page."""

import json
import re
from dataclasses import asdict
from html import unescape
from itertools import combinations

import numpy as np
import pytest
from qiskit.transpiler import CouplingMap
from shown import DATA, chip, diagnosis, edited

from labdd._record.chip import ChipFindings
from labdd._record.reader import RunReader
from labdd._results.report import chip_figures, diagnosis_figure, search_figures
from labdd._results.report.chip_layout import positions
from labdd._results.report.scores import score_text
from labdd._sequences.families import member_to_json

OLD = DATA / "format-2/no-space"


def test_the_diagnosis_gives_value_cost_and_remedy_with_the_costliest_first(cli, said, tmp_path):
    directory = edited(OLD, tmp_path / "run", diagnosis=diagnosis(gain=-0.02))
    for text in said(directory):
        order = ("93%", "Y is <tilted>.", "Trim the phase.", "An echo or a droop.", "Y is weak.")
        assert re.search(".*".join(map(re.escape, order)), text, re.S)
        assert re.search(r"iq_angle\D+3.60 ± 0.20 degrees\D+0.042", text)
        assert "-2.00 ± 0.10 %" in text and "No pulses could beat 0.005." in text
    assert json.loads(cli("report", directory, "--json").out)["diagnosis"] == diagnosis(gain=-0.02)
    with RunReader(directory) as run:
        picture = diagnosis_figure.evidence(run)
    points = picture.figure.axes[0].containers[0][0].get_xydata()
    assert points.tolist() == [[0.1, 0.12], [0.5, 0.47], [0.01, -0.01]]
    assert "took 1 of them below zero" in picture.caption


def test_a_model_that_fails_gives_no_numbers(said, tmp_path):
    for text in said(edited(OLD, tmp_path / "run", diagnosis=diagnosis(trusted=False))):
        assert "does not explain this qubit" in text
        assert not any(words in text for words in ("iq_angle", "tilted", "could beat"))


def test_a_chip_is_summed_up_and_points_to_the_padding(cli, said, tmp_path):
    found = chip([(0, 1), (1, 2), (2, 3)])
    directory = edited(OLD, tmp_path / "run", chip=found)
    for text in said(directory):
        assert "Pad with this run." in text and "qubit 1: it does not respond" in text
        assert "qubits 0 and 2: 80.0 ± 1.0 kHz" in text and "QiskitPadding(" in text
        assert "Play " not in text and "cycles of" not in text
    facts = json.loads(cli("report", directory, "--json").out)
    assert ChipFindings.from_json(facts["chip"]) == ChipFindings.from_json(found)
    assert "QiskitPadding(" in cli("export", directory, "--format", "qasm3", code=2).err
    with RunReader(directory) as run:
        axes = chip_figures.chip_map(run).figure.axes[0]
    assert axes.collections[1].get_array().tolist() == pytest.approx([0.01, 0.012, 0.013])
    assert [text.get_text() for text in axes.texts] == ["80", "50", "50", "0", "1", "2", "3"]


@pytest.mark.parametrize(
    "coupling",
    [
        CouplingMap.from_heavy_hex(7),
        CouplingMap.from_line(127),
        CouplingMap.from_grid(5, 8),
        CouplingMap.from_ring(12),
        CouplingMap([(0, 1), (1, 2), (1, 3), (4, 5), (7, 8)]),
    ],
    ids=["heavy hexagon", "line", "grid", "ring", "pieces"],
)
def test_no_qubit_covers_another_and_coupled_ones_are_near(coupling):
    edges = sorted({tuple(sorted(edge)) for edge in coupling.get_edges()})
    places = positions(ChipFindings.from_json(chip(edges)))
    assert min(np.linalg.norm(a - b) for a, b in combinations(places.values(), 2)) > 0.55
    assert max(np.linalg.norm(places[a] - places[b]) for a, b in edges) < 1.7


def test_each_storage_time_has_its_words_json_and_export(cli, said, two_times):
    picks = two_times.recommendations
    facts = json.loads(cli("report", two_times.directory, "--json").out)
    assert facts["recommendations"] == [asdict(pick) for pick in picks]
    assert (facts["recommended"], facts["rounds"]) == (asdict(picks[0]), two_times.rounds)
    for text in said(two_times.directory):
        times = rf"For 6.4 µs.*{score_text(picks[0])}.*For 25.6 µs.*{score_text(picks[1])}"
        assert re.search(times, text, re.S) and f"{two_times.rounds} rounds" in text
    export = ("export", two_times.directory, "--format", "phases")
    assert "other sequences for 25.6 µs" in cli(*export).err
    for time, pick in zip(("6.4 us", "0.0256ms"), picks, strict=True):
        text = cli(*export, "--storage-time", time).out
        lines = [line for line in text.splitlines() if line[0] != "#"]
        assert [None if line == "I" else float(line) for line in lines] == pytest.approx(
            pick.phases
        )
        assert float(re.search(r"slots of (\S+) ns", text)[1]) == pytest.approx(pick.slot * 1e9)
    assert "only at 6.4 µs, 25.6 µs" in cli(*export, "--storage-time", "1ms", code=2).err


def test_the_page_shows_a_few_families_and_folds_the_rest(cli, two_times, tmp_path):
    cli("report", two_times.directory, "--out", tmp_path / "page.html")
    html = unescape((tmp_path / "page.html").read_text("utf-8"))
    assert "could not be drawn" not in html
    shown = re.search("The best families against spacing</h2>(.*?)</figure>", html, re.S)[1]
    assert shown.count('id="axes_') == 4
    assert "<details><summary>The other families against spacing" in html


def test_the_main_plot_starts_at_the_first_round_and_never_goes_below_zero(tmp_path):
    rows = [(k, 9 * k, 99 * k, k, s, 0.01, None, "XY8", 0.2, 0.02, k == 3) for k, s in LUCKY]
    with RunReader(edited(OLD, tmp_path / "run", standings=rows)) as run:
        picture = search_figures.course(run)
    axes = picture.figure.axes[0]
    family, playing = (container[0].get_xydata().tolist() for container in axes.containers)
    assert family == [[1, 0.2], [2, 0.2], [3, 0.2]]
    assert playing == [[1, 0.2], [2, 0.02], [3, 0.03]]  # The second is an upper limit.
    assert axes.get_ylim()[0] >= 0 and "upper limit" in picture.caption


LUCKY = ((1, 0.2), (2, -0.004), (3, 0.03))


@pytest.mark.parametrize(
    ("why", "words"),
    [
        ("fewer pulses", "Play the search's best: nothing is clearly better, and it needs fewer"),
        ("likely better", "Play the search's best: all the measurements together favour it"),
        ("already played", "Play the earlier run's sequence: it is what you play already"),
    ],
)
def test_a_tie_says_why_and_its_caveats_follow(said, tmp_path, why, words):
    with RunReader(OLD) as run:
        pick = {"member": member_to_json(run.winner()), "why": why, "score": 0.02, "error": 0.001}
    meta = {"pick": pick, "caveats": ["The qubit changed."]}
    for text in said(edited(OLD, tmp_path / "run", {"verdict": "tie"}, **meta)):
        assert re.search(rf"{words}.*\s+.*0.0200 ± 0.0010 against.*\s+The qubit changed", text)


def test_nothing_is_to_be_played_if_nothing_kept_the_state(cli, said, tmp_path):
    with RunReader(OLD) as run:
        lost = {key: run.meta("outcome")[key] | {"score": 0.74} for key in ("best", "baseline")}
    directory = edited(OLD, tmp_path / "run", lost | {"verdict": "tie"})
    for text in said(directory):
        assert "nothing to play" in text and "Play " not in text and "°" not in text
    assert "NOT recommended" in cli("export", directory, "--format", "phases").out


@pytest.mark.parametrize(
    ("now", "longer", "words", "never"),
    [
        (
            {"score": 0.021},
            1,
            "is still good: it scores 0.0210 ± 0.0010 (0.0200 ± 0.0010 then)",
            "µs,",
        ),
        ({"score": 0.5}, 1, "is far worse than it was", "still good"),
        ({"score": 0.5}, 0.5, "is far worse than it was", "still good"),
        ({"score": 0.09}, 5, "Its 0.0200 ± 0.0010 then was for", "then)"),
        ({"score": 0.5, "still_good": False}, 1, "no longer good enough", "still good"),
        (None, 1, "could not be measured again", "is still good"),
    ],
)
def test_a_retune_compares_only_like_with_like(said, tmp_path, now, longer, words, never):
    with RunReader(OLD) as run:
        time = run.storage_time() / longer
    before = {"score": 0.02, "error": 0.001, "family": None, "storage_time": time}
    today = {"error": 0.001, "still_good": True} | now if now else {}
    earlier = {"directory": "/runs/monday", "before": before} | today
    for text in said(edited(OLD, tmp_path / "run", earlier=earlier)):
        (line,) = (line for line in text.splitlines() if "from monday" in line)
        assert words in line and never not in line


def test_an_old_retune_whose_earlier_run_is_gone_gives_no_score_for_then(said, tmp_path):
    before = {"score": 0.0138, "error": 0.001, "family": None}
    earlier = {"directory": str(tmp_path / "gone"), "before": before, "still_good": True}
    directory = edited(OLD, tmp_path / "run", earlier=earlier | {"score": 0.07, "error": 0.001})
    assert all("from gone" in text and "0.0138" not in text for text in said(directory))


def test_a_figure_that_was_left_out_says_how_to_get_it(cli, tmp_path):
    meta = {"left_out": {"process": "Give it `--shots 1e6`."}}
    directory = edited(OLD, tmp_path / "run", process_best=None, process_baseline=None, **meta)
    cli("report", directory)
    html = (directory / "report.html").read_text("utf-8")
    assert re.search(
        r"Process matrix</h2>\s*<figure>\s*<figcaption>This was left out. Give it <code>--shots",
        html,
    )
