"""What `labdd score` reads: lists, tables and labdd's own exports."""

import json
from pathlib import Path

import numpy as np
import pytest

import labdd
from labdd.sims import Bath

MEANT = ["X Y X Y", "Y -X -Y X"]
BATH = "backend: {kind: bath, slot: 0.004, bath_qubits: 1}"
DEVICE = "backend: {kind: device, preset: transmon, width: 20 ns, %s}\nmeasure: {cycles: 4}"


@pytest.fixture
def score(cli):
    def score(*arguments):
        return json.loads(cli("score s.yaml --json", *arguments).out)

    return score


@pytest.fixture
def signed(study):
    study.write_text(f"sequence: {{gates: signed_xy, length: 8}}\n{BATH}\n")


@pytest.mark.parametrize(
    "text",
    [
        "sequence\nXYXY\nY-X-YX\n",
        "Candidates for Monday\n\nname;Sequence;T2\na;XYXY;1,5\nb;Y -X -Y X;2,5\n",
        'id,sequence,note\n1,"X,Y,X,Y",first\n2,"Y,-X,-Y,X",\n',
        "gate 1\tgate 2\tgate 3\tgate 4\nX\tY\tX\tY\nY\t-X\t-Y\tX\n",
        ",0,1,2,3\n0,0,90,0,90\n1,90,180,270,0\n",
        "| name | sequence |\n|---|---|\n| a | XYXY |\n| b | Y -X -Y X |\n",
        "gate 2,gate 1,gate 3,gate 4\nY,X,X,Y\n-X,Y,-Y,X\n",
        "name,t2,sequence\nrun #3,#N/A,XYXY # dense\nb,2,Y -X -Y X\n",
        "```text\nXYXY\nY -X -Y X\n```\n",
        "1. XYXY\n2. Y -X -Y X\n",
        "first: XYXY\nsecond: Y -X -Y X\n",
        "XYXY,0.031\nY -X -Y X,0.045\n",
        'sep=;\nXY4\n\'Y;="-X";="-Y";X\n',
        "0 90 0 90\n90 180 -90 0\n",
        '[["X", "Y", "X", "Y"], [90, 180, 270, 0]]',
    ],
)
def test_a_list_as_people_keep_it(signed, score, text):
    Path("list.txt").write_text(text)
    assert [row["sequence"] for row in score("--file", "list.txt")] == MEANT


def test_a_lists_other_lines_say_what_its_hyphens_are(signed, score):
    Path("list.txt").write_text("X-Y-X-Y\nXY-X-Y\n")
    assert score("--file", "list.txt")[0]["sequence"] == "X -Y -X -Y"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("XYHY\nXYXY\n", "line 1: Gate 3 of 'XYHY' is 'H'"),
        ("sequence\nXYXY\nXYX\n", "line 3: 'XYX' has 3 gates"),
        ("0,90,(90),0\n", "(90) may be a spreadsheet's negative number"),
        ("name,sequence,t2\na,XYXY,1\nTotal,,1\n", "line 3: this row has no sequence"),
        ("KDD-20\nXYXY\n", "line 1: KDD-20 is ambiguous"),
        ("XYXY\n#NAME?\n", "line 2: a spreadsheet took a minus for a formula"),
        ("X-Y-X-Y\nY-X-Y-X\n", "line 1: 'X-Y-X-Y' is ambiguous"),
    ],
)
def test_a_mistyped_line_is_never_skipped(signed, cli, text, cause):
    Path("list.txt").write_text(text)
    assert cause in cli("score s.yaml --file list.txt", code=2).err


def test_a_path_in_place_of_a_sequence_is_named(cli):
    assert "Put --file before it" in cli("score s.yaml s.yaml", code=2).err


def test_scores_own_output_is_a_list(signed, cli, score):
    for flags in ((), ("--json",)):
        Path("list.txt").write_text(cli("score s.yaml", *MEANT, *flags).out, encoding="utf-8")
        assert score("--file", "list.txt") == score(*MEANT)


@pytest.mark.parametrize(
    ("sequence", "backend"),
    [
        ("gates: signed, length: 12", BATH),
        ("gates: {random: 4}, length: 6", BATH),
        ("gates: [I, 30, 100, 330], length: 7, mirror: false", DEVICE % "shape: gaussian"),
        ("gates: [X, Z], length: 12", DEVICE % "z: frame"),
        ("gates: [Y, Z, -Z], length: 12", DEVICE % "z: composite"),
    ],
    ids=range(5),
)
def test_an_exported_cycle_scores_as_the_run_said(study, cli, score, sequence, backend):
    search = "optimizer: random\nstop: {evaluations: 12}\nbaselines: []"
    study.write_text(f"sequence: {{{sequence}}}\n{backend}\n{search}")
    best = labdd.run(study, "r").best
    for form in ("phases", "qasm3", "open-controls"):
        cli(f"export r --format {form} --out cycle")
        (row,) = score("--file", "cycle")
        assert (row["sequence"], row["score"]) == (best.sequence, pytest.approx(best.score)), form


@pytest.mark.parametrize("form", ["csv", "netcdf"])
def test_exported_evaluations_score_as_recorded_with_the_families(study, cli, score, form):
    search = "optimizer: random\nstop: {evaluations: 40}\nbaselines: [XY4, UR6, DD4]"
    study.write_text(f"sequence: {{gates: signed_xy, length: 16}}\n{BATH}\n{search}")
    table = labdd.run(study, "r").evaluations
    cli(f"export r --format {form} --out table")
    assert len(set(table.slots)) > 2
    np.testing.assert_allclose([row["score"] for row in score("--file", "table")], table.score)


def test_a_bad_score_does_not_cost_the_others(cli, monkeypatch):
    monkeypatch.setattr(Bath, "evaluate", lambda *_: labdd.Scores([0.25, np.nan, 0.5]))
    printed = cli("score s.yaml --json XXXXXXXX YYYYYYYY ZZZZZZZZ", code=1)
    assert [row["score"] for row in json.loads(printed.out)] == [0.25, 0.5]
    assert "YYYYYYYY" in printed.err
