"""What the commands and the report say of a run that chose its own space."""

import json
import re
from dataclasses import asdict
from functools import partial
from html import unescape

import numpy as np
import pytest
import xarray
from shown import STUDIES, edited

import labdd
from labdd._record.reader import RunReader
from labdd._results.report import family_figures, memory_figures, pulse_figure
from labdd._results.report.playing import whole_cycle
from labdd._results.report.scores import score_text
from labdd._results.report.spacings import spacing_curves
from labdd._sequences.families import Member
from labdd._sequences.uhrig import uneven

STORAGE = 12.8e-6
STUDY = STUDIES["tied"]


@pytest.fixture
def changed(tied, tmp_path):
    return partial(edited, tied.directory, tmp_path / "run")


def exported(cli, directory, *flags):
    text = cli("export", directory, "--format", "phases", *flags).out
    lines = [line for line in text.splitlines() if line[0] != "#"]
    slot = float(re.search(r"slots of (\S+) ns", text)[1]) * 1e-9
    cycles = int(found[1]) if (found := re.search(r"Play it (\d+) times", text)) else 1
    assert len(lines) * slot * cycles == pytest.approx(STORAGE, rel=0.005)
    return [None if line == "I" else float(line) for line in lines], slot, cycles, text


def test_a_family_that_was_not_beaten_leads_and_nothing_is_the_winner(cli, tied):
    printed = cli("report", tied.directory).out
    html = unescape((tied.directory / "report.html").read_text("utf-8"))
    pick = tied.recommended
    assert printed.startswith(f"Play {pick.family}, ")
    for text in (printed, html):
        assert "winner" not in text.replace(str(tied.directory), "")
        assert f"{len(pick.phases)} slots of" in text and "after 12.8 µs of storage" in text
    assert "could not be drawn" not in html
    assert f"The recommendation, {pick.family}, is" in html


@pytest.mark.parametrize("verdict", ["better", "tie"])
def test_json_and_exports_give_the_recommendation(cli, said, changed, tied, verdict):
    directory = changed({"verdict": verdict})
    pick = labdd.load(directory).recommended
    assert (pick.family is None) == (verdict == "better")
    assert json.loads(cli("report", directory, "--json").out)["recommended"] == asdict(pick)
    assert set(asdict(pick)) == {"phases", "slot", "cycles", "score", "error", "family"}
    *played, text = exported(cli, directory)
    assert played == [pytest.approx(pick.phases), pytest.approx(pick.slot), pick.cycles]
    assert "which the run recommends." in text

    same, other = ("search", "family") if verdict == "better" else ("family", "search")
    assert exported(cli, directory, "--which", same)[-1] == text
    assert "NOT what the run recommends" in exported(cli, directory, "--which", other)[-1]
    assert exported(cli, directory, "--which", "family")[1] == pytest.approx(tied.baseline.slot)
    degrees = re.findall(r"([\d.]+)°", said(directory)[0])
    assert list(map(float, degrees)) == [phase for phase in pick.phases if phase is not None]


def test_while_the_space_is_chosen_the_family_is_played_for_now(cli, said, changed, tied):
    outcome = {"best": None, "verdict": None, "confirmed": False}
    directory = changed(outcome, state="stopped", phase="scout", chosen=None, leaders=None)
    for text in said(directory):
        assert f"For now, play {tied.baseline.family}" in text
        assert "exploring (2/4)" in text
    assert "recommends so far" in exported(cli, directory)[-1]
    refused = cli("export", directory, "--format", "phases", "--which", "search", code=2)
    assert "has not searched yet" in refused.err


def test_the_progress_bar_and_a_retune_say_how_things_stand(cli, said, tied, tmp_path):
    study = tmp_path / "today.yaml"
    study.write_text(STUDY.replace("generation: 20", f"generation: 20, start: '{tied.directory}'"))
    printed = cli("run", study, "--out", tmp_path / "today", "--seed", 1)
    assert "surveying the families (1/4)" in printed.err
    then = score_text(tied.recommended)
    for text in (printed.out, *said(tmp_path / "today")):
        assert re.search(rf"from tied is still good: .*\({then}", text)
    assert json.loads(cli("report", tmp_path / "today", "--json").out)["earlier"]["still_good"]


