"""Runs that earlier releases wrote. Never regenerate them: add a folder for each new format."""

import math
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


# Killed with SIGKILL: the evaluations, the sum of their scores and the shots.
# The two small ones keep the write-ahead log that the kill left. The others have it folded in.
KILLED = {
    "killed-choosing": (766, 263.552799548, 65_886),
    "killed-searching": (1421, 266.654562368, 132_228),
    "killed-coherence": (25, 2.997967480, 4_800),
    "pending-job": (19, 0.546366515, 9_180),
}


def copied(name, tmp_path):
    return shutil.copytree(DATA / "format-2" / name, tmp_path / "run")


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_run_opens_whole(name, tmp_path):
    found = labdd.load(copied(name, tmp_path))
    rows = found.evaluations
    assert (len(rows), rows.score.sum(), found.shots) == pytest.approx(KILLED[name], rel=1e-9)
    assert found.state == "interrupted"


@pytest.mark.parametrize("name", ["killed-choosing", "killed-searching"])
def test_a_killed_search_resumes_from_its_measurements(name, tmp_path):
    directory = copied(name, tmp_path)
    rows = labdd.load(directory).evaluations
    after = labdd.resume(directory)
    assert after.state == "finished" and KILLED[name][2] < after.shots <= 300_000
    assert after.evaluations.score[: len(rows)].equals(rows.score)
    # The finished run of this qubit, no-space, recommended a sequence that scored 0.011.
    assert after.verdict is not None and after.recommended.score < 0.03


def test_a_coherence_run_opens_whole(tmp_path):
    directory = copied("coherence", tmp_path)
    found = labdd.load(directory)
    assert (found.state, found.shots) == ("finished", 59_796)
    assert (found.t1, found.t1_error) == pytest.approx((158e-6, 18e-6), abs=0.5e-6)
    assert found.times.pulses.tolist() == [0, 1, 8]
    assert found.times.t2.tolist() == pytest.approx([38e-6, 85e-6, 126e-6], abs=0.5e-6)
    assert main(["report", str(directory)]) == 0


def test_a_killed_coherence_run_resumes_from_its_measurements(tmp_path):
    directory = copied("killed-coherence", tmp_path)
    rows, whole = labdd.load(directory).evaluations, labdd.load(copied("coherence", tmp_path / "a"))
    after = labdd.resume(directory)
    assert after.state == "finished" and len(rows) < len(after.evaluations)
    assert after.evaluations.score[: len(rows)].equals(rows.score) and after.shots <= 60_000
    assert after.t1 == pytest.approx(whole.t1, abs=3 * math.hypot(after.t1_error, whole.t1_error))


def test_a_run_with_two_storage_times_opens_whole(tmp_path):
    directory = shutil.copytree(DATA / "format-3/two-times", tmp_path / "run")
    found = labdd.load(directory)
    rows, angle = found.evaluations, found.diagnosis.set_index("fault").value["iq_angle"]
    assert (len(rows), rows.score.sum(), angle) == pytest.approx((405, 86.467083, 2.975719))
    played = [(pick.phases[:3], pick.cycles) for pick in found.recommendations]
    assert played == [([0, 270, 0], 4), ([90, 180, 90], 12)]
    assert main(["export", str(directory), "--format", "qudi", "--storage-time", "102.4 us"]) == 0


def test_a_chips_run_opens_whole(tmp_path):
    found = labdd.load(shutil.copytree(DATA / "format-3/chip", tmp_path / "run"))
    assert found.qubits.qubit.tolist() == [0, 1, 2, 3, 4, 14] and found.shots == 399_920
    assert found.crosstalk.set_index(["a", "b"]).zz[0, 2] == pytest.approx(15017.139459)
