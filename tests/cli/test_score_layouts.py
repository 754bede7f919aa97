"""`labdd score` plays a sequence at the slot that it came with, for the study's storage time."""

import json
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import labdd
from labdd.sims import Device

DEVICE = "backend: {kind: device, preset: transmon, slot: 40 ns, width: 20 ns}\n"
OPEN = DEVICE + "measure: {storage_time: 6.4 us}\n"
SEARCH = "optimizer: {kind: random, generation: 10}\nstop: {evaluations: 120}\n"
STUDIES = {
    "a family, no space": OPEN + SEARCH + "baselines: [XY8, UR6]",
    "a winner, no space": OPEN + SEARCH + "baselines: []",
    "a family, in a space": OPEN + SEARCH + "baselines: [UR6]\nsequence: {gates: xy, length: 4}",
    "a family, with no unit": SEARCH
    + "backend: {kind: bath, slot: 0.004, width: 0.001, bath_qubits: 1, merit: fidelity}\n"
    + "measure: {cycles: 9}\nbaselines: [XY16]\nsequence: {gates: [I, X], length: 4}",
}


@pytest.fixture
def score(cli):
    return lambda *arguments: json.loads(cli("score s.yaml --json", *arguments).out)


@pytest.fixture(scope="module", params=STUDIES)
def finished(request, tmp_path_factory):
    study = tmp_path_factory.mktemp("run") / "study.yaml"
    study.write_text(STUDIES[request.param])
    result = labdd.run(study, study.parent / "run")
    assert (result.recommended.family is None) == ("winner" in request.param)
    return study.read_text(), result


@pytest.fixture
def run(finished, study):
    study.write_text(finished[0])
    return finished[1]


@pytest.mark.parametrize("form", ["phases", "qasm3", "open-controls"])
def test_an_exported_recommendation_scores_as_claimed(run, cli, form):
    cli(f"export --format {form} --out cycle", str(run.directory))
    printed = cli("score s.yaml --json --file cycle")
    (row,) = json.loads(printed.out)
    assert row["score"] == pytest.approx(run.recommended.score, rel=1e-6)
    assert not printed.err


def test_a_reported_recommendation_scores_as_claimed(run, score):
    pick = run.recommended
    Path("report.json").write_text(json.dumps({"recommended": asdict(pick)}))
    (row,) = score("--file", "report.json")
    assert row["score"] == pytest.approx(pick.score, rel=1e-6)
    assert (row["slot"], row["cycles"]) == (pytest.approx(pick.slot), pick.cycles)


def test_the_evaluations_at_the_full_time_score_as_recorded(run, cli, score):
    cli("export --format csv --out table", str(run.directory))
    table, again = run.evaluations, np.array([row["score"] for row in score("--file", "table")])
    stored = table.slot * table.slots * table.cycles
    full = stored > 0.99 * stored.max()
    assert table[full].slot.nunique() > 1 or run.baseline is None
    np.testing.assert_allclose(again[full], table.score[full], rtol=1e-6, atol=1e-12)


def test_a_runs_best_score_as_recorded(run, score):
    rows = score("--run", str(run.directory), "--best", "3")
    assert [(row["sequence"], pytest.approx(row["score"])) for row in rows] == [
        (top.sequence, top.score) for top in run.top(3)
    ]


def test_what_score_prints_keeps_its_layout(run, cli, score):
    Path("report.json").write_text(json.dumps({"recommended": asdict(run.recommended)}))
    for flags in ((), ("--json",)):
        printed = cli("score s.yaml --file report.json", *flags).out
        Path("printed").write_text(printed, encoding="utf-8")
        assert score("--file", "printed")[0]["score"] == pytest.approx(run.recommended.score, 1e-4)


def on_the_device(gates, slot, cycles):
    used = sorted(set(gates))
    space = labdd.SequenceSpace(used, len(gates), False, stretch=Fraction(slot) / 40)
    batch = labdd.Batch(space, [space.parse(" ".join(gates))], cycles)
    return Device("transmon", labdd.Timing(40e-9, 20e-9, z="none")).evaluate(batch).values[0]


def test_with_no_space_a_sequence_is_a_whole_cycle_that_fills_the_time(study, cli):
    study.write_text(OPEN)
    printed = cli("score s.yaml --json XY8 XYX")
    assert "whole cycle, with no mirror" in printed.err
    assert [row["score"] for row in json.loads(printed.out)] == pytest.approx(
        [on_the_device("XYXYYXYX", 40, 20), on_the_device("XYX", Fraction(6400, 3 * 53), 53)]
    )


def test_a_slot_that_cannot_fill_the_time_is_changed_aloud(study, cli):
    study.write_text(OPEN)
    Path("pick").write_text('[{"phases": [0, 90, null, 90], "slot": 5e-7, "cycles": 7}]')
    printed = cli("score s.yaml --json --file pick")
    assert "Slots of 500 ns are played as 533.333 ns" in printed.err
    (row,) = json.loads(printed.out)
    assert row["score"] == pytest.approx(on_the_device("XYIY", Fraction(1600, 3), 3))


@pytest.mark.parametrize("text", ["XYXY,0.031\nYXYX,0.045", "1 XYXY\n2 YXYX", "a: XYXY\nb: YXYX"])
def test_with_no_space_other_columns_are_not_phases(study, score, text):
    study.write_text(OPEN)
    Path("list").write_text(text)
    assert [row["sequence"] for row in score("--file", "list")] == ["XYXY", "YXYX"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X,Y,X,Y,12", "12 may not be a phase"),
        ("0,90,0,90,0.031", "0.031 may not be a phase"),
        ("0,90,,90", "has an empty cell"),
        ("0,90,#N/A,90", "a spreadsheet left '#N/A"),
        ("X-Y-X-Y", "ambiguous"),
        ("XYZ", "no Z line"),
        ("(XY)^200", "longer than its slot"),
        ('{"recommended": {"phases": null}, "best": {"sequence": "XY"}}', "--format phases"),
    ],
)
def test_with_no_space_a_doubtful_sequence_is_refused(study, cli, text, cause):
    study.write_text(OPEN.replace("}", ", z: none}", 1))
    Path("list").write_text(text)
    assert cause in cli("score s.yaml --file list", code=2).err