def test_each_figure_has_its_sequences_own_times(tied):
    with RunReader(tied.directory) as run:
        pulses, storage = pulse_figure.pulses(run).figure, memory_figures.storage(run).figure
        panes = [
            axes for axes in family_figures.best_spacings(run).figure.axes if axes.get_visible()
        ]
        curves = spacing_curves(run.families(), 0)
    cycle = tied.baseline.slot * tied.baseline.slots
    unit = 1e-6 if "µs" in pulses.axes[-1].get_xlabel() else 1e-9
    assert pulses.axes[0].get_xlim()[1] * unit == pytest.approx(cycle)
    for line, _, bars in storage.axes[0].containers:
        assert line.get_xdata()[-1] == pytest.approx(STORAGE * 1e6, rel=0.005)
        assert all(np.ptp(segment[:, 1]) > 0 for segment in bars[0].get_segments())
    assert {axes.get_title() for axes in panes} == {"XY4", "UR6", "UDD4"}
    for family, pulses_a_cycle in (("XY4", 4), ("UR6", 6), ("UDD4", 4)):
        cycles = tied.families[tied.families.family == family].cycles
        expected = np.sort(STORAGE / pulses_a_cycle / cycles)
        np.testing.assert_allclose(curves[family][:, 0], expected, rtol=0.005)


def test_the_process_matrix_has_errors_that_cover_the_truth(tied):
    with RunReader(tied.directory) as run:
        picture, chi = memory_figures.process_matrix(run), run.meta("process_baseline")
    assert all("±" in text.get_text() for text in picture.figure.axes[1].texts)
    # Decay at equal rates along all three axes makes X, Y and Z errors equally likely.
    chance = (1 - np.exp(-12.8 / 30)) / 4
    found = [bar.get_height() for bar in picture.figure.axes[3].patches]
    assert np.all(np.abs(np.array(found) - chance) < 5 * np.diag(chi["error"])[1:])


def test_a_small_run_says_how_to_get_the_figures_that_it_left_out(tmp_path):
    text = STUDY.replace("30 us", "3 ms").replace("evaluations: 400", "shots: 5000")
    (tmp_path / "small.yaml").write_text(text.replace("shots: 1000", "shots: 20"))
    with RunReader(labdd.run(tmp_path / "small.yaml", tmp_path / "run").directory) as run:
        for picture in (memory_figures.storage(run), memory_figures.process_matrix(run)):
            assert picture.figure is None and re.search(r"budget|stop\.", picture.caption)


def test_a_cycle_that_is_mostly_idle_is_printed_briefly():
    gates = uneven("UDD4")
    space = labdd.SequenceSpace(["I", "Y"], len(gates), mirror=False)
    heading, text = whole_cycle(Member("UDD4", space, tuple(map(space.gates.index, gates))))
    spelt = re.sub(r"I×(\d+)", lambda idle: "I " * int(idle[1]), text).split()
    assert (heading, spelt) == ("phases", ["I" if gate.idle else "90°" for gate in gates])
    assert "×" in text


def test_the_dataset_gives_each_evaluation_its_slot(cli, tied, tmp_path):
    cli("export", tied.directory, "--format", "netcdf", "--out", tmp_path / "all.nc")
    with xarray.open_dataset(tmp_path / "all.nc", engine="h5netcdf") as data:
        assert data.slot.attrs["units"] == "s"
        assert json.loads(data.attrs["labdd_recommended"]) == asdict(tied.recommended)
        rows = data.to_dataframe().query("role in ('baseline', 'confirm')")
    np.testing.assert_allclose(rows.slot * rows.slots * rows.cycles, STORAGE, rtol=0.005)


def test_check_and_baselines_need_no_space(cli, tmp_path):
    study = tmp_path / "study.yaml"
    study.write_text(STUDY)
    assert "race 3 known families, with pulses from about 40 ns" in cli("check", study).out
    assert cli("baselines", study).out.split()[:3] == ["family", "slots", "cycles"]
    study.write_text(STUDY.replace("baselines: [XY4, UR6, UDD4]", ""))
    rows = json.loads(cli("baselines", study, "--json").out)
    assert {"CPMG", "KDD", "UR32", "UDD8", "QDD2", "CDD16"} <= {row["family"] for row in rows}
    for row in rows:
        assert row["slot"] * row["slots"] * row["cycles"] == pytest.approx(STORAGE, rel=0.005)
