"""Runs that earlier releases wrote. Never regenerate them: add a folder for each new format."""

import shutil
from pathlib import Path

import pytest

import labdd
from labdd._cli import main

DATA = Path(__file__).parents[1] / "data"
# Winner, best family and verdict; the winner's score, the evaluations and the sum of their scores.
STORED = {
    "format-1/lstm": ("ZXZXXZXZ", "EDD8", "tie", 0.001005616272, 390, 43.313422884),
    "format-1/paper": ("P30 X P30 X Y P30 X I", "XY8", "worse", 0.043030695572, 200, 21.205279047),
    "format-2/no-space": (
        *("-X -Y -X -X -Y -Y -X -Y -X -X -Y -X -Y -X -Y -Y", "XY8", "better"),
        *(0.011395752584, 575, 55.119988954),
    ),
}
# The family, the first phases, the slots in a cycle, the slot, the cycles and the score.
RECOMMENDED = {
    "format-1/lstm": ("EDD8", [0, 90, 0, 90, 90], 16, 0.004, 64, 0.004642278891),
    "format-1/paper": ("XY8", [0, 90, 0, 90, 90], 8, 0.004, 1, 0.002609694139),
    "format-2/no-space": (None, [180, 270, 180, 180, 270], 32, 800e-9, 2, 0.011395752584),
}


@pytest.fixture(params=STORED)
def stored(request, tmp_path):
    return shutil.copytree(DATA / request.param, tmp_path / "run"), STORED[request.param]


def test_it_opens_whole(stored):
    directory, expected = stored
    result = labdd.load(directory)
    best, rows = result.best, result.evaluations
    assert (best.sequence, result.baseline.family, result.verdict) == expected[:3]
    assert (best.score, len(rows), rows.score.sum()) == pytest.approx(expected[3:], rel=1e-9)
    assert main(["report", str(directory)]) == 0
    assert main(["export", str(directory), "--format", "qasm3"]) == 0
    assert best.sequence in (directory / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", STORED)
def test_it_has_a_recommendation_and_reading_changes_nothing(name, tmp_path):
    directory = shutil.copytree(DATA / name, tmp_path / "run")
    pick, expected = labdd.load(directory).recommended, RECOMMENDED[name]
    assert (pick.family, pick.phases[:5], len(pick.phases)) == expected[:3]
    assert (pick.slot, pick.cycles, pick.score) == pytest.approx(expected[3:], rel=1e-9)
    assert (directory / "run.sqlite").read_bytes() == (DATA / name / "run.sqlite").read_bytes()


def test_it_resumes_with_a_larger_budget(stored):
    directory, _ = stored
    before = labdd.load(directory)
    rows, generations = before.evaluations, len(before.generations)
    after = labdd.resume(directory, evaluations=len(rows) + 250)
    assert after.state == "finished"
    assert len(after.generations) > generations
    assert after.evaluations.score[: len(rows)].equals(rows.score)
