import subprocess
import sys
from pathlib import Path

import pytest
from toys import Lab, history

import labdd

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork and rlimits")
POINTS = 8


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crashed")
    command = [sys.executable, "-m", "run.crashes", folder, str(POINTS)]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return folder


@pytest.mark.parametrize("cause", ["SIGKILL", "SIGINT", "SIGTERM", "full"])
def test_a_run_cut_at_any_point_resumes_exactly(crashed, cause):
    whole = history(crashed / "whole")
    records = list(crashed.glob(f"{cause}-*/run.sqlite"))
    assert len(records) >= 0.8 * POINTS
    unfinished = 0
    for directory in (record.parent for record in records):
        state, *_, batches = history(directory)
        assert state in ("interrupted", "failed", "finished"), directory
        unfinished += state != "finished"
        log = directory.with_suffix(".log")
        calls = log.read_text().split() if log.exists() else []
        assert calls.count("batch") - len(batches) in (0, 1), directory
        if cause != "SIGKILL" and calls:
            assert calls[-1] == "close", directory

        merit = Lab()
        labdd.resume(directory, merit)
        assert history(directory) == whole, directory
        assert len(batches) + len(merit.batches) == len(whole[-1]), directory
    assert unfinished >= 0.7 * POINTS
